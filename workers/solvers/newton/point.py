"""The primal and dual variables, and how far they are from optimal."""

from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.workers.solvers.newton.beamlets import Beamlets
from paretoq.workers.solvers.newton.form import Form
from paretoq.workers.solvers.newton.pairs import Pairs
from paretoq.workers.solvers.newton.voxels import LevelRows, PenaltyRows, VoxelRows


@dataclass
class Point:
    """Slacks are variables of their own, so v need not be feasible before the end."""

    form: Form
    size: float
    """How much the Lagrangian changes if the fluence doubles: the scale of all errors."""
    v: Vector
    t: float
    beamlets: Beamlets
    rows: Pairs
    on_equations: Vector
    extremes: list[LevelRows]
    penalties: list[PenaltyRows]

    @property
    def blocks(self) -> list[VoxelRows]:
        return [*self.extremes, *self.penalties]

    @property
    def pairs(self) -> list[Pairs]:
        bounds = self.beamlets.lower, self.beamlets.upper
        return [*bounds, self.rows, *(block.pairs for block in self.blocks)]

    @property
    def count(self) -> float:
        """The duality gap on the central path, per unit of μ."""
        return sum(pairs.weight * len(pairs) for pairs in self.pairs)

    @property
    def mu(self) -> float:
        return sum(pairs.gap for pairs in self.pairs) / self.count

    @property
    def on_rows(self) -> Vector:
        return np.append(self.rows.multiplier, self.on_equations)

    @property
    def weights(self) -> Vector:
        """Of the terms in the Lagrangian."""
        return self.form.cost + self.on_rows @ self.form.rows

    def excess(self) -> Vector:
        """Of each row over its limit, with the levels in place of the extremes."""
        form = self.form
        extra = [block.level for block in self.extremes] + [self.t] * form.has_t
        return form.smooth_rows @ form.terms.values(self.v) + form.extra_rows @ extra - form.limits

    def update_voxels(self) -> None:
        mu, weights = self.mu, self.weights
        self.form.terms.keep_rows(self.v, weights * self.form.is_smooth)
        for extreme in self.extremes:
            extreme.update(self.v, mu)
        for penalty in self.penalties:
            penalty.update(self.v, weights[penalty.source.index], mu)


class Standing:
    """The errors at a point, over all voxels and beamlets, as `optimality.certify` finds them."""

    def __init__(self, point: Point) -> None:
        form, v = self._form, self._v = point.form, point.v
        self._on_rows, weights = point.on_rows, point.weights
        self.values, self.gradients = form.terms.values(v), form.terms.gradients(v)
        self.smooth_gradient = (weights * form.is_smooth) @ self.gradients
        self.force = self.smooth_gradient.copy()
        """The gradient of the Lagrangian that has voxel rows."""
        self.slopes, self._tangents = self.gradients.copy(), self.values.copy()
        """Of the terms, with each extreme as its rows' mean, weighted by their multipliers."""
        for block in point.blocks:
            force = block.force(block.multipliers)
            self.force += force
            if isinstance(block, LevelRows):
                slope = block.mean_slope(force)
                self.slopes[block.source.index] = slope
                self._tangents[block.source.index] = slope @ v
        self.gradient = weights @ self.slopes

        excess = form.excess(v)
        looseness = np.abs(self._on_rows * excess).sum() + weights @ (self.values - self._tangents)
        self.residual = looseness + form.loss(v, self.force)
        """What the Newton steps drive to zero."""
        self.gap = looseness + form.loss(v, self.gradient)
        if form.has_t:
            self.gap += abs(1 - self._on_rows @ form.steps)
        excess[form.inequalities :] = np.abs(excess[form.inequalities :])
        self.violation = excess.max(initial=0.0)

    def looks_infeasible(self) -> bool:
        """Whether a sum of the rows, weighted by their multipliers, is violated all around."""
        form = self._form
        on_hard = self._on_rows * (form.steps == 0)
        weights = on_hard @ form.rows
        excess = weights @ self._tangents - on_hard @ form.limits
        least = excess - form.loss(self._v, weights @ self.slopes)
        return bool(least > FEASIBILITY * np.abs(on_hard).sum())
