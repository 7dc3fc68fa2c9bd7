"""A compiled problem as sparse matrices, if it is linear.

Each element of an `abs` or a `max` becomes an auxiliary variable, with rows that keep it at or
above its pieces. That is exact only if nothing gains by a larger auxiliary, which is checked.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Vector
from paretoq.problems.algebraic.expressions.terms import OPERATIONS, Term, ordered
from paretoq.problems.algebraic.program import Program

_KINKS = ("abs", "maximum", "largest")


class NotLinear(Exception):
    pass


@dataclass(frozen=True, eq=False)
class LinearForm:
    """f = costs·v + constants, with row_lower ≤ matrix·v + offsets ≤ row_upper.

    v holds the unknowns that are not fixed, in their order, and then the values of the `kinks`.
    The user's rows come first.
    """

    costs: sparse.csr_array
    constants: Vector
    matrix: sparse.csr_array
    offsets: Vector
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    is_integer: np.ndarray
    kinks: list[Term]


def is_linear_program(program: Program) -> bool:
    """With its integers free."""
    try:
        linear_form(program, {})
    except NotLinear:
        return False
    return True


def linear_form(program: Program, fixed: Mapping[str, np.ndarray]) -> LinearForm:
    """`fixed` gives the values of some variables. Raises NotLinear."""
    free = [unknown for unknown in program.unknowns if unknown.name not in fixed]
    builder = _Builder({u.name: u.term.size for u in free}, fixed)
    with np.errstate(all="ignore"):
        for term in ordered(program.roots):
            builder.add(term)
    width, auxiliaries = builder.width, builder.width - sum(u.term.size for u in free)
    costs = _stacked([builder.of[term] for term in program.objectives])
    rows = _stacked([*(builder.of[each.term] for each in program.rows), *builder.epigraphs])
    zeros = np.zeros(sum(each.size for each in builder.epigraphs))
    form = LinearForm(
        costs.matrix(width),
        costs.offsets,
        rows.matrix(width),
        rows.offsets,
        np.concatenate([*(each.lower for each in program.rows), zeros - np.inf]),
        np.concatenate([*(each.upper for each in program.rows), zeros]),
        np.concatenate([np.zeros(0), *(u.lower for u in free), *builder.floors]),
        np.concatenate([*(u.upper for u in free), np.full(auxiliaries, np.inf)]),
        np.concatenate([*(np.full(u.size, u.integer) for u in free), np.zeros(auxiliaries, bool)]),
        builder.kinks,
    )
    numbers = form.costs.data, form.constants, form.matrix.data, form.offsets
    if not all(np.isfinite(each).all() for each in numbers):
        raise NotLinear("a coefficient is undefined or too large")
    if auxiliaries and _rewards_an_auxiliary(form, builder):
        raise NotLinear("an abs or a max is not only pulled down")
    return form


class _Affine(NamedTuple):
    """A vector of affine functions, by its entries. Those in the same place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: Vector
    offsets: Vector

    @classmethod
    def constant(cls, values: np.ndarray) -> "_Affine":
        none = np.zeros(0, np.int64)
        return cls(none, none, np.zeros(0), np.asarray(values, float).reshape(-1))

    @classmethod
    def identity(cls, first: int, size: int) -> "_Affine":
        return cls(np.arange(size), first + np.arange(size), np.ones(size), np.zeros(size))

    @classmethod
    def of(cls, matrix: sparse.sparray, offsets: Vector) -> "_Affine":
        entries = sparse.coo_array(matrix)
        return cls(entries.row, entries.col, entries.data, offsets)

    @property
    def size(self) -> int:
        return len(self.offsets)

    def matrix(self, width: int) -> sparse.csr_array:
        matrix = sparse.csr_array((self.values, (self.rows, self.columns)), (self.size, width))
        matrix.eliminate_zeros()
        return matrix

    def times(self, factors: Vector) -> "_Affine":
        factors = np.broadcast_to(factors, self.size)
        return self._replace(
            values=self.values * factors[self.rows], offsets=self.offsets * factors
        )

    def spread(self, size: int) -> "_Affine":
        """A scalar, repeated."""
        if self.size == size:
            return self
        rows = np.repeat(np.arange(size), len(self.rows))
        return _Affine(rows, *(np.tile(part, size) for part in self[1:]))


