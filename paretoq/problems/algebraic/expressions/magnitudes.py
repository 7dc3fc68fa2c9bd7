"""The natural size of each variable and term, read off the constants in the expressions.

Things that are added or compared are taken to be of one size. In logarithms that is a linear
system, as in Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination". It
is fitted by least absolute deviations, so that an odd coefficient is outvoted. Restating a problem
in other units shifts the fit by just those units, unless its limits disagree.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from paretoq.problems.algebraic.expressions.terms import OPERATIONS, Term, is_linear, ordered

# What it costs to miss an equation by a factor of 2.
_IDENTITY = 1e6  # a product is as large as its factors make it
_FIRM = 1e4
_IN_OBJECTIVE = 4e3  # its parts may differ in importance
_HINT = 1.0  # a limit may be there only to be safe
_HABIT = 1e-5  # where nothing else decides, the user's own unit

_ORDINARY = 5  # if the user's units are off by no more powers of 2, nothing is fitted
_GENEROUS = 13  # a limit beyond this power of 2 gives way to any smaller one
_SAMPLED = 4  # about so many entries of each row and each column of a matrix are used
_GROWTH = {"total": 1.0, "linear": 1.0, "quadratic": 1.0, "norm": 0.5}  # with the parts' number


class _Size(NamedTuple):
    """Per element, log₂ of its size is power·unknowns[node] + shift. NaN marks an exact zero."""

    node: np.ndarray
    power: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, values: Any) -> "_Size":
        """Of constants."""
        shift = np.log2(np.abs(np.atleast_1d(values)))
        shift[~np.isfinite(shift)] = np.nan
        return cls(np.zeros(len(shift), int), np.zeros(len(shift)), shift)

    def at(self, index: Any) -> "_Size":
        return _Size(*(np.atleast_1d(part[index]) for part in self))

    def spread(self, length: int) -> "_Size":
        return _Size(*(np.broadcast_to(part, length) for part in self))

    def times(self, constant: "_Size") -> "_Size":
        return self._replace(shift=self.shift + constant.shift)


class Magnitudes:
    """State the limits with `bound` and `hint`; `of` then gives the sizes."""

    def __init__(self, objectives: Sequence[Term], others: Sequence[Term]) -> None:
        self._count = 0
        self._equations: list[tuple[list[_Size], np.ndarray, np.ndarray]] = []
        self._sizes: dict[Term, _Size] = {}
        self._variables: dict[str, _Size] = {}
        self._outermost = _linear_parts(objectives)
        with np.errstate(all="ignore"):
            for term in ordered([*objectives, *others]):
                self._sizes[term] = self._size(term).spread(term.size)

    def bound(self, term: Term, lower: np.ndarray, upper: np.ndarray) -> None:
        """Limits that keep the term from 0 give its size. Others only cap it."""
        with np.errstate(all="ignore"):
            nearest = np.clip(0.0, lower, upper)
            least = _Size.of(nearest)
            most = _Size.of(np.maximum(-lower, upper))
            lone = np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, 0.0))
            far = _Size.of(np.where(nearest == 0, lone, 0.0))
        size = self._sizes[term]
        over = 0.0 if term.operation == "variable" else _FIRM  # as in x ≥ 1e-9, to keep it off 0
        self._equate([size], least, over, _FIRM)
        self._equate([size], most, 2 * _FIRM, np.where(most.shift > _GENEROUS, 1e-3, 2) * _HINT)
        self._equate([size], far, _HINT, np.where(far.shift > _GENEROUS, 0.05, 1) * _HINT)

    def hint(self, term: Term, values: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            self._equate([self._sizes[term]], _Size.of(values), 4 * _HINT, 4 * _HINT)

    def of(self, term: Term) -> np.ndarray:
        """Per element; 1 for one that is always 0, and for all if the problem is well scaled."""
        if self._fitted is None:
            return np.ones(term.size)
        size = self._sizes[term]
        exponents = np.nan_to_num(size.power * self._fitted[size.node] + size.shift)
        return 2.0 ** np.clip(exponents, -500, 500)

    def _size(self, term: Term) -> _Size:
        arguments, one = [self._sizes[argument] for argument in term.arguments], _Size.of(1.0)
        match term.operation:
            case "constant":
                return _Size.of(term.data)
            case "variable":
                if term.data not in self._variables:
                    self._variables[term.data] = self._unknown(term.size)
                    self._equate([self._variables[term.data]], one, _HABIT, _HABIT)
                return self._variables[term.data]
            case "take":
                return arguments[0].at(term.data)
            case "stack":
                return _Size(*map(np.concatenate, zip(*arguments, strict=True)))
            case "abs":
                return arguments[0]
            case "multiply" if term.arguments[0].is_constant:
                return arguments[1].times(arguments[0])
            case "multiply":
                return self._product(*(argument.spread(term.size) for argument in arguments))
            case "power" if term.arguments[1].is_constant:
                (node, power, shift), exponent = arguments[0], term.arguments[1].data
                return _Size(node, power * exponent, shift * exponent)
            case "add" | "maximum" | "total" | "largest" | "norm" | "linear" | "quadratic":
                return self._combined(term, *self._parts(term, arguments))
        # exp, sin and the like are of no use far beyond 1, unlike a logarithm.
        self._equate([arguments[-1]], one, _HINT if term.operation == "log" else 4 * _FIRM, _HINT)
        return one

    def _parts(self, term: Term, arguments: list[_Size]) -> tuple[np.ndarray, _Size]:
        """The things that the term sums or compares, and the element that each belongs to."""
        if term.operation in ("add", "maximum"):
            pairs = zip(term.arguments, arguments, strict=True)
            # An objective's offset says nothing of its variables.
            kept = [s for a, s in pairs if not (a.is_constant and term in self._outermost)]
            parts = zip(*(size.spread(term.size) for size in kept), strict=True)
            return np.tile(np.arange(term.size), len(kept)), _Size(*map(np.concatenate, parts))
        if term.operation == "linear":
            rows, columns = _sample(term.data)
            entries = term.data[rows, columns] if len(rows) else np.zeros(0)
            return rows, arguments[0].at(columns).times(_Size.of(entries))
        if term.operation == "quadratic":
            rows = np.arange(term.data.shape[0])
            columns = np.where(term.data.diagonal() != 0, rows, (term.data != 0).argmax(axis=1))
            products = self._product(arguments[0], arguments[0].at(columns))
            return 0 * rows, products.times(_Size.of(term.data[rows, columns]))
        return np.zeros(len(arguments[0].node), int), arguments[0]

    def _combined(self, term: Term, elements: np.ndarray, parts: _Size) -> _Size:
        size = self._unknown(term.size)
        weight = (_IN_OBJECTIVE if term in self._outermost else _FIRM) / np.abs(parts.power).clip(1)
        self._equate([parts], size.at(elements), weight, weight)
        counts = np.bincount(elements, np.isfinite(parts.shift), term.size)
        if term.operation == "linear":  # its parts are a sample
            counts = (term.data != 0).sum(axis=1) * (counts > 0)
        growth = _GROWTH.get(term.operation, 0.0)
        return size._replace(shift=growth * _Size.of(counts).shift)

    def _product(self, left: _Size, right: _Size) -> _Size:
        if np.all((left.node == right.node) | (right.power == 0)):
            return _Size(left.node, left.power + right.power, left.shift + right.shift)
        size = self._unknown(len(left.node))._replace(shift=left.shift + right.shift)
        self._equate([left, right], size, _IDENTITY, _IDENTITY)
        return size

    def _unknown(self, length: int) -> _Size:
        nodes = self._count + np.arange(length)
        self._count += length
        return _Size(nodes, np.ones(length), np.zeros(length))

    def _equate(self, factors: list[_Size], target: _Size, over: Any, under: Any) -> None:
        """The factors' product should be the target. `over` and `under` are the costs if not."""
        length = len(factors[0].node)
        inverse = _Size(target.node, -target.power, -target.shift).spread(length)
        costs = (np.broadcast_to(cost, length) for cost in (over, under))
        self._equations.append(([*factors, inverse], next(costs), next(costs)))

    @cached_property
    def _fitted(self) -> np.ndarray | None:
        """The unknowns are the multipliers of the fit's dual, a linear program like a flow's."""
        misses = np.concatenate([sum(s.shift for s in sizes) for sizes, _, _ in self._equations])
        over, under = (np.concatenate([each[i] for each in self._equations]) for i in (1, 2))
        used = np.isfinite(misses)
        shifts = [
            size.shift
            for term, size in self._sizes.items()
            if not (term.is_constant or term in self._outermost)
        ]
        if np.nanmax(np.abs(np.concatenate([misses, *shifts]))) <= _ORDINARY:
            return None
        from scipy.optimize import linprog

        entries, first = [], 0
        for sizes, own, _ in self._equations:
            entries += [(size.power, size.node, first + np.arange(len(own))) for size in sizes]
            first += len(own)
        powers, nodes, equations = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csc_array((powers, (nodes, equations)), shape=(self._count, first))
        limits = np.column_stack([-under, over])[used]
        found = linprog(
            -misses[used], A_eq=matrix[:, used], b_eq=np.zeros(self._count), bounds=limits
        )
        return found.eqlin.marginals if found.success else None


