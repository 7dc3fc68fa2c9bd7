"""MATLAB files of version 5 to 7.3, read on demand and without trusting them."""

from pathlib import Path

from paretoq.problems.radiotherapy.cases.checks import damage_refused, refusal
from paretoq.problems.radiotherapy.cases.formats.matlab import version5
from paretoq.problems.radiotherapy.cases.formats.matlab.value import Value

__all__ = ["Value", "is_hdf5", "is_matlab", "open_matlab"]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSET = 512


def is_matlab(file: Path) -> bool:
    return _head(file).startswith(b"MATLAB")


def is_hdf5(file: Path) -> bool:
    """Whether this is a file of version 7.3."""
    return _head(file)[HDF5_OFFSET:] == HDF5_SIGNATURE


def open_matlab(file: Path) -> Value:
    """The file's variables, as the fields of one struct."""
    with damage_refused(str(file)):
        if is_hdf5(file):
            from paretoq.problems.radiotherapy.cases.formats.matlab import version73

            return Value(version73.variables(file), "", str(file))
        if not is_matlab(file):
            raise refusal(str(file), "it is truncated, or no MATLAB file of version 5 to 7.3")
        return Value(version5.variables(file), "", str(file))


def _head(file: Path) -> bytes:
    with damage_refused(str(file)), file.open("rb") as stream:
        return stream.read(HDF5_OFFSET + len(HDF5_SIGNATURE))
