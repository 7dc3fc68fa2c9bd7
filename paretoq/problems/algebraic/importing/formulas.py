"""Writes a model that is given by columns and rows as the `problem` section of a study.

Rows of one form become one constraint, and nonlinear terms of one form one vector, so a large model
has few formulas.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.sparse import SparseMatrix
from paretoq.problems.variables import MAX_BOUND, MAX_LINEAR_VARIABLES, too_many

MAX_ENTRIES = 10_000_000
"""The coefficients of an imported model that are not 0."""


class Affine(NamedTuple):
    columns: tuple[int, ...]
    factors: tuple[float, ...]
    constant: float = 0.0


class Nonlinear(NamedTuple):
    """`factor` times the formula `form`, with these affine parts for its {0}, {1} and so on."""

    factor: float
    form: str
    parts: tuple[Affine, ...]


@dataclass
class Columns:
    """`names` are those of variables, which have a column for each of their `labels`, or one."""

    names: list[str]
    labels: dict[str, list[str]]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    start: np.ndarray | None = None


@dataclass
class Functions:
    """Row i is matrix[i] @ x + offsets[i] + x @ quadratic[i] @ x + the sum of nonlinear[i]."""

    names: Sequence[Any]
    """Their text is what messages call the rows."""
    matrix: Any
    offsets: np.ndarray
    quadratic: dict[int, Any] = field(default_factory=dict)
    nonlinear: dict[int, list[Nonlinear]] = field(default_factory=dict)


def check_size(columns: int, entries: int = 0) -> None:
    if columns > MAX_LINEAR_VARIABLES:
        raise InputError(f"the model has {too_many(columns)}")
    if entries > MAX_ENTRIES:
        raise InputError(
            f"the model has more than {MAX_ENTRIES:,} coefficients, which is the limit"
        )


def section(
    columns: Columns, rows: Functions, objectives: dict[int, dict[str, Any]], limits: np.ndarray
) -> dict[str, Any]:
    """`objectives` has the objective that each such row is, with None for its formula.

    `limits` has each row's lower and upper bound, and is infinite for an objective.
    """
    check_size(len(columns.lower), rows.matrix.nnz)
    writer = _Writer(columns, rows)
    written = [
        objective
        | dict.fromkeys(objective.keys() & {"minimize", "maximize"}, writer.objective(row))
        for row, objective in objectives.items()
    ]
    lower, upper = np.where(np.abs(limits) < MAX_BOUND, limits, [-np.inf, np.inf]).T
    groups = writer.groups(lower, upper)
    firsts = np.cumsum([0, *(len(columns.labels.get(name, ".")) for name in columns.names)])[:-1]
    return {
        "kind": "algebraic",
        "variables": writer.variables(),
        "objectives": written,
        "constraints": [writer.constraint(group, lower, upper) for group in groups],
        "parameters": writer.parameters,
        "naming": {
            "variables": columns.names,
            "integer": columns.integer[firsts].tolist(),
            "labels": columns.labels,
            "constraints": [_called(rows.names, group) for group in groups],
        },
    }


def _called(names: Sequence[Any], group: list[int]) -> str:
    return f"the constraint {names[group[0]]}" + ", or one like it," * (len(group) > 1)


class _Writer:
    def __init__(self, columns: Columns, rows: Functions) -> None:
        self.parameters: dict[str, Any] = {}
        self._columns, self._rows = columns, rows
        self._matrix = sparse.csr_array(rows.matrix)
        self._matrix.eliminate_zeros()
        self._vectors: dict[str, np.ndarray] = {}
        self._places = np.zeros(len(columns.lower), int)
        taken = set(columns.names)
        for name, is_own in (("x", ~columns.integer), ("z", columns.integer)):
            while name in taken:
                name += "_"
            if is_own.any():
                self._vectors[name] = np.flatnonzero(is_own)
                self._places[is_own] = np.arange(is_own.sum())

    def variables(self) -> list[dict[str, Any]]:
        columns, variables = self._columns, []
        for name, own in self._vectors.items():
            kind = "integer" if columns.integer[own[0]] else "continuous"
            bounds = {"lower": _bound(columns.lower[own]), "upper": _bound(columns.upper[own])}
            variables.append({"name": name, "type": kind, "size": len(own), **bounds})
            if columns.start is not None and kind == "continuous":
                variables[-1]["start"] = columns.start[own].tolist()
        return variables

    def groups(self, lower: np.ndarray, upper: np.ndarray) -> list[list[int]]:
        """Rows on integers alone stay apart, since they prune an enumeration."""
        is_moving = abs(self._matrix) @ ~self._columns.integer > 0
        sides = np.isfinite(lower) + 2 * np.isfinite(upper) + 4 * (lower == upper)
        groups = defaultdict(list)
        for row, kind in enumerate((sides + 8 * is_moving).tolist()):
            if kind % 8:
                forms = frozenset(map(self._form, self._rows.nonlinear.get(row, ())))
                groups[kind, forms, row if row in self._rows.quadratic else None].append(row)
        return list(groups.values())

    def objective(self, row: int) -> str:
        offset = float(self._rows.offsets[row])
        return " + ".join([*self._summands([row]), *[repr(offset)] * bool(offset)]) or "0"

    def constraint(self, rows: list[int], lower: np.ndarray, upper: np.ndarray) -> str:
        body = " + ".join(self._summands(rows)) or self._named(np.zeros(len(rows)))
        low, high = (side[rows] - self._rows.offsets[rows] for side in (lower, upper))
        if low[0] == high[0] and np.array_equal(low, high):
            return f"{body} == {self._numbers(low)}"
        left = [self._numbers(low)] if np.isfinite(low[0]) else []
        right = [self._numbers(high)] if np.isfinite(high[0]) else []
        return " <= ".join([*left, body, *right])

    def _summands(self, rows: list[int]) -> list[str]:
        summands = self._linear(self._matrix[rows])
        if rows[0] in self._rows.quadratic:
            summands += self._quadratic(sparse.csr_array(self._rows.quadratic[rows[0]]))
        alike = defaultdict(list)
        for place, row in enumerate(rows):
            for term in self._rows.nonlinear.get(row, ()):
                alike[self._form(term)].append((place, term))
        for pairs in alike.values():
            places, terms = zip(*pairs, strict=True)
            parts = [self._affine(own) for own in zip(*(t.parts for t in terms), strict=True)]
            formula, factors = terms[0].form.format(*parts), np.array([t.factor for t in terms])
            if len(terms) == len(rows) and places == tuple(range(len(rows))):
                summands.append(f"{self._numbers(factors)} * {formula}")
            else:
                weights = sparse.csr_array((factors, (places, range(len(terms)))))
                summands.append(f"{self._named(weights)} @ {formula}")
        return summands

    def _form(self, term: Nonlinear) -> tuple[Any, ...]:
        """Terms are alike if they also have integers and constants in the same parts."""
        integer = self._columns.integer
        return term.form, *(frozenset(integer[c] for c in part.columns) for part in term.parts)

    def _linear(self, matrix: Any) -> list[str]:
        blocks = ((name, matrix[:, own]) for name, own in self._vectors.items())
        return [f"{self._named(block)} @ {name}" for name, block in blocks if block.nnz]

    def _quadratic(self, matrix: Any) -> list[str]:
        summands, vectors = [], list(self._vectors.items())
        for i, (left, rows) in enumerate(vectors):
            for right, columns in vectors[i:]:
                block = (matrix if left == right else matrix + matrix.T)[rows][:, columns]
                if block.count_nonzero():
                    summands.append(f"{left} @ {self._named(block, False)} @ {right}")
        return summands

    def _affine(self, parts: Sequence[Affine]) -> str:
        """A vector with an element for each, or a scalar for one."""
        constants = np.array([part.constant for part in parts])
        if all(len(part.columns) == 1 for part in parts):
            columns = [part.columns[0] for part in parts]
            name = list(self._vectors)[-int(self._columns.integer[columns[0]])]
            places = self._places[columns]
            summands = [f"{name}[{self._named(places) if parts[1:] else places[0]}]"]
            if ((factors := np.array([part.factors[0] for part in parts])) != 1).any():
                summands[0] = f"{self._numbers(factors)} * {summands[0]}"
        else:
            ends = np.cumsum([0, *(len(part.columns) for part in parts)])
            entries = [f for p in parts for f in p.factors], [c for p in parts for c in p.columns]
            shape = len(parts), len(self._places)
            summands = self._linear(sparse.csr_array((*entries, ends), shape=shape, dtype=float))
        if not summands and parts[1:]:
            return self._named(constants)
        if constants.any() or not summands:
            summands.append(self._numbers(constants))
        return f"({' + '.join(summands)})"

    def _numbers(self, values: np.ndarray) -> str:
        return repr(float(values[0])) if (values == values[0]).all() else self._named(values)

    def _named(self, values: Any, may_be_vector: bool = True) -> str:
        """A new parameter. A matrix of one row is a vector."""
        if sparse.issparse(values) and values.shape[0] == 1 and may_be_vector:
            if values.shape[1] > 100 * values.nnz:
                return f"{self._named(values, False)}[0]"
            values = values.toarray()[0]
        name = f"{'A' if values.ndim == 2 else 'b'}{len(self.parameters)}"
        is_matrix = values.ndim == 2
        self.parameters[name] = SparseMatrix.fields_of(values) if is_matrix else values.tolist()
        return name


def _bound(values: np.ndarray) -> Any:
    bounds = np.where(np.abs(values) < MAX_BOUND, values, None).tolist()  # type: ignore[call-overload]
    return bounds[0] if (values == values[0]).all() else bounds
