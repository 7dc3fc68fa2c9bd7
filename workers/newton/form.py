"""A program on a dose model, as the Newton method sees it.

minimize    cost·T(v) + extra_cost·w
subject to  rows·T(v) + extra_rows·w ≤ limits   (= in the last rows),   0 ≤ v ≤ upper,
            sign·dose ≤ w[k] in every voxel of the k-th extreme

T holds the smooth terms. The extra variables w stand for each `max` and `min`, and then for t.
"""

import numpy as np

from paretoq.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.program import Program


class Form:
    """A constraint's row is relative to max(1, |bound|), as in the test for feasibility."""

    def __init__(self, model: DoseModel, program: Program) -> None:
        self.model, self.program, self.terms = model, program, model.terms
        lower, upper = model.constraint_lower, model.constraint_upper
        self._source = np.argsort(lower == upper, kind="stable")
        bounds = np.where(np.isfinite(upper), upper, lower)[self._source]
        self._factor = np.where(np.isfinite(upper), 1, -1)[self._source] / np.maximum(
            1, abs(bounds)
        )

        on_y = model.objective_weights / program.frame.scale[:, None]
        self.on_y = on_y
        own_rows = self._factor[:, None] * model.constraint_weights[self._source]
        self.cost = program.cost @ on_y
        self.rows = np.vstack([program.rows @ on_y, own_rows])
        limits = program.limits - program.rows @ program.frame.to_y(model.constants)
        self.limits = np.append(limits, self._factor * bounds)
        self.inequalities = len(self.limits) - int(np.sum(lower == upper))
        self.hard = np.append(program.hard, np.ones(len(bounds), bool))

        curvatures = np.array([term.curvature for term in self.terms.order])
        weights = np.vstack([self.cost, self.rows]) * curvatures
        self.is_convex = weights.min() >= 0 and not weights[1 + self.inequalities :].any()

        self.extremes = [each for each in self.terms.extremes if weights[:, each.index].any()]
        kinked = [each.index for each in self.extremes]
        self.extra_cost, self.extra_rows = weights[0, kinked], weights[1:, kinked]
        self.cost[kinked] = self.rows[:, kinked] = 0.0
        if program.steps is not None:
            self.extra_cost = np.append(self.extra_cost, 1.0)
            steps = np.append(program.steps, np.zeros(len(bounds)))
            self.extra_rows = np.column_stack([self.extra_rows, -steps])

    def excess(self, v: Vector, extra: Vector) -> Vector:
        """By how much each row exceeds its limit."""
        return self.rows @ self.terms.values(v) + self.extra_rows @ extra - self.limits

    def jacobian(self, v: Vector) -> Matrix:
        return self.rows @ self.terms.gradients(v)

    def joined(self, multipliers: dict[str, Vector]) -> Vector:
        """The multipliers of the rows, from those of an `Iterate`."""
        on_constraints = multipliers["constraints"][self._source] / self._factor
        return np.append(multipliers["rows"], on_constraints)

    def parted(self, on_rows: Vector) -> dict[str, Vector]:
        """The inverse of `joined`."""
        count = len(self.program.limits)
        on_constraints = np.empty(len(self._source))
        on_constraints[self._source] = on_rows[count:] * self._factor
        return {"rows": on_rows[:count], "constraints": on_constraints}


def suits(model: DoseModel, program: Program) -> bool:
    """Whether the program is convex as it stands."""
    return bool(not model.terms.extremes and Form(model, program).is_convex)
