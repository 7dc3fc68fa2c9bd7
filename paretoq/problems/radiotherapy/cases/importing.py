"""Writing a user's case in the stored format.

The HDF5 library can crash or loop on a damaged file, so a case that has one is read in a process
of its own, which runs this module.
"""

import json
import os
import resource
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from paretoq.core.errors import Fault, InputError
from paretoq.core.processes import die_with, start_module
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
    with tempfile.TemporaryFile(dir=folder) as report:
        arguments = str(source), str(folder), options.model_dump_json(), str(seconds)
        # "::" keeps HDF5 from loading the plugin that a file asks for.
        child = start_module(__name__, report.fileno(), *arguments, HDF5_PLUGIN_PRELOAD="::")
        try:
            status = child.wait()
        finally:
            child.kill()
        report.seek(0)
        if status:
            cause = f"it is damaged: the HDF5 library crashed or hung on it (status {status})"
            raise refusal(str(source), cause)
        failure = json.load(report)
    if "errno" in failure:
        raise OSError(failure["errno"], os.strerror(failure["errno"]))
    if "faults" in failure:
        raise InputError(*(Fault(**fault) for fault in failure["faults"]))
    return StoredCase(folder).manifest


def _convert(source: Path, folder: Path, options: ImportOptions) -> Manifest:
    try:
        with tempfile.TemporaryFile(dir=folder) as scratch, np.errstate(all="ignore"):
            case = open_source(source, scratch, options.priorities)
            return write_case(case, folder, str(source), options.fractions or case.fractions)
    except MemoryError:
        raise refusal(str(source), "it is damaged, or too large for the memory here") from None


def _main(parent: str, report: str, source: str, folder: str, options: str, seconds: str) -> None:
    die_with(int(parent))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if resource.getrlimit(resource.RLIMIT_CPU)[1] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_CPU, (int(seconds), int(seconds)))
    failure: dict[str, object] = {}
    try:
        _convert(Path(source), Path(folder), ImportOptions.model_validate_json(options))
    except InputError as error:
        failure["faults"] = [asdict(fault) for fault in error.faults]
    except OSError as error:
        failure["errno"] = error.errno
    with os.fdopen(int(report), "w") as stream:
        json.dump(failure, stream)


if __name__ == "__main__":
    _main(*sys.argv[1:])
