"""The model of a quadratic program, whose derivatives are its matrices."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector
from paretoq.core.units import as_units
from paretoq.problems.algebraic.expressions.terms import evaluate
from paretoq.problems.algebraic.linear import LinearForm
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import TermUnits, compile_problem
from paretoq.problems.algebraic.quadratic import quadratic_form
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.variables import Layout, start_of
from paretoq.workers.models.base import Family, Model, Structure, Units

_CAP = 16  # a unit is at most so many times the room between its variable's bounds


class QuadraticFamily(Family):
    def __init__(self, problem: AlgebraicProblem, cases: CaseStore) -> None:
        self._model = QuadraticModel(problem)

    def model(self, configuration: Configuration | None) -> "QuadraticModel":
        return self._model


class QuadraticModel(Model):
    def __init__(self, problem: AlgebraicProblem) -> None:
        self._program = program = compile_problem(problem)
        self._layout, self._form = Layout(program.unknowns), quadratic_form(program)
        self._linear = linear = _presolved(self._form.linear, len(self._layout.lower))
        ends = np.cumsum([unknown.size for unknown in program.unknowns])
        pairs = zip(program.unknowns, ends, strict=True)
        self._parts = [(u.name, slice(end - u.size, end), u.term.shape) for u, end in pairs]
        self._costs = linear.costs.toarray()
        self.lower, self.upper = linear.lower, linear.upper
        self.constraint_lower, self.constraint_upper = linear.row_lower, linear.row_upper
        entries = linear.matrix.tocoo()
        self.jacobian_structure = entries.row, entries.col
        pieces = zip(self._form.squares, self._form.hessians, strict=True)
        hessians = [sum((each.hessian() for each in own), rest) for own, rest in pieces]
        self.hessian_structure, self._entries = _lower_triangles(hessians)
        self._values, self._slopes = lru_cache(4)(self._new_values), lru_cache(2)(self._new_slopes)

        sizes, own = TermUnits(program), slice(len(self._layout.lower))
        terms = [*(unknown.term for unknown in program.unknowns), *linear.kinks]
        units = np.concatenate([sizes.of(term) for term in terms])
        room = (self.upper - self.lower)[: len(units)]
        units = np.minimum(
            units, np.where((room > 0) & (room < np.inf), as_units(_CAP * room), units)
        )
        sums = abs(self._form.sums * units).max(axis=1).toarray() if len(self._form.shifts) else []
        rows = np.full(len(linear.offsets), np.nan)
        self.units = Units(np.append(units, as_units(np.ravel(sums))), rows)
        start = start_of(program.unknowns, self.lower[own], self.upper[own], units[own])
        self.start = self.lift(self._layout.named(start))

    def objectives(self, v: Vector) -> Vector:
        return self._values(v.tobytes()).copy()

    def _new_values(self, key: bytes) -> Vector:
        """By the formulas where they are tight: multiplied out, (x − 10⁹)² is all rounding."""
        x = self.variables(v := np.frombuffer(key))
        tight = self.lift(x)
        f = np.hstack(evaluate(self._program.objectives, x))
        if np.array_equal(tight, v):
            return f
        return f + self.gradients((tight + v) / 2) @ (v - tight)

    def gradients(self, v: Vector) -> Matrix:
        return self._slopes(v.tobytes()).copy()

    def _new_slopes(self, key: bytes) -> Matrix:
        v = np.frombuffer(key)
        slopes = self._costs + np.array([each @ v for each in self._form.hessians])
        for row, squares in zip(slopes, self._form.squares, strict=True):
            row += sum(each.gradient(v) for each in squares)
        return slopes

    def constraints(self, v: Vector) -> Vector:
        return self._linear.matrix @ v + self._linear.offsets

    def jacobian(self, v: Vector) -> Vector:
        return self._linear.matrix.data

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        total = np.zeros(len(self.hessian_structure[0]))  # type: ignore[index]
        for weight, entries in zip(weights, self._entries, strict=True):
            if weight and entries is not None:
                total += weight * entries
        return total

    def variables(self, v: Vector) -> Variables:
        return {name: np.array(v[part]).reshape(shape) for name, part, shape in self._parts}

    def lift(self, x: Variables) -> Vector:
        own = [x[name] for name, _, _ in self._parts] + evaluate(self._linear.kinks, x)
        v = np.concatenate([np.ravel(each) for each in own], dtype=float)
        return np.append(v, self._form.sums @ v + self._form.shifts)


def _presolved(form: LinearForm, own: int) -> LinearForm:
    """A row on one of the user's variables becomes its bound, unless the bounds would cross."""
    counts = np.diff(form.matrix.indptr)
    rows = np.flatnonzero(counts == 1)
    rows = rows[form.matrix.indices[form.matrix.indptr[rows]] < own]
    columns, slopes = (
        part[form.matrix.indptr[rows]] for part in (form.matrix.indices, form.matrix.data)
    )
    ends = (np.array([form.row_lower, form.row_upper])[:, rows] - form.offsets[rows]) / slopes
    lower, upper = form.lower.copy(), form.upper.copy()
    np.maximum.at(lower, columns, ends.min(axis=0) + 0.0)
    np.minimum.at(upper, columns, ends.max(axis=0) + 0.0)
    is_consistent = lower <= upper
    kept = (counts > 0) | (form.offsets < form.row_lower) | (form.offsets > form.row_upper)
    kept[rows[is_consistent[columns]]] = False
    return replace(
        form,
        matrix=form.matrix[kept],
        offsets=form.offsets[kept],
        row_lower=form.row_lower[kept],
        row_upper=form.row_upper[kept],
        lower=np.where(is_consistent, lower, form.lower),
        upper=np.where(is_consistent, upper, form.upper),
    )


def _lower_triangles(hessians: list[Any]) -> tuple[Structure, list[Vector | None]]:
    """The places that any of them fills, and each one's entries there. None for one that is 0."""
    used = [each for each in hessians if not sparse.issparse(each) or each.nnz]
    if all(map(sparse.issparse, used)):
        pattern = sparse.tril(sum(map(abs, used), 0 * hessians[0]), format="coo")
        rows, columns = pattern.row, pattern.col
    else:
        filled = sum(abs(each.toarray() if sparse.issparse(each) else each) for each in used)
        rows, columns = np.nonzero(np.tril(filled))
    is_used = [len(rows) and any(each is other for other in used) for each in hessians]
    pairs = zip(hessians, is_used, strict=True)
    return (rows, columns), [each[rows, columns] if own else None for each, own in pairs]
