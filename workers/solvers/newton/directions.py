"""The optimality conditions linearized at a point, which give the Newton directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.solvers.newton.curvature import Curvature
from paretoq.workers.solvers.newton.pairs import Move
from paretoq.workers.solvers.newton.point import Point, Standing
from paretoq.workers.solvers.newton.system import System

_EQUATION_SOFTNESS = 1e-14  # lets equations repeat each other
_LOOSE = 1e30  # the softness of a row that is to be ignored
_ROUNDINGS = 100  # by which a gEUD's negative outer product is shrunk, to keep the sum definite

Aims = Sequence[Vector | float]
"""The slack·multiplier to aim at, for each of a point's `pairs`."""


@dataclass(frozen=True, eq=False)
class Direction:
    v: Vector
    extra: Vector
    on_rows: Vector
    moves: list[Move]
    """Of each of the point's `pairs`."""
    of_levels: list[Vector]
    """For each term with a level, the changes of its unknowns in the border."""


class Linearization:
    """Bounds and voxel rows are eliminated into the Hessian of the free beamlets.

    The border holds the extra variables, the rows' multipliers, an unknown for each gEUD's outer
    product, and those of the tail means, in this order. Raises `Singular`.
    """

    def __init__(
        self, point: Point, standing: Standing, curvature: Curvature, with_own_rows: bool = True
    ) -> None:
        """Without its own rows, the scalarization is a sum with the weights that it has now."""
        self._point = point
        form, free, gradients = point.form, point.beamlets.free, standing.gradients
        for block in point.blocks:
            block.linearize(point.v)
        matrix, outer = curvature.at(point, standing)
        self.curvatures, self._lack = matrix.diagonal().copy(), curvature.lack

        extras = len(form.extra_cost)
        self._extra, self._rows = slice(extras), slice(extras, extras + len(form.limits))
        border = np.vstack([np.zeros((extras, len(point.v))), form.smooth_rows @ gradients, outer])
        diagonal = np.full(len(border), 1 + _ROUNDINGS * float(np.finfo(matrix.dtype).eps))
        diagonal[self._rows] = -_EQUATION_SOFTNESS
        diagonal[extras : extras + len(point.rows)] = -point.rows.slack / point.rows.multiplier
        diagonal[self._extra] = 0.0 if with_own_rows else 1.0
        if not with_own_rows:
            diagonal[extras : extras + form.own_rows] = -_LOOSE
        self._places, count = [], len(border)
        for k, extreme in enumerate(point.extremes):
            self._places.append([k, *range(count, count := count + extreme.unknowns)])
        border = np.vstack([border, np.zeros((count - len(border), len(point.v)))])
        corner = np.diag(np.append(diagonal, np.zeros(count - len(diagonal))))
        for extreme, places in zip(point.extremes, self._places, strict=True):
            corner[places, places] = 0.0
            extreme.couple(border, corner, places)
        corner[self._rows, self._extra] = form.extra_rows
        corner[self._extra, self._rows] = form.extra_rows.T
        self.system = System(matrix, point.beamlets.stiffness(), border[:, free], corner)

        self._residuals = np.zeros(len(border))
        self._residuals[self._extra] = form.extra_cost + point.on_rows @ form.extra_rows
        self._residuals[self._rows] = point.excess()
        self._fall, self._gradient = -point.v, standing.smooth_gradient
        self._fall[free] = 0.0
        if self._fall.any():  # beamlets that are leaving go to zero, and the others make up for it
            self._gradient = self._gradient + curvature.times(self._fall)
            self._residuals += border @ self._fall

    def direction(self, aims: Aims, damping: float) -> Direction:
        """`damping` is a price on fluence, without which the barrier would inflate it for ever."""
        point, beamlets = self._point, self._point.beamlets
        lower_aim, upper_aim, row_aim, *voxel_aims = aims
        inequalities = slice(self._rows.start, self._rows.start + len(point.rows))
        gradient, border = self._gradient + damping, -self._residuals
        border[inequalities] -= row_aim / point.rows.multiplier
        for k, (block, aim) in enumerate(zip(point.blocks, voxel_aims, strict=True)):
            multipliers = block.push(aim)
            gradient += block.force(multipliers)
            if k < len(point.extremes):
                border[self._places[k]] += point.extremes[k].pulls(multipliers, aim)
        lag = point.v[beamlets.free] - beamlets.lower.slack
        repulsion = beamlets.repulsion(lower_aim - beamlets.lower.multiplier * lag, upper_aim)
        free_change, rest = self._solve(repulsion - gradient[beamlets.free], border)

        change = self._fall.copy()
        change[beamlets.free] = free_change
        moves = [
            beamlets.lower.by_slack(free_change + lag, lower_aim),
            beamlets.upper.by_slack(-free_change[: len(beamlets.upper)], upper_aim),
            point.rows.by_multiplier(rest[inequalities], row_aim),
        ]
        of_levels = [rest[places] for places in self._places]
        for k, (block, aim) in enumerate(zip(point.blocks, voxel_aims, strict=True)):
            own = of_levels[k] if k < len(of_levels) else rest[:0]
            moves.append(block.move(block.rise(change), own, aim))
        return Direction(change, rest[self._extra], rest[self._rows], moves, of_levels)

    def _solve(self, rhs: Vector, border: Vector) -> tuple[Vector, Vector]:
        """With a round of iterative refinement, if the matrix lags behind the Hessian."""
        found, free = self.system.solve(rhs, border), self._point.beamlets.free
        if self._lack is None:
            return found
        change = np.zeros(len(self._fall))
        change[free] = found[0]
        return self.system.solve(rhs - self._lack.times(change)[free], border)

    def compliances(self, gradients: Matrix) -> Vector:
        """How fast each of these linear functions falls as it is given weight."""
        rows, nothing = gradients[:, self._point.beamlets.free], np.zeros(len(self._residuals))
        return np.abs([row @ self.system.solve(row, nothing)[0] for row in rows])
