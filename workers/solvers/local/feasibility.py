"""The program that minimizes the violation of the constraints: the only evidence of infeasibility.

A solver that gives up proves nothing. This program is always feasible, so a positive lower bound
on its value shows that a convex problem has no feasible point.
"""

import numpy as np

from paretoq.core.subproblem import Frame, Matrix, Variables, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.solvers.program import Program


def least_violation(model: Model, program: Program, start: Vector) -> tuple[Model, Program, Vector]:
    """That program, with its model and start. The model's variables begin with the given one's."""
    if isinstance(model, DoseModel):
        return *_dose_violation(model, program), start
    relaxed = Violation(model, program, start)
    return relaxed, relaxed.program, relaxed.start


def _dose_violation(model: DoseModel, program: Program) -> tuple[DoseModel, Program]:
    """`Violation` as a dose model again: minimize the greatest of 0 and the misses."""
    bounds = np.append(model.constraint_upper, -model.constraint_lower)
    sides = np.vstack([model.constraint_weights, -model.constraint_weights])[np.isfinite(bounds)]
    bounds = bounds[np.isfinite(bounds)]
    units = np.maximum(1, np.abs(bounds))
    rows, limits, frame = program.rows[program.hard], program.limits[program.hard], program.frame
    nothing = np.zeros(sides.shape[1])
    misses = model.unconstrained(
        np.vstack([sides / units[:, None], rows / frame.scale @ model.objective_weights, nothing]),
        np.concatenate([-bounds / units, rows @ frame.to_y(model.constants) - limits, [0.0]]),
    )
    zeros, ones = np.zeros(len(misses.constants)), np.ones(len(misses.constants))
    return misses, Program(Frame(zeros, ones), zeros, np.diag(ones), zeros, ones)


class Violation(Model):
    """Minimize s ≥ 0 over (v, s): each constraint and each hard row may be missed by s.

    A constraint's miss is relative to max(1, |bound|), as in the test for feasibility.
    """

    def __init__(self, model: Model, program: Program, start: Vector) -> None:
        self._model, self._frame = model, program.frame
        self._rows, self._limits = program.rows[program.hard], program.limits[program.hard]
        bounds = np.append(model.constraint_upper, -model.constraint_lower)
        sides = np.flatnonzero(np.isfinite(bounds))
        count, size = len(model.constraint_lower), len(model.lower)
        self._source = sides % max(count, 1)
        self._factor = np.where(sides < count, 1.0, -1.0) / np.maximum(1, np.abs(bounds[sides]))
        self._bounds = bounds[sides] / np.maximum(1, np.abs(bounds[sides]))

        total = len(sides) + len(self._limits)
        row_of_side = np.full(2 * count, -1)
        row_of_side[sides] = np.arange(len(sides))
        rows, columns = model.jacobian_structure
        doubled = np.append(row_of_side[rows], row_of_side[count + rows])
        self._entries = np.flatnonzero(doubled >= 0) % max(len(rows), 1)
        self._entry_rows = doubled[doubled >= 0]
        block_rows, block_columns = np.indices((len(self._limits), size))
        self.jacobian_structure = (
            np.concatenate([self._entry_rows, len(sides) + block_rows.ravel(), np.arange(total)]),
            np.concatenate([columns[self._entries], block_columns.ravel(), np.full(total, size)]),
        )
        self.hessian_structure = model.hessian_structure
        self.solver_options = model.solver_options
        self.lower, self.upper = np.append(model.lower, 0.0), np.append(model.upper, np.inf)
        self.constraint_lower, self.constraint_upper = np.full(total, -np.inf), np.zeros(total)
        self.start = self.lift(model.variables(start))
        self.program = Program(
            Frame(np.zeros(1), np.ones(1)), np.ones(1), np.eye(1)[:0], np.empty(0)
        )

    def objectives(self, v: Vector) -> Vector:
        return v[-1:]

    def gradients(self, v: Vector) -> Matrix:
        return np.eye(1, len(v), len(v) - 1)

    def constraints(self, v: Vector) -> Vector:
        misses = self._factor * self._model.constraints(v[:-1])[self._source] - self._bounds
        if len(self._limits):
            y = self._frame.to_y(self._model.objectives(v[:-1]))
            misses = np.append(misses, self._rows @ y - self._limits)
        return misses - v[-1]

    def jacobian(self, v: Vector) -> Vector:
        values = self._factor[self._entry_rows] * self._model.jacobian(v[:-1])[self._entries]
        if len(self._limits):
            values = np.append(
                values, self._rows / self._frame.scale @ self._model.gradients(v[:-1])
            )
        return np.append(values, -np.ones(len(self.constraint_lower)))

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        on_sides, on_rows = np.split(multipliers, [len(self._source)])
        count = len(self._model.constraint_lower)
        on_constraints = np.bincount(self._source, on_sides * self._factor, count).astype(float)
        return self._model.hessian(v[:-1], on_rows @ self._rows / self._frame.scale, on_constraints)

    def variables(self, v: Vector) -> Variables:
        return self._model.variables(v[:-1])

    def lift(self, x: Variables) -> Vector:
        v = np.append(self._model.lift(x), 0.0)
        v[-1] = self.constraints(v).max(initial=0.0)
        return v
