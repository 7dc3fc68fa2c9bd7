"""The Hessian of the Lagrangian, which is the dearest part of a step and changes little late on."""

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.gram import LaggingGram
from paretoq.workers.models.radiotherapy.hessian import Hessian
from paretoq.workers.models.radiotherapy.screened import AnyInfluence
from paretoq.workers.solvers.newton.point import Point, Standing

_NEGLIGIBLE = 0.1  # a term's Hessian is left out if it is at most this share of the barrier's
_STALE = 0.02  # a Hessian is used again until its weights have changed by this share
_FAST = 0.1  # and only while each step leaves at most this share of the residual
_FEW = 0.3  # of the beamlets: in so few, an exact Hessian takes no longer than refinement
_LAG = 5.0  # times the barrier's curvature along the fluence: what voxels that cross may add unseen


class Curvature:
    """The Hessian in the free beamlets is matrix − outerᵀ·outer, voxel rows included."""

    def __init__(self, precision: type) -> None:
        self.precision, self.may_lag = precision, True
        self._residual = np.inf
        self._last: tuple[Hessian, Matrix] | None = None

    def release(self) -> None:
        """Let go of the last matrix, and of the voxel rows that it holds."""
        self._last = None

    def times(self, change: Vector) -> Vector:
        """The last matrix's product with a vector in all the beamlets."""
        assert self._last is not None
        return self._last[0].times(change)

    @property
    def lack(self) -> Hessian | None:
        """What the last matrix leaves out."""
        return self._last[0].lack if self._last else None

    def at(self, point: Point, standing: Standing) -> tuple[Matrix, Matrix]:
        """The matrix, of which the lower triangle is valid, and `outer` in all the beamlets."""
        terms, free = point.form.terms, point.beamlets.free
        may_lag = self.may_lag and self.precision is np.float32
        hessian = Hessian(free, self.precision, _lagging(point) if may_lag else None)
        couplings = terms.add_hessian(point.v, _curved_weights(point, standing), hessian)
        if may_lag:
            _let_penalties_lag(point)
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


def _lagging(point: Point) -> dict[AnyInfluence, LaggingGram]:
    """Not in regions with voxel rows, whose weights change by factors in each step."""
    if len(point.beamlets.free) < _FEW * len(point.v):
        return {}
    exact = [block.source.group.influence for block in point.blocks]
    return {each: gram for each, gram in point.form.terms.lagging.items() if each not in exact}


def _let_penalties_lag(point: Point) -> None:
    weights = point.weights * point.form.is_smooth
    for each in point.form.terms.voxelwise:
        bend = 2 * weights[each.index] * each.term.parameter**2
        if bend > 0 and (running := each.group.running.get(each.term)):
            running.lag(_LAG * point.mu * point.count / bend)


def _curved_weights(point: Point, standing: Standing) -> Vector:
    """Those of the terms whose Hessian counts."""
    weights, beamlets = point.weights * point.form.is_smooth, point.beamlets
    shares = (standing.gradients[:, beamlets.free] / beamlets.lower.multiplier).max(axis=1)
    for i, term in enumerate(point.form.terms.order):
        if term.hessian_bound is not None:
            weights[i] *= abs(weights[i] * term.hessian_bound) * shares[i] > _NEGLIGIBLE
    return weights
