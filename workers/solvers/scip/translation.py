"""Terms as SCIP's expressions, in units that suit its absolute tolerances.

Each element of a term is a `Sum` of atoms, which are variables and nonlinear expressions of about
the size 1. All sizes are in the coefficients, which a row is then divided by.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import buildGenExprObj
from scipy import sparse

from paretoq.core.subproblem import Vector
from paretoq.problems.algebraic.expressions.terms import OPERATIONS, Term, evaluate
from paretoq.workers.solvers.scip.model import FormulaFamily

_ORDINARY = 32.0  # a size this near 1 is left as it is
_TIGHTER = 1e3  # the greatest coefficient in a row that is divided by its bound
_SPREAD = 1e6  # the greatest coefficient in a row that is divided by its least


@dataclass(frozen=True, eq=False)
class Atom:
    expression: Any
    is_variable: bool = False
    is_integer: bool = False


@dataclass
class Sum:
    constant: float = 0.0
    parts: dict[Atom, float] = field(default_factory=dict)

    @classmethod
    def of(cls, factors: Iterable[float], sums: Iterable["Sum"]) -> "Sum":
        total = cls()
        for factor, each in zip(factors, sums, strict=True):
            if factor:
                total.constant += float(factor) * each.constant
                for atom, value in each.parts.items():
                    total.parts[atom] = total.parts.get(atom, 0.0) + float(factor) * value
        return cls(total.constant, {atom: value for atom, value in total.parts.items() if value})

    @property
    def size(self) -> float:
        return _unit(max([abs(self.constant), *map(abs, self.parts.values())]))

    @property
    def row_size(self) -> float:
        """An integer's coefficient may be a big M, and says little about the others."""
        sizes = [abs(value) for atom, value in self.parts.items() if not atom.is_integer]
        whole = list(map(abs, self.parts.values()))
        return _unit(max(sizes) if sizes else max(min(whole), max(whole) / _SPREAD))

    def expression(self, divisor: float) -> Any:
        """Linear where it can be."""
        if not all(atom.is_variable for atom in self.parts):
            return self.tree(divisor)
        terms = (value / divisor * atom.expression for atom, value in self.parts.items())
        return pyscipopt.quicksum(terms) + self.constant / divisor

    def tree(self, divisor: float = 1.0) -> Any:
        """Products of these are not multiplied out."""
        terms = [
            buildGenExprObj(a.expression) * (value / divisor) for a, value in self.parts.items()
        ]
        terms += [self.constant / divisor] if self.constant else []
        while len(terms) > 1:  # in pairs, since each sum copies its terms
            terms = [reduce(add, terms[i : i + 2]) for i in range(0, len(terms), 2)]
        return buildGenExprObj(terms[0] if terms else 0.0)


@dataclass(frozen=True, eq=False)
class Space:
    """x = centre + units·u, for SCIP's variables u. Those whose bounds meet are constants."""

    lower: Vector
    upper: Vector
    centre: Vector
    units: Vector


