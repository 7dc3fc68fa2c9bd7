"""Labelled numbers in Python: pandas' series and data frames, and mappings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.tables.table import Axis, Table, Warn, listing, totals


def is_frame(value: Any) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "iloc")


def from_frame(frame: Any, warn: Warn) -> Table:
    """As from the CSV file that it would write. Raises InputError."""
    is_series = frame.ndim == 1
    frame = (frame.to_frame() if is_series else frame).infer_objects()
    is_numeric = [dtype.kind in "biuf" for dtype in frame.dtypes]
    rows, columns = _labels(frame.index), _labels(frame.columns)
    for i in np.flatnonzero(np.logical_not(is_numeric)).tolist():
        cells = frame.iloc[:, i]
        if not any(is_numeric) or (any(map(_looks_numeric, cells)) and (rows or i)):
            place = "it" if is_series else f"the column '{frame.columns[i]}'"
            raise InputError(f"{place} holds text, not numbers; convert it with pandas.to_numeric")
        rows = rows or list(map(_text, cells))
    values = frame.loc[:, is_numeric].to_numpy(dtype=float, na_value=np.nan)
    columns = columns and np.array(columns)[is_numeric].tolist()
    for axis, labels, noun in ((0, rows, "row"), (1, columns, "column")):
        for i in reversed(totals(np.moveaxis(values, axis, 0), labels, noun, warn)):
            values = np.delete(values, i, axis)
            del (labels or [])[i]
    if not values.size:
        raise InputError("it holds no numbers")
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        place = "" if is_series else f", column '{columns[j] if columns else j}'"
        raise InputError(f"it has {values[i, j]} in row '{rows[i] if rows else i}'{place}")
    return Table(values[:, 0], [rows]) if values.shape[1] == 1 else Table(values, [rows, columns])


def from_mapping(given: Mapping[str, Any]) -> Table | None:
    """{label: number}, or {row: {column: number}}; None if it is neither."""
    rows = list(given.values())
    if rows and all(isinstance(value, int | float) for value in rows):
        return Table(np.array(rows, dtype=float), [list(given)])
    if not rows or not all(isinstance(row, Mapping) and from_mapping(row) for row in rows):
        return None
    columns = list(dict.fromkeys(column for row in rows for column in row))
    for label, row in given.items():
        if missing := [column for column in columns if column not in row]:
            raise InputError(f"the row '{label}' lacks {listing(missing)}")
    if any(isinstance(value, Mapping) for row in rows for value in row.values()):
        return None
    values = [[row[column] for column in columns] for row in rows]
    return Table(np.array(values, dtype=float), [list(given), columns])


def with_counts(frames: Mapping[str, Table], labels: Mapping[str, list[Axis]]) -> dict[str, Any]:
    """The count 0, 1, 2 … that pandas gives is labels too, if a table has it in another order."""
    axes = [axis for own in labels.values() for axis in own if axis]
    counts = {
        len(axis): _count(len(axis))
        for axis in axes
        if sorted(axis) == sorted(_count(len(axis))) and axis != _count(len(axis))
    }
    found = {
        name: [
            axis or counts.get(n) for axis, n in zip(table.labels, table.values.shape, strict=True)
        ]
        for name, table in frames.items()
    }
    return {name: own for name, own in found.items() if any(own)}


def _count(length: int) -> list[str]:
    return list(map(str, range(length)))


def _labels(index: Any) -> Axis:
    """None for the count that pandas gives to what has no labels."""
    labels = list(map(_text, index))
    return None if labels == _count(len(labels)) else labels


def _text(label: Any) -> str:
    if isinstance(label, tuple):
        return ",".join(map(_text, label))
    return str(label).strip().removesuffix(" 00:00:00")


def _looks_numeric(cell: Any) -> bool:
    return (isinstance(cell, int | float) and cell == cell) or str(cell).strip("+-%").replace(
        ",", ""
    ).replace(".", "").isdigit()
