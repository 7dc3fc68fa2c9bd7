"""The numbers in a table's cells, with a decimal point or comma, but never by a guess."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NoReturn

import numpy as np

from paretoq.core.errors import Fault, InputError

Rows = dict[int, list[str]]
"""The cells of each line, by its number."""

PLAIN_SIGNS = {ord("−"): "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
"""For str.translate: the minus sign and full-width forms as ASCII."""
CURRENCIES = "$€£¥₹"

_PLAIN = re.compile(r"[-+.0-9eE]*")
_ADORNED = re.compile(rf"([-+]?)[{CURRENCIES}]\s?([-+0-9.][^%]*)|(.*[0-9.])\s?[%{CURRENCIES}]")
_NUMBER = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' \xa0\u202f’])[0-9]{3}(\1[0-9]{3})*([.,][0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # a thousand times more, or less
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    bare = _bare(cell)
    return bool(_NUMBER.fullmatch(bare.replace(",", ".")) or _GROUPED.fullmatch(bare))


def rough_numbers(rows: Rows, columns: Sequence[int], delimiter: str) -> np.ndarray:
    """With NaN for each cell that is no number."""
    try:
        return read_numbers(rows, columns, delimiter)
    except InputError:
        numbers = np.full((len(rows), len(columns)), np.nan)
    for place, i in enumerate(columns):
        usable = {n: cells for n, cells in rows.items() if is_number(cells[i])}
        with suppress(InputError):
            numbers[[n in usable for n in rows], place] = read_numbers(
                usable, [i], delimiter
            ).ravel()
    return numbers


def read_numbers(rows: Rows, columns: Sequence[int], delimiter: str) -> np.ndarray:
    """Raises InputError with the line and the column of the first cell that is in doubt."""
    chosen = [[cells[i] for i in columns] for cells in rows.values()]
    if delimiter != ";" and all(_PLAIN.fullmatch("".join(cells)) for cells in chosen):
        with suppress(ValueError):
            if np.isfinite(
                numbers := np.array([list(map(float, cells)) for cells in chosen])
            ).all():
                return numbers
    _check_currencies(rows, columns)
    bare = {n: list(map(_bare, cells)) for n, cells in rows.items()}
    mark = _decimal_mark(bare, columns, delimiter)
    return np.array([[_number(row[i], mark, n, i) for i in columns] for n, row in rows.items()])


def _bare(cell: str) -> str:
    """Without a percent sign or the sign of a currency."""
    found = _ADORNED.fullmatch(cell)
    return "".join(filter(None, found.groups())) if found else cell


def _check_currencies(rows: Rows, columns: Sequence[int]) -> None:
    for i in columns:
        signs = {
            n: set(cells[i]) & set(CURRENCIES) for n, cells in rows.items() if cells[i].strip("0")
        }
        first = next((n for n, own in signs.items() if own), 0)
        if first and any(own != signs[first] and is_number(rows[n][i]) for n, own in signs.items()):
            _refuse(
                f"holds {rows[first][i][:40]!r}, but not all of it is in that currency", first, i
            )


def _decimal_mark(rows: Rows, columns: Sequence[int], delimiter: str) -> str:
    firsts: dict[str, tuple[str, int, int]] = {}
    is_doubtful = True
    for n, cells in rows.items():
        for i in columns:
            if not (marks := [mark for mark in ".," if mark in cells[i]]):
                continue
            firsts.setdefault(marks[0], (cells[i], n, i))
            if _EITHER.fullmatch(cells[i]):
                continue
            is_doubtful = False
            if (grouped := _GROUPED.fullmatch(cells[i])) and grouped[1] in _OTHER_MARK:
                return _OTHER_MARK[grouped[1]]
    if len(firsts) == 2:
        cause = "has a point, while the file also has commas in numbers; use one decimal mark"
        _refuse(cause, *firsts["."][1:])
    mark = next(iter(firsts), ".")
    # Spreadsheets write semicolons exactly where the decimal mark is a comma.
    if firsts and is_doubtful and (mark == ",") != (delimiter == ";"):
        cell, n, i = firsts[mark]
        whole, fraction = cell.replace(mark, ""), f"{cell}0"
        _refuse(f"holds '{cell}', which may have thousands; write {whole} or {fraction}", n, i)
    return mark


def _number(cell: str, mark: str, line: int, index: int) -> float:
    text = _bare(cell)
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != mark:
        text = text.replace(grouped[1], "")
    if not cell:
        _refuse("is empty", line, index)
    plain = text.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        hint = "; write a negative one with a minus sign" if re.match(r"\(.*\d.*\)$", cell) else ""
        _refuse(f"holds {cell[:40]!r}, which is not a finite number{hint}", line, index)
    if _OTHER_MARK[mark] in text:
        _refuse(f"holds {cell[:40]!r}, but the file's decimal mark is '{mark}'", line, index)
    return float(Decimal(repr(float(plain))) / 100) if cell.endswith("%") else float(plain)


def _refuse(cause: str, line: int, index: int) -> NoReturn:
    raise InputError(Fault(f"column {index + 1} {cause}", line=line))
