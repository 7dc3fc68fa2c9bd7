"""The model of a linear problem, which needs no derivatives but its matrices."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.core.steps import step_of
from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector
from paretoq.problems.algebraic.enumeration import hold_exactly
from paretoq.problems.algebraic.expressions.terms import evaluate
from paretoq.problems.algebraic.linear import LinearForm, linear_form
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import Program, compile_problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.variables import Layout, start_of
from paretoq.workers.models.base import CACHED_MODELS, Family, Model
from paretoq.workers.models.linear.units import natural_units

_ROUNDING = 16 * np.finfo(float).eps


class LinearFamily(Family):
    """The configuration None leaves the integers free."""

    def __init__(self, problem: AlgebraicProblem, cases: CaseStore) -> None:
        self._program = compile_problem(problem)
        self._cached_model = lru_cache(CACHED_MODELS)(self._build)

    def model(self, configuration: Configuration | None) -> "LinearModel":
        return self._cached_model(None if configuration is None else tuple(configuration))

    def _build(self, configuration: Configuration | None) -> "LinearModel":
        program, fixed = self._program, {}
        if configuration is not None:
            integers = Layout([unknown for unknown in program.unknowns if unknown.integer])
            fixed = integers.named(np.array(configuration))
        return LinearModel(program, linear_form(program, fixed), fixed)


class LinearModel(Model):
    def __init__(self, program: Program, form: LinearForm, fixed: Variables) -> None:
        self.form, self._program, self._fixed = form, program, fixed
        self._free = [unknown for unknown in program.unknowns if unknown.name not in fixed]
        self._derived: dict[tuple[str, bytes], LinearModel] = {}
        self.is_discrete = all(unknown.integer for unknown in self._free)
        self.solver_state: Any = None
        """What its back end keeps from one solve to the next."""
        self.lower, self.upper = form.lower, form.upper
        self.constraint_lower, self.constraint_upper = form.row_lower, form.row_upper
        entries = form.matrix.tocoo()
        self.jacobian_structure = entries.row, entries.col
        self.hessian_structure = np.zeros(0, int), np.zeros(0, int)
        self.units = units = natural_units(form)
        own = slice(sum(unknown.size for unknown in self._free))
        start = start_of(self._free, self.lower[own], self.upper[own], units.variables[own])
        self.start = self.lift(self.variables(start))

    def objectives(self, v: Vector) -> Vector:
        return self.form.costs @ v + self.form.constants

    def gradients(self, v: Vector) -> Matrix:
        return self.form.costs.toarray()

    def constraints(self, v: Vector) -> Vector:
        return self.form.matrix @ v + self.form.offsets

    def jacobian(self, v: Vector) -> Vector:
        return self.form.matrix.data

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        return np.zeros(0)

    def variables(self, v: Vector) -> Variables:
        x, first = dict(self._fixed), 0
        for unknown in self._free:
            values = np.array(v[first : first + unknown.size]).reshape(unknown.term.shape)
            x[unknown.name] = np.asarray(np.rint(values), np.int64) if unknown.integer else values
            first += unknown.size
        return {unknown.name: x[unknown.name] for unknown in self._program.unknowns}

    def lift(self, x: Variables) -> Vector:
        own = (np.ravel(x[unknown.name]) for unknown in self._free)
        return np.concatenate([np.zeros(0), *own, *map(np.ravel, evaluate(self.form.kinks, x))])

    def summed(self, sums: Matrix) -> "LinearModel":
        costs, constants = sparse.csr_array(sums) @ self.form.costs, sums @ self.form.constants
        return self._derive("summed", sums, costs=costs, constants=constants)

    def limited(self, worst: Vector) -> "LinearModel":
        form, rows = self.form, np.flatnonzero(np.isfinite(worst))
        if (known := self._derived.get(("limited", worst.tobytes()))) is not None:
            return known
        return self._derive(
            "limited",
            worst,
            matrix=sparse.vstack([form.matrix, form.costs[rows]], format="csr"),
            offsets=np.append(form.offsets, form.constants[rows]),
            row_lower=np.append(form.row_lower, np.full(len(rows), -np.inf)),
            row_upper=np.append(form.row_upper, worst[rows]),
        )

    def _derive(self, how: str, data: np.ndarray, **changes: Any) -> "LinearModel":
        """The same object each time, so that a solver can keep its basis for it."""
        if (key := (how, data.tobytes())) not in self._derived:
            form = replace(self.form, **changes)
            self._derived[key] = LinearModel(self._program, form, self._fixed)
        return self._derived[key]

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        """|matrix|."""
        return abs(self.form.matrix)

    @cached_property
    def cost_magnitudes(self) -> sparse.csr_array:
        return abs(self.form.costs)

    @cached_property
    def transposed(self) -> list[sparse.csc_array]:
        """The costs and the matrix, and then their magnitudes."""
        return [
            m.T for m in (self.form.costs, self.form.matrix, self.cost_magnitudes, self.magnitudes)
        ]

    @cached_property
    def steps(self) -> Vector:
        """Per objective, the step of its values if it has integers alone, and else 0."""
        costs, steps = self.form.costs, []
        for part in map(slice, costs.indptr[:-1], costs.indptr[1:]):
            is_whole = self.form.is_integer[costs.indices[part]].all()
            step = step_of(costs.data[part]) if is_whole else None
            steps.append(0.0 if step is None else float(step) or 1.0)
        return np.array(steps)

    @cached_property
    def constant_miss(self) -> float:
        """The most that a row without variables is missed by, beyond rounding."""
        form, exact = self.form, self._program.on_integers() if self._fixed else []
        nearest = np.clip(form.offsets, form.row_lower, form.row_upper)
        is_constant = np.diff(form.matrix.indptr) == 0
        misses = np.where(is_constant, np.abs(form.offsets - nearest), 0.0)
        sizes = [each.term.size for each in self._program.rows]
        is_exact = np.repeat([each in exact for each in self._program.rows], sizes).astype(bool)
        allowed = np.minimum(_ROUNDING * np.abs(nearest), 0.25)
        if exact and hold_exactly(exact, self._fixed):
            allowed[: len(is_exact)][is_exact] = np.inf
        return float(misses[misses > allowed].max(initial=0.0))