class _Builder:
    def __init__(self, sizes: dict[str, int], fixed: Mapping[str, np.ndarray]) -> None:
        self._firsts = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
        self.width = self.own = sum(sizes.values())
        self._fixed = fixed
        self._values: dict[Term, np.ndarray] = {}  # of the terms that no free variable moves
        self.of: dict[Term, _Affine] = {}
        self.kinks: list[Term] = []
        self.floors: list[Vector] = []
        self.epigraphs: list[_Affine] = []
        self.bounded: list[np.ndarray] = []
        """Per epigraph, the column that each of its rows bounds."""

    def add(self, term: Term) -> None:
        """After its arguments."""
        if term.operation == "variable" and term.data not in self._fixed:
            self.of[term] = _Affine.identity(self._firsts[term.data], term.size)
        elif all(argument in self._values for argument in term.arguments):
            self._values[term] = value = np.asarray(self._value(term), float)
            self.of[term] = _Affine.constant(value)
        else:
            self.of[term] = self._operate(term, [self.of[each] for each in term.arguments])

    def _value(self, term: Term) -> np.ndarray:
        if not term.arguments:
            return term.data if term.is_constant else np.reshape(self._fixed[term.data], term.shape)
        return OPERATIONS[term.operation]([self._values[a] for a in term.arguments], term.data)

    def _operate(self, term: Term, arguments: list[_Affine]) -> _Affine:
        first, size = arguments[0], term.size
        match term.operation:
            case "add":
                pairs = zip(term.data, arguments, strict=True)
                return _sum([part.spread(size).times(sign) for sign, part in pairs])
            case "multiply" if term.arguments[0] in self._values:
                return arguments[1].spread(size).times(first.offsets)
            case "multiply" if term.arguments[1] in self._values:
                return first.spread(size).times(arguments[1].offsets)
            case "total":
                return first._replace(rows=0 * first.rows, offsets=first.offsets.sum(keepdims=True))
            case "stack":
                return _stacked(arguments)
            case "take":
                return self._take(term.arguments[0], np.reshape(term.data, -1))
            case "linear":
                matrix = sparse.csr_array(term.data)
                return _Affine.of(matrix @ first.matrix(self.width), matrix @ first.offsets)
            case operation if operation in _KINKS:
                return self._auxiliary(term, arguments)
        raise NotLinear(term.operation)

    def _take(self, source: Term, positions: np.ndarray) -> _Affine:
        whole = self.of[source]
        if source.operation == "variable":
            return _Affine.identity(0, len(positions))._replace(columns=whole.columns[positions])
        return _Affine.of(whole.matrix(self.width)[positions], whole.offsets[positions])

    def _auxiliary(self, term: Term, arguments: list[_Affine]) -> _Affine:
        auxiliary = _Affine.identity(self.width, term.size)
        floor, pieces = np.full(term.size, 0.0 if term.operation == "abs" else -np.inf), []
        for argument, piece in zip(term.arguments, arguments, strict=True):
            if argument in self._values:
                floor = np.maximum(floor, piece.offsets)
            else:
                pieces += [piece, piece.times(-np.ones(1))] if term.operation == "abs" else [piece]
        for piece in pieces:
            size = max(piece.size, term.size)
            above = auxiliary.spread(size)
            self.epigraphs.append(_sum([piece.spread(size), above.times(-np.ones(1))]))
            self.bounded.append(above.columns)
        self.kinks.append(term)
        self.floors.append(floor)
        self.width += term.size
        return auxiliary


def _sum(parts: list[_Affine]) -> _Affine:
    rows, columns, values, offsets = zip(*parts, strict=True)
    entries = np.concatenate(rows), np.concatenate(columns), np.concatenate(values)
    return _Affine(*entries, np.sum(offsets, axis=0))


def _stacked(parts: list[_Affine]) -> _Affine:
    parts = [_Affine.constant(np.zeros(0)), *parts]
    firsts = np.cumsum([0, *(part.size for part in parts[:-1])])
    shifted = [p._replace(rows=p.rows + first) for p, first in zip(parts, firsts, strict=True)]
    return _Affine(*map(np.concatenate, zip(*shifted, strict=True)))


def _rewards_an_auxiliary(form: LinearForm, builder: _Builder) -> bool:
    """Whether a larger value of one would lower an objective, or help to meet a row."""
    entries, bounded = form.matrix.tocoo(), np.concatenate(builder.bounded)
    own = np.append(np.full(len(form.offsets) - len(bounded), -1), bounded)
    helped = np.where(entries.data > 0, form.row_lower[entries.row], form.row_upper[entries.row])
    in_rows = np.isfinite(helped) & (entries.col >= builder.own) & (entries.col != own[entries.row])
    return bool(in_rows.any() or (form.costs.data[form.costs.indices >= builder.own] < 0).any())
