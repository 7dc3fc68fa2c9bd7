"""Parameter files: a number, a vector or a matrix in CSV or NPY, and a sparse matrix in NPZ."""

from pathlib import Path
from typing import Any

import numpy as np

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.tables.layout import Layout, is_word, read_layout
from paretoq.problems.algebraic.tables.lines import text_of
from paretoq.problems.algebraic.tables.numerals import read_numbers, rough_numbers
from paretoq.problems.algebraic.tables.table import (
    Axis,
    Table,
    TableFile,
    Warn,
    may_be_total,
    places_of,
    totals,
)

MAX_BYTES = 100_000_000


def read_table(path: Path, warn: Warn, options: TableFile | None = None) -> Table:
    """Raises InputError; a fault's line is a line of this file."""
    options, suffix = options or TableFile(file=str(path)), path.suffix.lower()
    try:
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"a parameter file may have at most {MAX_BYTES:,} bytes")
        if suffix in (".xlsx", ".xls", ".ods"):
            raise InputError("a spreadsheet cannot be read; save it as CSV")
        if suffix not in (".npy", ".npz"):
            text = text_of(path.read_bytes(), options.encoding, warn)
            return _csv(read_layout(text, options.header, warn), options, warn)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if options.column or options.row:
        raise InputError("only a CSV file has names; pick by number, as in A[:, 0]")
    return Table(_npy(path) if suffix == ".npy" else _npz(path))


def _npy(path: Path) -> np.ndarray:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # NumPy's header parser lets many kinds of error through
        raise InputError("this is not an NPY file of numbers") from None
    if not array.size:
        raise InputError("the file holds no numbers")
    return np.array(_real(array), dtype=float)


def _npz(path: Path) -> Any:
    from scipy import sparse

    try:
        matrix = sparse.load_npz(path)
        getattr(matrix, "check_format", bool)()
        matrix = matrix.tocoo()
    except Exception:
        raise InputError("this is not a sparse matrix from scipy.sparse.save_npz") from None
    _real(matrix.data)
    return matrix.astype(float)


def _real(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        found = f"{array.dtype} in {array.ndim} dimensions"
        raise InputError(f"expected real numbers in at most 2 dimensions, not {found}")
    if not np.isfinite(array).all():
        raise InputError("the file holds NaN or an infinite value")
    return array


def _csv(layout: Layout, options: TableFile, warn: Warn) -> Table:
    header, text = layout.header, layout.text_columns()
    if isinstance(options.labels, str):
        text = places_of(options.labels, header, "column") + text
    elif options.labels and layout.width > 1:
        text = [0, *text]
    labels = layout.column(text[0]) if text else None
    rows, columns = list(range(len(layout.rows))), sorted(set(range(layout.width)) - set(text))
    if not columns:
        raise InputError("the file holds no numbers")
    names = _at(header, columns)
    if any(map(may_be_total, [*(labels or []), *(names or [])])):
        numbers = rough_numbers(layout.rows, columns, layout.delimiter)
        if not options.row:
            rows = np.delete(rows, totals(numbers, labels, "row", warn)).tolist()
        if not options.column:
            columns = np.delete(columns, totals(numbers[rows].T, names, "column", warn)).tolist()
    rows = places_of(options.row, labels, "row") if options.row else rows
    columns = places_of(options.column, header, "column") if options.column else columns
    lines = list(layout.rows)
    kept = {lines[i]: layout.rows[lines[i]] for i in rows}
    values = read_numbers(kept, columns, layout.delimiter)
    if labels and not options.row:
        labels = _told_apart(layout, text[0], columns)
    axes = [] if options.labels is False else [_at(labels, rows), _at(header, columns)]
    return Table(values, axes).squeezed()


def _told_apart(layout: Layout, first: int, data: list[int]) -> list[str]:
    """Labels that repeat are joined with the next columns, as a pandas MultiIndex is: coal,2030."""
    labels = joined = layout.column(first)
    for index in range(first + 1, layout.width):
        cells = layout.column(index)
        is_level = index not in data and all(c.isdigit() or is_word(c) for c in cells)
        if len(set(joined)) == len(joined) or not is_level:
            break
        joined = list(map(",".join, zip(joined, cells, strict=True)))
    return joined if len(set(joined)) == len(joined) else labels


def _at(labels: Axis, places: list[int]) -> Axis:
    return [labels[i] for i in places] if labels else None