class Translation:
    """It adds the variables and the constraints of a problem to a model of SCIP."""

    def __init__(self, scip: Any, family: FormulaFamily, space: Space) -> None:
        self._scip, self._family, self._space = scip, family, space
        self._auxiliaries: list[tuple[Any, Term, Any]] = []
        """Each with a term, and the function that gives its value from those of the arguments."""
        self._atoms: dict[int, Atom] = {}
        self.x = [self._unknown(index) for index in range(len(space.lower))]
        self.is_infeasible = False
        unknowns = family.program.unknowns
        ends = np.cumsum([unknown.size for unknown in unknowns])
        self._of = {
            u.term: self.x[end - u.size : end] for u, end in zip(unknowns, ends, strict=True)
        }
        for term in family.analysis.terms:
            if term not in self._of:
                self._of[term] = self._translate(term)
        self.objectives = [self._of[term][0] for term in family.program.objectives]
        for rows in family.program.rows:
            for row, lower, upper in zip(self._of[rows.term], rows.lower, rows.upper, strict=True):
                self.require(row, lower, upper)

    def require(self, row: Sum, lower: float, upper: float, divisor: float | None = None) -> None:
        """A constant row is left to the check of the point, unless it is clearly missed."""
        if not math.isfinite(row.constant):
            self.is_infeasible = True
        elif not row.parts:
            allowed = 1e-6 * max(abs(row.constant), 1.0)
            self.is_infeasible |= not lower - allowed <= row.constant <= upper + allowed
        else:
            if divisor is None:  # a miss is judged against the bound
                size, side = row.row_size, min(abs(lower), abs(upper))
                divisor = _unit(float(np.clip(side or size, size / _TIGHTER, size)))
            lhs, rhs = (_bound((side - row.constant) / divisor) for side in (lower, upper))
            if lhs is not None or rhs is not None:
                body = Sum(0.0, row.parts).expression(divisor)
                self._scip.addCons(pyscipopt.ExprCons(body, lhs, rhs))

    def variable(self, lower: float, upper: float, is_integer: bool = False) -> Atom:
        kind = "C" if not is_integer else "B" if (lower, upper) == (0, 1) else "I"
        variable = self._scip.addVar(vtype=kind, lb=_bound(lower), ub=_bound(upper))
        return Atom(variable, is_variable=True, is_integer=is_integer)

    def exclude(self, x: Vector) -> None:
        """Require that some integer differs from its value in x."""
        distances = []
        for index in (i for i, atom in self._atoms.items() if atom.is_integer):
            away = Sum.of([1, -1], [self.x[index], Sum(x[index])])
            if self._space.lower[index] < x[index] < self._space.upper[index]:
                away = _atom(abs(away.tree()))
            distances.append(Sum.of([-1 if x[index] == self._space.upper[index] else 1], [away]))
        self.require(Sum.of([1] * len(distances), distances), 1.0, np.inf, 1.0)

    def solution(self, x: Vector) -> Any:
        """SCIP's, at the user's x."""
        solution, u = self._scip.createSol(), (x - self._space.centre) / self._space.units
        for index, atom in self._atoms.items():
            solution[atom.expression] = u[index]
        terms = list({term: None for _, term, _ in self._auxiliaries})
        arguments = [argument for term in terms for argument in term.arguments]
        values = dict(
            zip(arguments, evaluate(arguments, self._family.layout.named(x)), strict=True)
        )
        for variable, term, value in self._auxiliaries:
            solution[variable] = value([values[argument] for argument in term.arguments])
        return solution

    def point(self, solution: Any) -> Vector:
        """The user's x, within its bounds and with whole integers."""
        space, x = self._space, self._space.lower.copy()
        for index, atom in self._atoms.items():
            x[index] = space.centre[index] + space.units[index] * solution[atom.expression]
        return np.clip(
            np.where(self._family.layout.is_integer, np.rint(x), x), space.lower, space.upper
        )

    def _unknown(self, index: int) -> Sum:
        lower, upper, centre, unit = (float(each[index]) for each in vars(self._space).values())
        if lower == upper:
            return Sum(lower)
        is_integer = bool(self._family.layout.is_integer[index])
        atom = self.variable((lower - centre) / unit, (upper - centre) / unit, is_integer)
        self._atoms[index] = atom
        return Sum(centre, {atom: unit})

    def _translate(self, term: Term) -> list[Sum]:
        if term.is_constant:
            return list(map(Sum, term.data.ravel().tolist()))
        arguments = [self._of[argument] for argument in term.arguments]
        first = arguments[0]
        if not any(each.parts for argument in arguments for each in argument):
            values = [
                np.reshape([each.constant for each in sums], argument.shape)
                for sums, argument in zip(arguments, term.arguments, strict=True)
            ]
            return list(map(Sum, np.ravel(OPERATIONS[term.operation](values, term.data)).tolist()))
        match term.operation:
            case "total":
                return [Sum.of([1] * len(first), first)]
            case "take":
                return [first[position] for position in np.ravel(term.data)]
            case "stack":
                return [each for argument in arguments for each in argument]
            case "linear":
                return _times(term.data, first)
            case "quadratic":
                return [self._quadratic(term, first)]
            case "norm":
                squares = [_power(each, 2.0) for each in first]
                return [_power(Sum.of([1] * len(first), squares), 0.5)]
            case "largest":
                return [self._maximum(term, 0, first)]
        spread = [
            argument * term.size if len(argument) == 1 else argument for argument in arguments
        ]
        return [self._element(term, i, own) for i, own in enumerate(zip(*spread, strict=True))]

    def _element(self, term: Term, index: int, arguments: Sequence[Sum]) -> Sum:
        u, last = arguments[0], arguments[-1]
        if not any(each.parts for each in arguments):
            values = [np.array(each.constant) for each in arguments]
            return Sum(float(OPERATIONS[term.operation](values, term.data)))
        match term.operation:
            case "add":
                return Sum.of(term.data, arguments)
            case "multiply":
                return _product(u, last)
            case "power":
                return _exp(_product(last, _log(u))) if last.parts else _power(u, last.constant)
            case "maximum":
                return self._maximum(term, index, arguments)
            case "abs":
                return _atom(abs(u.tree(u.size)), u.size)
            case "exp":
                return _exp(u)
            case "log":
                return _log(u)
            case "sin" | "cos":
                return _atom(getattr(pyscipopt, term.operation)(u.tree()))
            case "tan":
                return _atom(pyscipopt.sin(u.tree()) * pyscipopt.cos(u.tree()) ** -1)
            case "atan":
                return self._angle(term, index, u)
        raise ValueError(f"SCIP cannot take {term.operation}")

    def _quadratic(self, term: Term, u: list[Sum]) -> Sum:
        """A dense definite form as a sum of squares, each of which SCIP can bound by itself."""
        if (squares := self._family.squares(term)) is None:
            return self._products(term, u)
        roots = list(u)
        for direction, root in zip(squares.directions, _times(squares.directions, u), strict=True):
            if root.parts:
                unit = root.size
                own = self._auxiliary(term, -np.inf, np.inf, unit, partial(_along, direction))
                self.require(Sum.of([1, -1], [own, root]), 0.0, 0.0, unit)
            roots.append(own if root.parts else root)
        return Sum.of(squares.factors, (_power(root, 2.0) for root in roots))

    def _products(self, term: Term, u: list[Sum]) -> Sum:
        entries = sparse.triu(sparse.coo_array(term.data), format="coo")
        factors = entries.data * np.where(entries.row == entries.col, 1, 2)
        pairs = zip(entries.row, entries.col, strict=True)
        return Sum.of(factors, (_product(u[i], u[j]) for i, j in pairs))

    def _auxiliary(self, term: Term, lower: float, upper: float, unit: float, value: Any) -> Sum:
        atom = self.variable(lower / unit, upper / unit)
        self._auxiliaries.append((atom.expression, term, lambda values: value(values) / unit))
        return Sum(0.0, {atom: unit})

    def _maximum(self, term: Term, index: int, pieces: Sequence[Sum]) -> Sum:
        """Where a larger value might pay, it is held down by 2·max(a, b) = a + b + |a − b|."""
        facts, unit = self._family.analysis.facts[term], max(each.size for each in pieces)

        def at(values: list[np.ndarray]) -> Vector:
            whole = np.ravel(values[0])
            return whole if len(values) == 1 else np.array([_at(v, index) for v in values])

        def above(count: int, lower: float) -> Sum:
            return self._auxiliary(
                term, lower, facts.upper[index], unit, lambda values: at(values)[:count].max()
            )

        if not self._family.pulls[term].up[index]:
            top = above(len(pieces), facts.lower[index])
            for piece in pieces:
                self.require(Sum.of([1, -1], [top, piece]), 0.0, np.inf)
            return top
        top = pieces[0]
        for count, piece in enumerate(pieces[1:], 2):
            earlier, top = top, above(count, -np.inf)
            apart = _atom(abs(Sum.of([1, -1], [earlier, piece]).tree(unit)), unit)
            self.require(Sum.of([2, -1, -1, -1], [top, earlier, piece, apart]), -np.inf, 0.0)
            for side in (earlier, piece):
                self.require(Sum.of([1, -1], [top, side]), 0.0, np.inf)
        return top

    def _angle(self, term: Term, index: int, u: Sum) -> Sum:
        """SCIP has no atan. Between the poles, θ = atan u means sin θ = u·cos θ."""
        facts = self._family.analysis.facts[term]
        lower, upper = facts.lower[index], facts.upper[index]
        unit = _unit(max(-lower, upper))
        angle = self._auxiliary(term, lower, upper, unit, lambda v: np.arctan(_at(v[0], index)))
        sine, cosine = (_atom(wave(angle.tree())) for wave in (pyscipopt.sin, pyscipopt.cos))
        self.require(Sum.of([1, -1], [sine, _product(u, cosine)]), 0.0, 0.0, unit)
        return angle


