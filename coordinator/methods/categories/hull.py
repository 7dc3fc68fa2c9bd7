"""The convex hull of the points: interpolated solutions (Lemma 3.3) and the next weights."""

from collections.abc import Iterator

import numpy as np

from paretoq.coordinator.methods.categories.grid import TOLERANCE, Cell
from paretoq.coordinator.methods.categories.points_and_bounds import PointsAndBounds
from paretoq.core.geometry.lp import Gap, Inner
from paretoq.core.subproblem import Matrix, Mixture, Subproblem, Vector

_SEARCH_LPS = 24  # the most that one search for an interpolation solves in a large grid
_KEPT_FACETS = 1024
_FACING_CELLS = 64  # the most unknown cells whose facets compete for the next weights
_SMALL_GRID = 2048  # a larger one is sampled, to count the cells that a facet meets


class Hull:
    """A view of the points that only guides proposals, so it is never stored."""

    def __init__(self, known: PointsAndBounds) -> None:
        self._known, self._grid = known, known.grid
        self._inner = Inner(np.empty((0, len(self._grid.shape))))
        self._ids: list[int] = []
        self._seen = 0
        # Planes that support the hull. They show most cells to be outside it without an LP.
        self._normals, self._supports = np.empty((0, len(self._grid.shape))), np.empty(0)
        self._boxes = self._grid.boxes(_sample(np.arange(self._grid.size), _SMALL_GRID))

    def interpolation(self, positions: np.ndarray, open_cells: np.ndarray) -> Subproblem | None:
        """A mixture that attains the first possible of these cells, or a still better one."""
        if not self._catch_up() or not len(positions):
            return None
        corners = self._grid.boxes(positions)[1] - TOLERANCE
        untested = _depths(corners, self._normals, self._supports) <= 0
        for _ in range(_SEARCH_LPS if self._grid.size > _SMALL_GRID else len(positions)):
            if not untested.any():
                break
            first = untested.argmax()
            gap = self._inner.gap(corners[first])
            if gap.size < 0:
                return self._mixture(self._grid.cell(positions[first]), gap, open_cells)
            support = self._inner.support(gap.weights)
            self._normals = np.vstack([self._normals[-_KEPT_FACETS:], gap.weights])
            self._supports = np.append(self._supports[-_KEPT_FACETS:], support)
            untested &= _depths(corners, self._normals[-1:], self._supports[-1:]) <= 0
            untested[first] = False
        return None

    def normals(self, unknown: np.ndarray) -> Iterator[Vector]:
        """Of the facets that face an unknown cell, first those that meet the most cells."""
        if not self._catch_up():
            return
        corners = self._grid.boxes(_sample(np.flatnonzero(unknown), _FACING_CELLS))[1]
        gaps = map(self._inner.gap, corners)
        facets = {np.rint(gap.weights / TOLERANCE).tobytes(): gap for gap in gaps}
        for facet in sorted(facets.values(), key=self._cells_met, reverse=True):
            yield facet.weights

    def clearances(self, positions: np.ndarray) -> tuple[Vector, Vector]:
        """How far these cells' corners lie under the hull, at least, and over the nearest cut."""
        self._catch_up()
        corners, cuts = self._grid.boxes(positions)[1] - TOLERANCE, self._known.bounds.values
        cuts = cuts[np.isfinite(cuts["offset"])]
        totals = cuts["normal"].sum(axis=1)
        under_cuts = _depths(corners, cuts["normal"] / totals[:, None], cuts["offset"] / totals)
        return _depths(corners, self._normals, self._supports), -under_cuts

    def _catch_up(self) -> bool:
        """Take in the new points. False while there are none at all."""
        points = self._known.points.values
        new, self._seen = points[self._seen :], len(points)
        if len(new := new[new["extends_hull"]]):
            self._inner.add(new["y"])
            self._ids += new["id"].tolist()
            lowest = (self._normals @ new["y"].T).min(axis=1)
            self._supports = np.minimum(self._supports, lowest)
        return bool(self._ids)

    def _mixture(self, cell: Cell, gap: Gap, open_cells: np.ndarray) -> Subproblem:
        """Step to better cells within the hull, so that few mixtures end up dominated."""
        axes = [axis for axis, k in enumerate(cell) if k]
        while axes:
            axis = min(axes, key=lambda each: gap.weights[each])
            better = (*cell[:axis], cell[axis] - 1, *cell[axis + 1 :])
            corner = self._grid.corner(better) - TOLERANCE
            if open_cells[better] and (trial := self._inner.gap(corner)).size < 0:
                cell, gap = better, trial
            if cell != better or not cell[axis]:
                axes.remove(axis)
        used = np.flatnonzero(gap.shares)
        mixture = Mixture(tuple(self._ids[i] for i in used), gap.shares[used])
        return Subproblem(mixture, tag={"cell": cell, "expected": gap.nearest})

    def _cells_met(self, facet: Gap) -> int:
        """The cells that the facet's plane crosses within the facet's bounding box."""
        lower = np.maximum(self._boxes[0], facet.face.min(axis=0))
        upper = np.minimum(self._boxes[1], facet.face.max(axis=0))
        height = facet.weights @ facet.nearest
        crossed = (lower @ facet.weights <= height + TOLERANCE) & (
            upper @ facet.weights >= height - TOLERANCE
        )
        return int(np.count_nonzero(crossed & (lower <= upper).all(axis=1)))


def _depths(corners: Matrix, normals: Matrix, offsets: Vector) -> Vector:
    """Per corner, the most by which it lies under one of the planes, with 0·∞ = 0."""
    is_open = np.isinf(corners)
    depths = offsets - np.where(is_open, 0.0, corners) @ normals.T
    if is_open.any():
        depths[is_open.astype(float) @ normals.T > 0] = -np.inf
    return depths.max(axis=1, initial=-np.inf)


def _sample(positions: np.ndarray, most: int) -> np.ndarray:
    if len(positions) <= most:
        return positions
    return np.random.default_rng(0).choice(positions, most, replace=False)
