"""Parameter files: a number, a vector or a matrix in CSV or NPY."""

import csv
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.core.document import decode, resolve_path, without_fence
from paretoq.core.errors import Fault, Findings, InputError
from paretoq.problems.algebraic.numerals import PLAIN_SIGNS, Rows, read_numbers
from paretoq.problems.algebraic.sparse import SparseMatrix

MAX_BYTES = 100_000_000

_MEANT_AS_NUMBER = re.compile(
    r"[-+]?\.?[0-9].*|[-+]?(nan|inf|infinity)|n/?a|#[a-z/0]+[!?]|#n/a|null|none",
    re.IGNORECASE,
)
_LONE_NUMBER = re.compile(r"(?<![\w-])\d+\b")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?")
_AS_COMMENT = "if it is a title or a header, begin it with '# '"


def read_parameters(parameters: dict[str, Any], folder: Path | None, findings: Findings) -> None:
    """Replace each {file: ...} by its numbers, or else refuse and remove the parameter."""
    for name, value in list(parameters.items()):
        if hasattr(value, "tocoo"):
            parameters[name] = SparseMatrix.fields_of(value)
        if not isinstance(value, dict) or "shape" in value:
            continue
        field = f"problem.parameters.{name}"
        file = next(iter(value.values()), None)
        if [key.lower() for key in value] != ["file"] or not isinstance(file, str):
            findings.refuse(field, "must be a number, a vector, a matrix, or {file: NAME}")
        elif folder is None:
            findings.refuse(field, "a study sent to a server cannot name a file; give the numbers")
        else:
            path = resolve_path(file, folder)
            try:
                parameters[name] = read_table(path, partial(findings.warn, f"{field}: {file}"))
                continue
            except InputError as error:
                findings.faults += [_in_file(fault, field, path) for fault in error.faults]
        del parameters[name]
        findings.replaced.messages.append(f"unknown name '{name}'")


def _in_file(fault: Fault, field: str, path: Path) -> Fault:
    if fault.line is None:
        return Fault(f"{path}: {fault.message}", field)
    return replace(fault, field=field, file=str(path))


def read_table(path: Path, warn: Callable[[str], None]) -> Any:
    """A float, or lists of floats. Raises InputError; a fault's line is a line of this file."""
    try:
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"a parameter file may have at most {MAX_BYTES:,} bytes")
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError("a spreadsheet cannot be read; save it as CSV")
        is_npy = path.suffix.lower() == ".npy"
        table = _npy(path) if is_npy else _csv(decode(path.read_bytes()), warn)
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


def _csv(text: str, warn: Callable[[str], None]) -> np.ndarray:
    """One row or one column gives a vector, and one cell a number."""
    written = re.split(r"\r*\n|\r", without_fence(text).translate(PLAIN_SIGNS))
    numbered = enumerate((line.strip(" ") for line in written), start=1)
    lines = {n: line for n, line in numbered if line.strip(",;\t ") and not line.startswith("# ")}
    headings = {}
    for n, line in lines.items():
        if _is_heading(line):
            headings[n] = line
        elif line != '""':  # an empty cell, which is a missing value unless a heading follows
            break
    last = max(headings, default=0)
    lines = {n: line for n, line in lines.items() if n > last}
    if not lines:
        if last and _LONE_NUMBER.search(headings[last]):
            cause = f"{headings[last][:40]!r} is not a number; leave out units and words"
            raise InputError(Fault(cause, line=last))
        return np.empty(0)

    delimiter = _delimiter(list(lines.values()), headings.get(last))
    rows = {n: _cells(line, delimiter, n) for n, line in lines.items()}
    header = _cells(headings[last], delimiter, last) if last else []
    rows = _without_empty_end(rows, header)
    width = len(next(iter(rows.values())))
    for n, cells in rows.items():
        if len(cells) != width:
            cause = f"this row has {len(cells)} values, but the first has {width}"
            raise InputError(Fault(cause, line=n))
    if width == 1 and (gap := _first_gap(rows, written)):
        warn(f"line {gap} is empty and is skipped; if a value is missing there, fill it in")
    if last + 1 in rows:
        _check_header(headings.get(last, ""), header, width, last)
    if not last:
        _check_first_row(rows)
    return read_numbers(rows, _number_columns(rows, header), delimiter).squeeze()


def _is_heading(line: str) -> bool:
    """Whether a line is a title or names the columns, rather than being data."""
    cells = [cell.strip('" ') for cell in re.split(r"[,;\t]", line)]
    return any(cells) and not any(map(_MEANT_AS_NUMBER.fullmatch, cells))


def _is_label(cell: str) -> bool:
    has_letters = any(map(str.isalpha, cell))
    return has_letters and not (_MEANT_AS_NUMBER.fullmatch(cell) or _LONE_NUMBER.search(cell))


def _delimiter(lines: list[str], header: str | None) -> str:
    for delimiter in ";\t":
        if any(delimiter in line for line in lines):
            return delimiter
    if not any("," in line for line in lines):
        return " "
    if not all(_COMMA_NUMBER.fullmatch(line) for line in lines):
        return ","
    if not all("," in line for line in lines):
        return "\t"  # there is one column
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


def _without_empty_end(rows: Rows, header: list[str]) -> Rows:
    """Every line may end in delimiters, unless the header has names for those columns."""
    spare = min(
        next((i for i, cell in enumerate(reversed(cells)) if cell), len(cells) - 1)
        for cells in rows.values()
    )
    first = next(iter(rows.values()))
    if not spare or any(header[len(first) - spare : len(first)]):
        return rows
    return {n: cells[:-spare] for n, cells in rows.items()}


def _first_gap(rows: Rows, written: list[str]) -> int | None:
    """A spreadsheet saves an empty cell of a single column as an empty line."""
    skipped = (n for above, below in pairwise(rows) for n in range(above + 1, below))
    return next((n for n in skipped if not written[n - 1].lstrip().startswith("#")), None)


def _check_header(line: str, header: list[str], width: int, number: int) -> None:
    """What stands right above the numbers may be their first row, badly written."""
    numerals = [cell for cell in header if _LONE_NUMBER.search(cell)]
    if (numerals and width == 1) or (line and not any(map(str.isalpha, line))):
        raise InputError(Fault(f"{line[:40]!r} is not a number; {_AS_COMMENT}", line=number))


def _check_first_row(rows: Rows) -> None:
    """pandas heads columns that have no names with 0, 1, 2 and so on."""
    (number, first), *rest = rows.items()
    counts = len(first) > 1 and first == [str(i) for i in range(len(first))]
    if counts and rest and all("." in cell for _, cells in rest for cell in cells):
        cause = f"this row may number the columns; {_AS_COMMENT}, and else write 0.0 for 0"
        raise InputError(Fault(cause, line=number))


def _number_columns(rows: Rows, header: list[str]) -> range:
    """All but a first or a last column that is text throughout."""
    width = len(next(iter(rows.values())))
    if width == 1 or len(rows) == 1:
        return range(width)
    first, last = (all(_is_label(cells[i]) for cells in rows.values()) for i in (0, -1))
    if header[:1] == [""] and len(header) == width:  # how pandas and R head the rows' names
        first = True
    return range(first, width - last)
