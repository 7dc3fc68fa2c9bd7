"""A set of beams' terms, from the case. What sets have in common is kept for the next."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.radiotherapy.base import DoseFunction, Form
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.smoothness import roughness
from paretoq.problems.radiotherapy.regions import Region, Voxels
from paretoq.workers.models.radiotherapy.beams import BeamSet
from paretoq.workers.models.radiotherapy.gram import Moments
from paretoq.workers.models.radiotherapy.groups import QuadraticGroup, Source
from paretoq.workers.models.radiotherapy.influence import DENSE_FROM, TILE_ROWS, Influence
from paretoq.workers.models.radiotherapy.screened import KEPT_BYTES, ScreenedInfluence
from paretoq.workers.models.radiotherapy.terms import Terms

_STRETCH = 1, 1, 2  # beams mostly run across z, so a flat tile meets the fewest beamlets
_DENSE_ROWS = 2048  # at a time, in the product of two beams


class Loader:
    def __init__(
        self,
        case: Case,
        terms: Sequence[DoseFunction],
        voxels: dict[Region, Voxels],
        has_choices: bool,
        cache_bytes: float,
    ) -> None:
        self._case, self._terms, self._voxels = case, terms, voxels
        self._has_choices, self._room = has_choices, cache_bytes
        self._clustered: dict[Region, Voxels] = {}
        self._kept: dict[Any, tuple[Any, int]] = {}
        self._used = 0

    def beam(self, angles: Angles) -> Beam:
        """A phantom would compute it every time. A stored case only maps its file."""
        if (beam := self._recall(angles)) is None:
            beam = self._case.beam(angles)
            self._keep(angles, beam, _bytes(beam.dose) if self._case.beams is None else 0)
        return beam

    def can_keep(self, count: int, like: Beam) -> bool:
        """Whether so many beams stay at hand."""
        return self._case.beams is not None or 2 * count * _bytes(like.dose) < self._room

    def beam_set(self, key: Sequence[Angles]) -> BeamSet:
        return BeamSet([self.beam(angles) for angles in key], is_joined=not self._has_choices)

    def terms(self, key: Sequence[Angles], beams: BeamSet) -> tuple[Terms, dict[Region, Voxels]]:
        """With each region's voxels, in the order in which the terms have them."""
        sources, voxels = {}, {}
        for region in self._voxels:
            sources[region], voxels[region] = self._source(region, key, beams)
        terms = [t.over(voxels[t.region].volumes) if t.region else t for t in self._terms]
        layouts = [beam.layout for beam in beams.beams if beam.layout is not None]
        has_smoothness = any(term.region is None for term in terms)
        return Terms(terms, sources, roughness(layouts) if has_smoothness else None), voxels

    def _source(
        self, region: Region, key: Sequence[Angles], beams: BeamSet
    ) -> tuple[Source, Voxels]:
        voxels, terms = self._voxels[region], [t for t in self._terms if t.region == region]
        forms, count = {term.form for term in terms}, len(voxels.rows)
        has_squares = not forms.isdisjoint(QuadraticGroup.FORMS)
        if self._has_choices and forms <= {Form.MEAN, *QuadraticGroup.FORMS}:
            return self._moments(region, key, has_squares), voxels
        is_huge = beams.is_large and 8 * count * beams.beamlets > KEPT_BYTES
        is_screened = is_huge and Form.SMOOTH not in forms and min(t.side for t in terms) >= 0
        if beams.is_large and not is_huge and beams.density(voxels.rows) > DENSE_FROM:
            return Influence(beams.dense_rows(voxels.rows).T, voxels.volumes.shares(count)), voxels
        if (has_squares or not is_screened) and (geometry := self._case.geometry):
            if region not in self._clustered:
                self._clustered[region] = voxels.taken(_clustered(voxels.rows, geometry))
            voxels = self._clustered[region]
        if is_screened:
            return ScreenedInfluence(beams, voxels.rows, voxels.volumes.shares(count)), voxels
        if self._has_choices and not is_huge:
            matrix = hstack([self._part(angles, region, voxels) for angles in key], format="csr")
        else:
            matrix = beams.rows(voxels.rows)
        if not self._case.geometry:
            order = _by_reach(matrix)
            matrix, voxels = matrix[order], voxels.taken(order)
        return Influence(matrix, voxels.volumes.shares(count)), voxels

    def _moments(self, region: Region, key: Sequence[Angles], has_squares: bool) -> Moments:
        """A swap of one beam needs only that beam's products with the others."""
        voxels = self._voxels[region]
        shares, parts = voxels.volumes.shares(len(voxels.rows)), []
        for angles in key:
            if (mean_row := self._recall((angles, region, "mean"))) is None:
                mean_row = shares @ self._part(angles, region, voxels)
                self._keep((angles, region, "mean"), mean_row, mean_row.nbytes)
            parts.append(mean_row)
        starts = np.cumsum([0, *map(len, parts)])
        gram = np.zeros((starts[-1] * has_squares,) * 2)
        for i, j in combinations_with_replacement(range(len(key) * has_squares), 2):
            if (block := self._recall((key[j], key[i], region))) is None:
                pair = (self._part(key[k], region, voxels) for k in (j, i))
                block = _product(*pair, shares=shares)
                self._keep((key[j], key[i], region), block, block.nbytes)
            gram[starts[j] : starts[j + 1], starts[i] : starts[i + 1]] = block
        return Moments(np.concatenate(parts), gram)

    def _part(self, angles: Angles, region: Region, voxels: Voxels) -> csr_array:
        """One beam's rows of a region, whose voxels have one order for each use."""
        key = angles, region, voxels is self._voxels[region]
        if (part := self._recall(key)) is None:
            part = self.beam(angles).dose[voxels.rows].tocsr().astype(float, copy=False)
            self._keep(key, part, _bytes(part))
        return part

    def _recall(self, key: Any) -> Any:
        if key not in self._kept:
            return None
        self._kept[key] = self._kept.pop(key)
        return self._kept[key][0]

    def _keep(self, key: Any, value: Any, size: int) -> None:
        self._kept[key], self._used = (value, size), self._used + size
        while self._used > self._room and len(self._kept) > 1:
            self._used -= self._kept.pop(next(iter(self._kept)))[1]


