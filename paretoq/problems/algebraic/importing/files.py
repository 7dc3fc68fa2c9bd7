"""LP and MPS files as problems, with all their objectives."""

import gzip
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.core.document import decode
from paretoq.core.errors import Fault, InputError, suggestion
from paretoq.problems.algebraic.importing import dialects, highs
from paretoq.problems.algebraic.importing.formulas import Columns, Functions, section
from paretoq.problems.algebraic.importing.objectives import split_lp, split_mps
from paretoq.problems.algebraic.tables.table import listing
from paretoq.problems.base import Objective

MAX_BYTES = 500_000_000
"""Once it is unpacked."""

Warn = Callable[[str], None]


@dataclass
class _Model:
    """Its objectives are rows too. `senses` tells, for each, whether it is maximized."""

    columns: Columns
    rows: Functions
    limits: np.ndarray
    senses: dict[int, bool]
    constraints: list[int]
    is_maximized: bool


def read_model(
    path: Path, objective_rows: int | None, chosen: list[Objective], warn: Warn
) -> dict[str, Any]:
    """The `problem` section. Raises InputError; a fault's line is a line of this file."""
    text = _text(path)
    is_mps = dialects.is_mps(text) or ".mps" in path.suffixes
    model = _mps(text, warn) if is_mps else _lp(text, warn)
    if not model.columns.names:
        raise InputError("the file has no variables")
    _warn_of_strays(model, warn)
    _take_last_rows(model, objective_rows, bool(chosen), warn)
    objectives = _chosen(model, chosen, warn) if chosen else _all(model)
    model.limits[[*model.senses, *objectives]] = -np.inf, np.inf
    return section(model.columns, model.rows, objectives, model.limits)


