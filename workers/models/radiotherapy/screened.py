"""A large region of which only some voxels matter at a time, such as the hot ones of the body.

Their rows are kept dense. The other voxels' doses are bounded from above, which mostly shows that
they still do not matter. Otherwise the dose is computed from the beams' own matrices.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.beams import BeamSet
from paretoq.workers.models.radiotherapy.influence import Influence, add_outer

KEPT_BYTES = 300 * 2**20

_CHUNK_BYTES = 2**27
_STREAMED = 20_000  # rows at a time, where a sum needs them all
_MARGIN = 1.35  # so many rows are kept for each that is needed
_STALE = 1.3  # and they are sifted once there are so many times more


class ScreenedInfluence:
    """It stands in for an `Influence`."""

    def __init__(
        self, beams: BeamSet, rows: np.ndarray, shares: Vector, used: np.ndarray | None = None
    ) -> None:
        """`used` marks the beamlets that it is a function of."""
        self._beams, self._rows, self.shares = beams, rows, shares
        self._used = np.ones(beams.beamlets, bool) if used is None else used
        self.voxels, self.beamlets = len(rows), int(self._used.sum())
        self.is_kept = np.zeros(self.voxels, bool)
        self._chunks: list[tuple[np.ndarray, Matrix]] = []
        """Voxels, and beamlets × those voxels."""
        self._room = KEPT_BYTES // (8 * max(self.beamlets, 1))
        self._exact: tuple[Vector, Vector] | None = None
        self._latest: tuple[Vector, Vector] | None = None
        self.nbytes = KEPT_BYTES
        self.peaks = np.empty(0, int)

    def restricted(self, used: np.ndarray) -> "ScreenedInfluence":
        return ScreenedInfluence(self._beams, self._rows, self.shares, used)

    @cached_property
    def mean_row(self) -> Vector:
        return self.back_project(self.shares)

    def dose(self, fluence: Vector) -> Vector:
        self._exact = self._latest = fluence, self._product(fluence)
        return self._exact[1]

    def dose_in(self, fluence: Vector, voxels: np.ndarray) -> Vector:
        if not self.is_kept[voxels].all():
            return self._product(fluence)
        dose = np.zeros(self.voxels)
        for own, block in self._chunks:
            dose[own] = fluence @ block
        return dose

    def ceiling(self, fluence: Vector) -> Vector | None:
        """The dose where rows are kept, and no less than it elsewhere. None if none are kept."""
        if self._exact is None or not self._chunks:
            return None
        known, dose = self._exact
        ceiling = dose + self._beams.rise(self._whole(fluence - known)).take(self._rows)
        for voxels, block in self._chunks:
            ceiling[voxels] = fluence @ block
        self._latest = fluence, ceiling
        return ceiling

    def back_project(self, values: Vector) -> Vector:
        if not values[~self.is_kept].any():
            total = np.zeros(self.beamlets)
            for voxels, block in self._chunks:
                if (own := values[voxels]).any():
                    total += block @ own
            return total
        spread = np.zeros(self._beams.voxels)
        spread[self._rows] = values
        return self._beams.back_project(spread)[self._used]

    def back_project_all(self, rows: list[Vector]) -> Matrix:
        return np.array([self.back_project(values) for values in rows])

    def keep(self, needed: np.ndarray) -> None:
        """Keep the rows of these voxels, as far as there is room, and of the next hottest."""
        if self.is_kept[needed].all() and self.is_kept.sum() <= _STALE * self._wanted(needed):
            return
        assert self._latest is not None
        fluence, dose = self._latest
        ranks, count = dose.copy(), self._wanted(needed)
        ranks[needed] += ranks.max()
        wanted = np.zeros(self.voxels, bool)
        wanted[np.argpartition(-ranks, count - 1)[:count]] = True
        if (wanted | self.is_kept).sum() > min(_STALE * count, self._room):
            self._sift(wanted)
        for voxels, block in self._fetched(np.flatnonzero(wanted & ~self.is_kept)):
            self._chunks.append((voxels, block))
            self.is_kept[voxels], dose[voxels] = True, fluence @ block

    def part(self, voxels: np.ndarray) -> Influence:
        block = np.empty((self.beamlets, len(voxels)))
        self.keep(voxels)
        for own, rows in self._blocks(voxels):
            block[:, np.searchsorted(voxels, own)] = rows
        return Influence(block.T)

    def rows(self, voxels: np.ndarray) -> Matrix:
        return self.part(voxels).rows(np.arange(len(voxels)))

    def add_gram(self, total: Matrix, weights: Vector, beamlets: np.ndarray) -> None:
        voxels = np.flatnonzero(weights)
        if len(voxels) <= 2 * self._room:
            for own, block in chain(self._chunks, self._fetched(voxels[~self.is_kept[voxels]])):
                add_outer(total, block, weights[own], beamlets)
            return
        for own in np.array_split(voxels, len(voxels) // _STREAMED + 1):
            part = Influence(self._beams.rows(self._rows[own])).restricted(self._used)
            part.add_gram(total, weights[own], beamlets)

    def _wanted(self, needed: np.ndarray) -> int:
        return max(min(int(_MARGIN * len(needed)) + self.beamlets // 4, self._room, self.voxels), 1)

    def _product(self, fluence: Vector) -> Vector:
        return self._beams.dose(self._whole(fluence)).take(self._rows)

    def _whole(self, fluence: Vector) -> Vector:
        whole = np.zeros(len(self._used))
        whole[self._used] = fluence
        return whole

    def _blocks(self, voxels: np.ndarray) -> Iterator[tuple[np.ndarray, Matrix]]:
        """The rows of these voxels, in pieces."""
        is_asked = np.zeros(self.voxels, bool)
        is_asked[voxels] = True
        for own, block in self._chunks:
            if len(places := np.flatnonzero(is_asked[own])):
                yield own[places], block if len(places) == len(own) else block.take(places, axis=1)
        yield from self._fetched(voxels[~self.is_kept[voxels]])

    def _fetched(self, voxels: np.ndarray) -> Iterator[tuple[np.ndarray, Matrix]]:
        most = max(_CHUNK_BYTES // (8 * len(self._used)), 1)
        for first in range(0, len(voxels), most):
            own = voxels[first : first + most]
            own = own[np.argsort(self._rows[own])]
            block = self._beams.dense_rows(self._rows[own])
            yield own, block if self._used.all() else block[self._used]

    def _sift(self, wanted: np.ndarray) -> None:
        self.is_kept &= wanted
        for _ in range(len(self._chunks)):
            voxels, block = self._chunks.pop(0)
            if len(places := np.flatnonzero(wanted[voxels])):
                self._chunks.append((voxels[places], block.take(places, axis=1)))


AnyInfluence = Influence | ScreenedInfluence