def _at(values: np.ndarray, index: int) -> float:
    return float(values[index] if values.ndim else values)


def _along(direction: Vector, values: list[np.ndarray]) -> float:
    return float(direction @ values[0])


def _atom(expression: Any, factor: float = 1.0) -> Sum:
    return Sum(0.0, {Atom(expression): factor})


def _times(matrix: Any, u: list[Sum]) -> list[Sum]:
    rows = sparse.csr_array(matrix)
    parts = map(slice, rows.indptr[:-1], rows.indptr[1:])
    return [Sum.of(rows.data[part], (u[j] for j in rows.indices[part])) for part in parts]


def _product(a: Sum, b: Sum) -> Sum:
    if not a.parts or not b.parts:
        return Sum.of([b.constant], [a]) if a.parts else Sum.of([a.constant], [b])
    return _power(a, 2.0) if a is b else _atom(a.tree(a.size) * b.tree(b.size), a.size * b.size)


def _power(u: Sum, exponent: float) -> Sum:
    if not u.parts or exponent == 0:
        return Sum(float(np.float64(u.constant) ** exponent))
    return u if exponent == 1 else _atom(u.tree(u.size) ** exponent, u.size**exponent)


def _exp(u: Sum) -> Sum:
    return _atom(pyscipopt.exp(u.tree())) if u.parts else Sum(float(np.exp(u.constant)))


def _log(u: Sum) -> Sum:
    if not u.parts:
        return Sum(float(np.log(u.constant)))
    return Sum(math.log(u.size), _atom(pyscipopt.log(u.tree(u.size))).parts)


def _unit(size: float) -> float:
    is_kept = 1 / _ORDINARY <= size <= _ORDINARY or not 0 < size < math.inf
    return 1.0 if is_kept else 2.0 ** round(math.log2(size))


def _bound(value: float) -> float | None:
    return float(value) if abs(value) < 1e20 else None