def _text(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError("this is not a file" if path.exists() else "there is no such file")
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            is_long = not is_packed and path.stat().st_size > MAX_BYTES
            data = b"" if is_long else (gzip.open(file) if is_packed else file).read(MAX_BYTES + 1)  # noqa: SIM115
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("this gzip file is damaged, or cut short") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if is_long or len(data) > MAX_BYTES:
        raise InputError(f"a model file may have at most {MAX_BYTES:,} bytes")
    try:
        text = decode(data)
    except InputError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text or not text.strip():
        raise InputError("this is not a text file" if text.strip() else "the file is empty")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _mps(text: str, warn: Warn) -> _Model:
    text, is_maximized = dialects.plain_mps(text, warn)
    text, objectives, count = split_mps(text)
    said: list[str] = []
    read = highs.read(text, ".mps", said.append)
    if len(read.row_names) != count or not all(read.row_names):
        raise InputError(said[0] if said else "HiGHS does not read the rows as they are listed")
    for message in said:
        if "spaces" not in message:
            warn(message)
    names = [*read.row_names, objectives[0].name if objectives else ""]
    rows = Functions(names, sparse.vstack([read.matrix, read.cost[None]]), np.zeros(count + 1))
    rows.quadratic = {} if read.quadratic is None else {count: read.quadratic}
    senses, is_maximized = {}, is_maximized or read.is_maximized
    for objective in objectives:
        row = count if objective.row is None else objective.row
        senses[row] = is_maximized != objective.is_reversed
        rows.offsets[row] = read.offset if objective.row is None else -read.limits[row, 0]
    _warn_of_binaries(text, read.columns, warn)
    limits = np.vstack([read.limits, [-np.inf, np.inf]])
    constraints = [row for row in range(count) if row not in senses]
    return _Model(read.columns, rows, limits, senses, constraints, is_maximized)


def _warn_of_binaries(text: str, columns: Columns, warn: Warn) -> None:
    bounded = set(text.partition("\nBOUNDS")[2].split())
    binaries = (columns.names[i] for i in np.flatnonzero(columns.integer & (columns.upper == 1)))
    if bare := [name for name in binaries if name.split()[0] not in bounded]:
        warn(f"integer columns without bounds are taken as binary: {listing(bare)}")


def _warn_of_strays(model: _Model, warn: Warn) -> None:
    """A misspelt name among the bounds or the integers is read as a new variable."""
    uses = abs(sparse.csr_array(model.rows.matrix)).sum(axis=0)
    for matrix in model.rows.quadratic.values():
        uses += abs(matrix).sum(axis=0) + abs(matrix).sum(axis=1)
    if strays := [model.columns.names[i] for i in np.flatnonzero(uses == 0)]:
        warn(f"no objective or constraint uses {listing(strays)}")


def _lp(text: str, warn: Warn) -> _Model:
    text, ranges = dialects.without_ranges(dialects.plain_lp(text))
    text, objectives = split_lp(text)
    read = highs.read(text, ".lp", warn)
    for row, name in enumerate(read.row_names if ranges else ()):
        read.limits[row] = ranges.get(name, read.limits[row])
    parts = [highs.read(objective.text, ".lp", warn) for objective in objectives]
    names = [*read.columns.names, *(name for part in parts for name in part.columns.names)]
    # In the order in which the file first names them.
    order = list(dict.fromkeys([*names[len(read.columns.names) :], *names]))
    places = {name: i for i, name in enumerate(order)}

    def spreading(own: list[str]) -> Any:
        at = np.arange(len(own)), np.array([places[name] for name in own], int)
        return sparse.csr_array((np.ones(len(own)), at), shape=(len(own), len(order)))

    size, own = len(order), [places[name] for name in read.columns.names]
    columns = Columns(order, {}, np.zeros(size), np.full(size, np.inf), np.zeros(size, bool))
    for key in ("lower", "upper", "integer"):
        getattr(columns, key)[own] = getattr(read.columns, key)
    count, spread = len(read.row_names), [spreading(part.columns.names) for part in parts]
    costs = [sparse.csr_array(part.cost[None]) @ to for part, to in zip(parts, spread, strict=True)]
    rows = Functions(
        [*read.row_names, *(objective.name for objective in objectives)],
        sparse.vstack([read.matrix @ spreading(read.columns.names), *costs]),
        np.append(np.zeros(count), [part.offset for part in parts]),
    )
    for i, (part, to) in enumerate(zip(parts, spread, strict=True)):
        if part.quadratic is not None:
            rows.quadratic[count + i] = to.T @ part.quadratic @ to
    limits = np.vstack([read.limits, np.tile([-np.inf, np.inf], (len(parts), 1))])
    senses = {count + i: objective.is_maximized for i, objective in enumerate(objectives)}
    return _Model(columns, rows, limits, senses, list(range(count)), senses.get(count, False))


def _take_last_rows(model: _Model, count: int | None, is_chosen: bool, warn: Warn) -> None:
    """The libraries that do so leave the file's own objective empty."""
    rows, constraints = model.rows, model.constraints
    has_entries = abs(sparse.csr_array(rows.matrix)).sum(axis=1) > 0
    for row in [row for row in model.senses if not (has_entries[row] or row in rows.quadratic)]:
        del model.senses[row]
        if model.senses:
            warn(f"the objective '{rows.names[row]}' has no variables, and is left out")
    if count is None:
        if not (model.senses or is_chosen):
            raise InputError(f"the file has no objective{_hint(model)}")
        return
    if count > len(constraints):
        cause = f"is {count}, but the file has {len(constraints)} rows besides its objectives"
        raise InputError(Fault(cause, "problem.objective_rows"))
    if model.senses and not is_chosen:
        own = listing([rows.names[row] for row in model.senses])
        warn(f"the file's own {own} counts besides the last {count} rows; 'objectives' can pick")
    model.senses |= dict.fromkeys(constraints[-count:], model.is_maximized)


def _hint(model: _Model) -> str:
    """By custom, the last row's right-hand side is the number of objectives."""
    last = model.limits[model.constraints[-1:]].ravel()
    counts = [side for side in last if side in range(2, len(model.constraints) + 1)]
    count = f"{counts[0]:g}" if counts else "N"
    return (
        f"; if its last {count} rows are the objectives, write a study with "
        f"problem: {{kind: file, path: FILE, objective_rows: {count}}}"
    )


def _all(model: _Model) -> dict[int, dict[str, Any]]:
    return {
        row: {"name": model.rows.names[row], "maximize" if is_maximized else "minimize": None}
        for row, is_maximized in model.senses.items()
    }


def _chosen(model: _Model, chosen: list[Objective], warn: Warn) -> dict[int, dict[str, Any]]:
    """Only objectives can be picked, since a constraint that is picked would no longer hold."""
    places = {model.rows.names[row]: row for row in model.senses}
    objectives: dict[int, dict[str, Any]] = {}
    for i, objective in enumerate(chosen):
        fault, name = Fault("", f"problem.objectives[{i}].{objective.sense}"), objective.expression
        if name not in places:
            hint = suggestion(name, places) or (
                f"; it has {listing(list(places))}" if places else _hint(model)
            )
            raise InputError(replace(fault, message=f"the file has no objective '{name}'{hint}"))
        if places[name] in objectives:
            raise InputError(replace(fault, message=f"'{name}' is already an objective"))
        objectives[places[name]] = objective.model_dump(exclude_none=True)
    if left := [name for name, row in places.items() if row not in objectives]:
        warn(f"'objectives' leaves out the file's {listing(left)}")
    return objectives
