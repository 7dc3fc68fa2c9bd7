"""The Hessian of the Lagrangian, which is the dearest part of a step and changes little late on."""

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.solvers.newton.point import Point, Standing

_NEGLIGIBLE = 0.1  # a term's Hessian is left out if it is at most this share of the barrier's
_STALE = 0.02  # a Hessian is used again until its weights have changed by this share
_FAST = 0.1  # and only while each step leaves at most this share of the residual


class Curvature:
    """The Hessian in the free beamlets is matrix − outerᵀ·outer, voxel rows included."""

    def __init__(self, precision: type) -> None:
        self.precision = precision
        self._residual = np.inf
        self._last: tuple[Hessian, Matrix] | None = None

    def release(self) -> None:
        """Let go of the last matrix, and of the voxel rows that it holds."""
        self._last = None

    def times(self, change: Vector) -> Vector:
        """The last matrix's product with a vector in all the beamlets."""
        assert self._last is not None
        return self._last[0].times(change)

    def at(self, point: Point, standing: Standing) -> tuple[Matrix, Matrix]:
        """The matrix, of which the lower triangle is valid, and `outer` in all the beamlets."""
        terms, free = point.form.terms, point.beamlets.free
        hessian = Hessian(free, self.precision)
        couplings = terms.add_hessian(point.v, _curved_weights(point, standing), hessian)
        for block in point.blocks:
            hessian.add(block.influence, terms.unit**2 * block.stiffness)

        is_fast = standing.residual < _FAST * self._residual
        self._residual = standing.residual
        if self._last and is_fast and not point.blocks:
            last, outer = self._last
            if last.covers(hessian, _STALE):
                return last.part(free), outer
        coupled = np.flatnonzero(couplings)
        outer = np.sqrt(-couplings[coupled, None]) * standing.gradients[coupled]
        self._last = hessian, outer
        return hessian.matrix, outer


def _curved_weights(point: Point, standing: Standing) -> Vector:
    """Those of the terms whose Hessian counts."""
    weights, beamlets = point.weights * point.form.is_smooth, point.beamlets
    shares = (standing.gradients[:, beamlets.free] / beamlets.lower.multiplier).max(axis=1)
    for i, term in enumerate(point.form.terms.order):
        if term.hessian_bound is not None:
            weights[i] *= abs(weights[i] * term.hessian_bound) * shares[i] > _NEGLIGIBLE
    return weights
