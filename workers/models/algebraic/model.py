"""The model of each configuration, on functions that all configurations share."""

from functools import lru_cache, partial

import numpy as np

from paretoq.core.subproblem import Configuration, Matrix, Variables, Vector
from paretoq.core.units import as_units
from paretoq.problems.algebraic.expressions.magnitudes import rounding_errors
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import Program, compile_problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.variables import start_of
from paretoq.workers.models.algebraic.functions import Functions, Kernel
from paretoq.workers.models.algebraic.presolve import presolve
from paretoq.workers.models.algebraic.smoothing import SmoothProgram
from paretoq.workers.models.base import CACHED_MODELS, Family, Model, Units

_CAP = 16  # a unit is at most so many times the room between its variable's bounds


class AlgebraicFamily(Family):
    def __init__(self, problem: AlgebraicProblem | Program, cases: CaseStore) -> None:
        compiled = problem if isinstance(problem, Program) else compile_problem(problem)
        self.unknowns = compiled.unknowns
        self.rows = [rows.term for rows in compiled.rows]
        self.program = SmoothProgram(compiled)
        self.functions = Functions(self.program)
        self._cached_model = lru_cache(CACHED_MODELS)(partial(AlgebraicModel, self))

    def model(self, configuration: Configuration | None) -> "AlgebraicModel":
        return self._cached_model(tuple(configuration or ()))


class AlgebraicModel(Model):
    def __init__(self, family: AlgebraicFamily, configuration: Configuration) -> None:
        integers = np.array(configuration, dtype=float)
        if len(integers) != (count := family.program.integers.numel()):
            raise ValueError(f"a configuration needs {count} integers, not {len(integers)}")
        self._unknowns = family.unknowns
        self._continuous = [unknown for unknown in family.unknowns if not unknown.integer]
        self._functions = functions = family.functions
        self._integers, self._rows, self.has_integers = integers, family.rows, integers.size > 0
        self._gradients_shape = (family.program.objectives.numel(), family.program.v.lower.size)

        self.lower, self.upper, self._kept = presolve(
            family.program, functions, integers, self._rounding_errors
        )
        self.constraint_lower = family.program.rows.lower[self._kept]
        self.constraint_upper = family.program.rows.upper[self._kept]
        self._entries = self._kept[functions.jacobian.rows]
        new_rows = np.cumsum(self._kept) - 1
        self.jacobian_structure = (
            new_rows[functions.jacobian.rows[self._entries]],
            functions.jacobian.columns[self._entries],
        )
        self.hessian_structure = None
        if family.program.has_hessian:
            self.hessian_structure = (functions.hessian.rows, functions.hessian.columns)

        fixed = self.lower == self.upper
        self._fixed_entries = {
            functions.gradients: np.flatnonzero(fixed[functions.gradients.columns]),
            functions.jacobian: np.flatnonzero(fixed[functions.jacobian.columns]),
            functions.hessian: np.flatnonzero(
                fixed[functions.hessian.rows] | fixed[functions.hessian.columns]
            ),
        }
        room = self.upper - self.lower
        caps = np.where((room > 0) & (room < np.inf), as_units(_CAP * room), np.inf)
        units = np.minimum(family.program.v.units, caps)
        self.units = Units(units, family.program.rows.units[self._kept])
        own = slice(family.program.x.numel())
        start = start_of(self._continuous, self.lower[own], self.upper[own], units[own])
        self.start = self._lifted(start)

    def objectives(self, v: Vector) -> Vector:
        return self._functions.objectives(v, self._integers)

    def gradients(self, v: Vector) -> Matrix:
        kernel = self._functions.gradients
        gradients = np.zeros(self._gradients_shape)
        gradients[kernel.rows, kernel.columns] = self._derivatives(kernel, v)
        return gradients

    def constraints(self, v: Vector) -> Vector:
        return self._functions.constraints(v, self._integers)[self._kept]

    def jacobian(self, v: Vector) -> Vector:
        return self._derivatives(self._functions.jacobian, v)[self._entries]

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        all_multipliers = np.zeros(self._kept.size)
        all_multipliers[self._kept] = multipliers
        return self._derivatives(self._functions.hessian, v, weights, all_multipliers)

    def variables(self, v: Vector) -> Variables:
        remaining = {False: np.array(v, dtype=float), True: self._integers.astype(np.int64)}
        x = {}
        for unknown in self._unknowns:
            values, size = remaining[unknown.integer], unknown.term.size
            x[unknown.name] = values[:size].reshape(unknown.term.shape)
            remaining[unknown.integer] = values[size:]
        return x

    def lift(self, x: Variables) -> Vector:
        return self._lifted(np.hstack([np.zeros(0), *(x[u.name] for u in self._continuous)]))

    def _lifted(self, x: Vector) -> Vector:
        return np.concatenate([x, self._functions.tight(x, self._integers)])

    def _derivatives(self, kernel: Kernel, v: Vector, *factors: Vector) -> Vector:
        """A variable that is fixed where it has no derivative, as in √0, gets the derivative 0."""
        values = kernel(v, self._integers, *factors)
        if (entries := self._fixed_entries[kernel]).size:
            values[entries[~np.isfinite(values[entries])]] = 0.0
        return values

    def _rounding_errors(self, v: Vector) -> Vector:
        return rounding_errors(self._rows, self.variables(v))
