"""Writing a user's case in the stored format.

The HDF5 library can crash or loop on a damaged file, so a case that has one is read in a process
of its own.
"""

import resource
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from paretoq.core.processes import Child, ChildDied
from paretoq.problems.radiotherapy.cases.checks import refusal
from paretoq.problems.radiotherapy.cases.formats import open_source, source_files
from paretoq.problems.radiotherapy.cases.formats.matlab import is_hdf5
from paretoq.problems.radiotherapy.cases.manifest import Manifest
from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.problems.radiotherapy.cases.stored import StoredCase, write_case

BASE_SECONDS = 20
SLOWEST_BYTES_PER_SECOND = 2**20
"""A reader that needs more CPU time than these two allow is stuck."""


def import_case(source: Path, folder: Path, options: ImportOptions) -> Manifest:
    """Read the case at `source` into an empty folder."""
    files = source_files(source)
    if not any(map(is_hdf5, files)):
        return _convert(source, folder, options)
    seconds = BASE_SECONDS + sum(file.stat().st_size for file in files) // SLOWEST_BYTES_PER_SECOND
    # "::" keeps HDF5 from loading the plugin that a file asks for.
    reader = Child(f"{__name__}:_start_reader", str(seconds), HDF5_PLUGIN_PRELOAD="::")
    try:
        with closing(reader):
            reader.call(str(source), str(folder), options.model_dump())
    except ChildDied as death:
        cause = f"it is damaged: the HDF5 library crashed or hung on it (status {death.code})"
        raise refusal(str(source), cause) from None
    return StoredCase(folder).manifest


def _convert(source: Path, folder: Path, options: ImportOptions) -> Manifest:
    try:
        with tempfile.TemporaryFile(dir=folder) as scratch, np.errstate(all="ignore"):
            case = open_source(source, scratch, options.priorities)
            return write_case(case, folder, str(source), options.fractions or case.fractions)
    except MemoryError:
        raise refusal(str(source), "it is damaged, or too large for the memory here") from None


def _start_reader(_: object, seconds: str) -> Callable[..., None]:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if resource.getrlimit(resource.RLIMIT_CPU)[1] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_CPU, (int(seconds), int(seconds)))

    def read(source: str, folder: str, options: object) -> None:
        _convert(Path(source), Path(folder), ImportOptions.model_validate(options))

    return read
