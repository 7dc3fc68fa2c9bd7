"""Parameter files: a number, a vector or a matrix in CSV or NPY."""

import csv
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.errors import Fault, InputError
from paretoq.study.document import decode

MAX_BYTES = 100_000_000

_NUMBER = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_MEANT_AS_NUMBER = re.compile(r"[-+]?\.?[0-9].*|[-+]?(nan|inf|infinity)|#?n/?a", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?")


def read_table(path: Path) -> Any:
    """A float, or lists of floats. Raises InputError; a fault's line is a line of this file."""
    try:
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"a parameter file may have at most {MAX_BYTES:,} bytes")
        table = _npy(path) if path.suffix.lower() == ".npy" else _csv(decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if not table.size:
        raise InputError("the file holds no numbers")
    return table.tolist()


def _npy(path: Path) -> np.ndarray:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # NumPy's header parser lets many kinds of error through
        raise InputError("this is not an NPY file of numbers") from None
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        found = f"{array.dtype} in {array.ndim} dimensions"
        raise InputError(f"expected real numbers in at most 2 dimensions, not {found}")
    if not np.isfinite(array).all():
        raise InputError("the file holds NaN or an infinite value")
    return np.array(array, dtype=float)


def _csv(text: str) -> np.ndarray:
    """One row or one column gives a vector, and one cell a number."""
    numbered = enumerate((line.strip(" ") for line in text.replace("−", "-").splitlines()), start=1)
    lines = {n: line for n, line in numbered if line.strip(",;\t ") and not line.startswith("# ")}
    header = None
    while lines and _is_heading(lines[first := next(iter(lines))]):
        header = lines.pop(first)
    delimiter = _delimiter(list(lines.values()), header)
    rows = {n: _cells(line, delimiter, n) for n, line in lines.items()}
    while rows and not any(cells[-1] for cells in rows.values()):  # every line ends in a delimiter
        rows = {n: cells[:-1] for n, cells in rows.items()}
    has_commas = any("," in cell for cells in rows.values() for cell in cells)
    table: list[list[float]] = []
    for n, cells in rows.items():
        if table and len(cells) != len(table[0]):
            cause = f"this row has {len(cells)} values, but the first has {len(table[0])}"
            raise InputError(Fault(cause, line=n))
        table.append([_number(cell, has_commas, n, i) for i, cell in enumerate(cells, start=1)])
    return np.array(table).squeeze()


def _is_heading(line: str) -> bool:
    """Whether a line is a title or names the columns, rather than being data."""
    cells = re.split(r"[,;\t]", line)
    return not any(_MEANT_AS_NUMBER.fullmatch(cell.strip('" ')) for cell in cells)


def _delimiter(lines: list[str], header: str | None) -> str:
    for delimiter in ";\t":
        if any(delimiter in line for line in lines):
            return delimiter
    if not any("," in line for line in lines):
        return " "
    if not all(_COMMA_NUMBER.fullmatch(line) for line in lines):
        return ","
    if not all("," in line for line in lines):
        return ";"
    if header is None or "," not in header:
        example = lines[0]
        raise InputError(
            f"'{example}' may be two numbers or one with a decimal comma; write "
            f"'{example.replace(',', ', ')}' for two, or '{example.replace(',', '.')}' for one"
        )
    return ","


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(Fault(f"this is not CSV: {error}", line=number)) from None
    return [cell.strip() for cell in cells]


def _number(cell: str, decimal_comma: bool, line: int, column: int) -> float:
    text = cell.replace(",", ".")
    if decimal_comma and "." in cell:
        cause = "has a point, while the file also has commas in numbers; use one decimal mark"
    elif not cell:
        cause = "is empty"
    elif not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        cause = f"holds {cell[:40]!r}, which is not a finite number"
    else:
        return float(text)
    raise InputError(Fault(f"column {column} {cause}", line=line))
