"""A program on a dose model, as the Newton method sees it.

minimize    cost·T(v) + t
subject to  rows·T(v) − steps·t ≤ limits   (= after the first `inequalities`),   0 ≤ v ≤ upper

T holds the model's terms. The method has *extra* variables: a level that stands in the place of
each `max`, `min` and tail mean, and then t, if the program has steps.
"""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.solvers.program import Program


class Form:
    """A constraint's row is relative to max(1, |bound|), as in the test for feasibility."""

    def __init__(self, model: DoseModel, program: Program, is_careful: bool = False) -> None:
        """Unless it `is_careful`, penalties in many beamlets are taken as smooth, without rows."""
        self.upper = float(model.upper[0])
        lower, upper = model.constraint_lower, model.constraint_upper
        self._source = np.argsort(lower == upper, kind="stable")
        bounds = np.where(np.isfinite(upper), upper, lower)[self._source]
        sides = np.where(np.isfinite(upper), 1, -1)[self._source]
        self._factor = sides / np.maximum(1, np.abs(bounds))

        self.on_y = model.objective_weights / program.frame.scale[:, None]
        """y = on_y·T + a constant."""
        own_rows = self._factor[:, None] * model.constraint_weights[self._source]
        self.cost = program.cost @ self.on_y
        self.rows = np.vstack([program.rows @ self.on_y, own_rows])
        limits = program.limits - program.rows @ program.frame.to_y(model.constants)
        self.limits = np.append(limits, self._factor * bounds)
        self.own_rows = len(limits)
        """The first rows are the program's own, and the others the model's constraints."""
        self.steps = np.zeros(len(self.limits))
        self.has_t = program.steps is not None
        if program.steps is not None:
            self.steps[: len(limits)] = program.steps
        self.inequalities = len(self.limits) - int(np.sum(lower == upper))

        weights, self.all_terms = np.vstack([self.cost, self.rows]), model.terms
        self.is_needed = np.count_nonzero(weights, axis=0) > 0
        self.terms = model.terms.only(self.is_needed)
        bends = weights * [term.curvature or 0 for term in self.terms.order]
        self.is_convex = bool(bends.min() >= 0 and not bends[1 + self.inequalities :].any())
        kinked = [each for each in self.terms.voxelwise if bends[:, each.index].any()]
        self.voxelwise = [e for e in kinked if is_careful or e.term not in e.group.running]
        """The terms that get a row for each voxel that matters."""
        self.is_careful = len(self.voxelwise) == len(kinked)
        self.is_smooth = np.ones(len(self.cost), bool)
        self.is_smooth[[each.index for each in self.voxelwise]] = False
        extremes = [each.index for each in self.voxelwise if each.term.has_level]
        self.extra_cost, self.extra_rows = bends[0, extremes], bends[1:, extremes]
        if self.has_t:
            self.extra_cost = np.append(self.extra_cost, 1.0)
            self.extra_rows = np.column_stack([self.extra_rows, -self.steps])
        self.smooth_rows = self.rows.copy()
        self.smooth_rows[:, extremes] = 0.0

    def has_sharp_kinks(self, v: Vector) -> bool:
        """Whether a penalty that is taken as smooth counts fewer voxels than there are beamlets."""
        return any(
            0 < np.sum(self.terms.heights(v, each) > each.sign * each.term.parameter) < len(v)
            for each in self.terms.voxelwise
            if self.is_needed[each.index] and self.is_smooth[each.index]
        )

    def least_t(self, v: Vector) -> float:
        excess, soft = self.rows @ self.terms.values(v) - self.limits, self.steps > 0
        return float(np.max(excess[soft] / self.steps[soft])) if soft.any() else 0.0

    def excess(self, v: Vector) -> Vector:
        """Of each row over its limit, at the least t."""
        return self.rows @ self.terms.values(v) - self.limits - self.steps * self.least_t(v)

    def loss(self, v: Vector, gradient: Vector) -> float:
        """What a tangent at v can lose, within the bounds and the radius that `certify` allows."""
        room = np.where(gradient > 0, v, np.minimum(self.upper - v, np.maximum(1, v)))
        return float(np.abs(gradient) @ room)

    def joined(self, multipliers: dict[str, Vector]) -> Vector:
        """The multipliers of the rows, from those of an `Iterate`."""
        on_constraints = multipliers["constraints"][self._source] / self._factor
        return np.append(multipliers["rows"], on_constraints)

    def parted(self, on_rows: Vector) -> dict[str, Vector]:
        """The inverse of `joined`."""
        count = self.own_rows
        on_constraints = np.empty(len(self._source))
        on_constraints[self._source] = on_rows[count:] * self._factor
        return {"rows": on_rows[:count], "constraints": on_constraints}