def _bytes(matrix: Any) -> int:
    return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes


def _product(first: csr_array, second: csr_array, *, shares: Vector) -> Matrix:
    """firstᵀ·diag(shares)·second, over the voxels that both reach."""
    both = np.flatnonzero((np.diff(first.indptr) > 0) & (np.diff(second.indptr) > 0))
    total = np.zeros((first.shape[1], second.shape[1]))
    for start in range(0, len(both), _DENSE_ROWS):
        own = both[start : start + _DENSE_ROWS]
        total += first[own].T @ (shares[own, None] * second[own].toarray())
    return total


def _by_reach(matrix: csr_array) -> np.ndarray:
    """An order by the magnitude of the number of beamlets, so that faint voxels share tiles."""
    _, magnitudes = np.frexp(np.diff(matrix.indptr))
    return np.argsort(magnitudes.astype(np.int8), kind="stable")


def _clustered(rows: np.ndarray, geometry: Geometry) -> np.ndarray:
    """An order of the rows in which each tile is compact: that of the leaves of a k-d tree."""
    places = (geometry.centres(rows) * _STRETCH).T.copy()

    def ordered(own: np.ndarray) -> np.ndarray:
        if len(own) <= TILE_ROWS:
            return own
        points = places.take(own, axis=1)
        half = TILE_ROWS * max(1, round(len(own) / TILE_ROWS / 2))
        own = own[np.argsort(points[points.var(axis=1).argmax()], kind="stable")]
        return np.append(ordered(own[:half]), ordered(own[half:]))

    return ordered(np.arange(len(rows)))
