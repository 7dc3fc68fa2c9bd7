"""A large region of which only some voxels matter at a time, such as the hot ones of the body.

Their rows are kept dense. The other voxels' doses are bounded from above, which mostly shows that
they still do not matter. Otherwise the dose is computed from the beams' own matrices.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.beams import BeamSet
from paretoq.workers.models.radiotherapy.influence import Influence, add_rows
from paretoq.workers.models.radiotherapy.row_cache import RowCache

KEPT_BYTES = 360 * 2**20

_CHUNK_BYTES = 2**26
_STREAMED = 20_000  # rows at a time, where a sum needs them all
_PASS = 2  # a pass that copies rows takes so many times as long as a product
_ROUNDING = 1e-15
_MARGIN = 1.35  # so many rows are kept for each that is needed
_STALE = 1.3  # and they are sifted once there are so many times more
_LOYALTY = 1.05  # a voxel with a row ranks as if its dose were so many times higher
_DOUBT = 0.02  # the share of its bound by which an estimate is likely to be off, at most


class ScreenedInfluence:
    """It stands in for an `Influence`."""

    def __init__(
        self, beams: BeamSet, rows: np.ndarray, shares: Vector, used: np.ndarray | None = None
    ) -> None:
        """`used` marks the beamlets that it is a function of."""
        self._beams, self._rows, self.shares = beams, rows, shares
        self._used = np.ones(beams.beamlets, bool) if used is None else used
        self.voxels, self.beamlets = len(rows), int(self._used.sum())
        self._cache = RowCache(beams, rows, self._used, KEPT_BYTES // (8 * max(self.beamlets, 1)))
        self._exact: tuple[Vector, Vector] | None = None
        self._latest = np.zeros(self.beamlets), np.zeros(self.voxels)
        self.nbytes = KEPT_BYTES
        self.peaks = np.empty(0, int)
        self.is_trusting = False
        """Whether a likely ceiling on the other voxels' doses will do in place of a sure one."""

    def restricted(self, used: np.ndarray) -> "ScreenedInfluence":
        return ScreenedInfluence(self._beams, self._rows, self.shares, used)

    @cached_property
    def mean_row(self) -> Vector:
        return self.back_project(self.shares)

    def dose(self, fluence: Vector) -> Vector:
        self._exact = self._latest = fluence, self._product(fluence)
        return self._exact[1]

    def dose_in(self, fluence: Vector, voxels: np.ndarray) -> Vector:
        if (self._cache.places[voxels] < 0).any():
            return self._product(fluence)
        dose = np.zeros(self.voxels)
        for own, rows in self._cache.parts():
            if voxels[own].any():
                dose[own] = rows @ fluence
        return dose

    def dose_for(self, fluence: Vector, values: Callable[[Vector], list[float]]) -> Vector:
        """Exact wherever these monotone values depend on it, and an estimate elsewhere."""
        if self._exact is None or not self._exact[0].any():
            return self.dose(fluence)
        known, dose = self._exact
        factor = (known @ fluence) / (known @ known)
        change = self._whole(fluence - factor * known)
        if np.abs(change).max() <= _ROUNDING * fluence.max():
            self._latest = fluence, factor * dose
            return self._latest[1]
        estimate, ceiling = (factor * dose + e.take(self._rows) for e in self._beams.rise(change))
        if self.is_trusting:
            ceiling = estimate + _DOUBT * np.maximum(ceiling - estimate, 0.0)
        floor = np.zeros(self.voxels)
        for own, rows in self._cache.parts():
            ceiling[own] = floor[own] = rows @ fluence
            if len(own) and values(floor) == values(ceiling):
                self._latest = fluence, estimate.clip(floor, ceiling)
                return self._latest[1]
        return self.dose(fluence)

    def back_project(self, values: Vector) -> Vector:
        lacking = np.flatnonzero((values != 0) & (self._cache.places < 0))
        if len(lacking) and not self._beams.are_few(_PASS * len(lacking)):
            return self._beams.back_project(self._spread(values))[self._used]
        total = values[lacking] @ self._dense(lacking)
        for own, rows in self._cache.parts():
            if values[own].any():
                total += values[own] @ rows
        return total

    def back_project_all(self, rows: list[Vector]) -> Matrix:
        return np.array([self.back_project(values) for values in rows])

    def rough_dose(self, change: Vector) -> Vector:
        return self._beams.rise(self._whole(change))[0].take(self._rows)

    def rough_back_project(self, values: Vector) -> Vector:
        return self._beams.rough_back_project(self._spread(values))[self._used]

    def keep(self, needed: np.ndarray) -> None:
        """Keep the rows of these voxels, as far as there is room, and of the next hottest."""
        count = min(int(_MARGIN * len(needed)) + self.beamlets // 4 + 1, self._cache.room)
        cache, (fluence, dose) = self._cache, self._latest
        if np.isin(needed, cache.in_use).all() and len(cache.in_use) <= _STALE * count:
            return
        ranks, was_in_use = dose.copy(), cache.in_use.copy()
        ranks[cache.places >= 0] *= _LOYALTY
        ranks[needed] += ranks.max() + 1
        cache.use(count, ranks)
        new = np.setdiff1d(cache.in_use, was_in_use)
        if len(new) and self._latest is not self._exact:  # the caller has this very array
            dose[cache.in_use] = cache.parts()[0][1] @ fluence

    def part(self, voxels: np.ndarray) -> Influence:
        self.keep(voxels)
        return Influence(self._dense(voxels))

    def rows(self, voxels: np.ndarray) -> Matrix:
        self.keep(voxels)
        return self._dense(voxels)

    def add_gram(self, total: Matrix, weights: Vector, beamlets: np.ndarray) -> None:
        voxels, cache = np.flatnonzero(weights), self._cache
        held, others = voxels[cache.places[voxels] >= 0], voxels[cache.places[voxels] < 0]
        add_rows(total, cache.matrix, cache.places[held], weights[held], beamlets)
        is_many = len(others) > cache.room
        most = _STREAMED if is_many else max(_CHUNK_BYTES // (8 * self.beamlets), 1)
        for first in range(0, len(others), most):
            own = others[first : first + most]
            if is_many:
                part = Influence(self._beams.rows(self._rows[own])).restricted(self._used)
                part.add_gram(total, weights[own], beamlets)
            else:
                add_rows(total, self._dense(own), np.arange(len(own)), weights[own], beamlets)

    def _product(self, fluence: Vector) -> Vector:
        return self._beams.dose(self._whole(fluence)).take(self._rows)

    def _whole(self, fluence: Vector) -> Vector:
        whole = np.zeros(len(self._used))
        whole[self._used] = fluence
        return whole

    def _spread(self, values: Vector) -> Vector:
        spread = np.zeros(self._beams.voxels)
        spread[self._rows] = values
        return spread

    def _dense(self, voxels: np.ndarray) -> Matrix:
        places = self._cache.places[voxels]
        if (places < 0).all():
            rows = np.empty((len(voxels), self.beamlets))
        else:
            rows = self._cache.matrix[np.maximum(places, 0)]
        if len(lacking := np.flatnonzero(places < 0)):
            self._cache.read(voxels[lacking], rows, lacking)
        return rows


AnyInfluence = Influence | ScreenedInfluence
