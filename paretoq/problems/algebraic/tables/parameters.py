"""A study's `parameters` as plain numbers, with their labels set apart."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.core.document import resolve_path
from paretoq.core.errors import Fault, Findings, InputError
from paretoq.core.validation import tidy, validate
from paretoq.problems.algebraic.sparse import SparseMatrix
from paretoq.problems.algebraic.tables.files import read_table
from paretoq.problems.algebraic.tables.frames import from_frame, from_mapping, is_frame, with_counts
from paretoq.problems.algebraic.tables.table import Table, TableFile

_FORMS = "must be a number, a vector, a matrix, a mapping of labels to numbers, or {file: NAME}"


def read_parameters(data: dict[str, Any], folder: Path | None, findings: Findings) -> None:
    """Changes the problem's section. A parameter that is refused is removed."""
    parameters, labels, frames = data["parameters"], {}, {}
    for name, value in list(parameters.items()):
        field = f"problem.parameters.{name}"
        try:
            table = _table(value, field, folder, findings)
        except InputError as error:
            findings.faults += [
                replace(fault, field=fault.field or field) for fault in error.faults
            ]
            del parameters[name]
            findings.replaced.messages += [
                f"unknown name '{name}'",
                f"there is no parameter '{name}'",
            ]
            continue
        if table is None:
            continue
        is_sparse = hasattr(table.values, "tocoo")
        parameters[name] = (
            SparseMatrix.fields_of(table.values) if is_sparse else table.values.tolist()
        )
        if any(table.labels):
            labels[name] = list(table.labels)
        if is_frame(value):
            frames[name] = table
    labels |= with_counts(frames, labels)
    if labels and isinstance(given := data.get("labels", {}), dict):
        data["labels"] = labels | given


def _table(value: Any, field: str, folder: Path | None, findings: Findings) -> Table | None:
    """None for what stands as it is."""
    if hasattr(value, "tocoo"):
        return Table(value if value.ndim == 2 else np.ravel(value.toarray()))
    if is_frame(value):
        return from_frame(value, partial(findings.warn, field))
    if not isinstance(value, Mapping) or isinstance(value.get("shape"), list):
        return None
    if (table := from_mapping(value)) is not None and list(value) != ["file"]:
        return table
    if "file" not in map(str.lower, value):
        raise InputError(_FORMS)
    own = Findings()
    options = validate(tidy(value, TableFile, own), TableFile, own)
    if options is None or own.faults:
        raise InputError(*(replace(f, field=f"{field}.{f.field}") for f in own.faults))
    if folder is None:
        raise InputError("a study sent to a server cannot name a file; give the numbers")
    path = resolve_path(options.file, folder)
    try:
        return read_table(path, partial(findings.warn, f"{field}: {options.file}"), options)
    except InputError as error:
        raise InputError(*(_in_file(fault, path) for fault in error.faults)) from None


def _in_file(fault: Fault, path: Path) -> Fault:
    if fault.line is None:
        return Fault(f"{path}: {fault.message}")
    return replace(fault, file=str(path))