def rounding_errors(
    roots: Sequence[Term], variables: Mapping[str, Any], most: float = 0.25
) -> np.ndarray:
    """How far each element of the roots may be off. By default, whole numbers compare exactly."""
    values: dict[Term, Any] = {}
    sizes: dict[Term, Any] = {}
    with np.errstate(all="ignore"):
        for term in ordered(roots):
            if not term.arguments:
                value = term.data if term.is_constant else variables[term.data]
                values[term] = np.asarray(value, dtype=float)
                sizes[term] = np.abs(values[term])
                continue
            operation = OPERATIONS[term.operation]
            values[term] = np.asarray(operation([values[a] for a in term.arguments], term.data))
            parts = [sizes[argument] for argument in term.arguments]
            if term.operation in ("add", "linear", "quadratic"):
                sizes[term] = operation(parts, _magnitude(term.data))
            elif term.operation in ("exp", "power"):
                sizes[term] = np.abs(values[term])
            elif term.operation in ("log", "sin", "cos", "tan", "atan"):
                sizes[term] = np.abs(values[term]) + 1.0
            else:
                sizes[term] = operation(parts, term.data)
    return np.fmin(16 * np.finfo(float).eps * np.hstack([[], *(sizes[r] for r in roots)]), most)


def _linear_parts(roots: Sequence[Term]) -> set[Term]:
    """The terms that reach the roots through linear operations alone."""
    found, pending = set(), list(roots)
    while pending:
        term = pending.pop()
        if is_linear(term):
            found.add(term)
            pending += term.arguments
    return found


def _magnitude(data: Any) -> Any:
    return abs(data) if sparse.issparse(data) else np.abs(data)


def _sample(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Some of the nonzeros, chosen by their places alone, with at least one of each line."""
    rows, columns = matrix.nonzero()
    shortest = np.minimum(np.bincount(rows)[rows], np.bincount(columns)[columns])
    kept = np.random.default_rng(0).random(len(rows)) * shortest < _SAMPLED
    for line in (rows, columns):
        kept[np.unique(line, return_index=True)[1]] = True
    return rows[kept], columns[kept]
