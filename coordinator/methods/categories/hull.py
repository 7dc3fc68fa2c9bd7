"""The convex hull of the points: interpolated solutions (Lemma 3.3) and the next weights."""

from collections.abc import Iterator

import numpy as np

from paretoq.coordinator.methods.categories.evidence import Evidence
from paretoq.coordinator.methods.categories.grid import TOLERANCE, Cell
from paretoq.coordinator.methods.geometry.lp import Gap, Inner
from paretoq.subproblem import Matrix, Mixture, Subproblem, Vector

_SEARCH_LPS = 64  # the most facets that one search looks at
_COUNTED_CELLS = 2048  # a larger grid is sampled when the cells that a facet meets are counted


class Hull:
    """A view of the evidence that only guides proposals, so it is never stored."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._grid = evidence, evidence.grid
        self._inner = Inner(np.empty((0, len(self._grid.shape))))
        self._ids: list[int] = []
        self._seen = 0
        self._outside = np.zeros(self._grid.size, bool)
        self._boxes = self._grid.boxes(_sample(np.arange(self._grid.size), _COUNTED_CELLS))

    def interpolation(self, positions: np.ndarray, open_cells: np.ndarray) -> Subproblem | None:
        """A mixture that attains the first possible of these cells, or a still better one."""
        if not self._catch_up() or not len(positions):
            return None
        corners = self._grid.boxes(positions)[1] - TOLERANCE
        for _ in range(_SEARCH_LPS):
            untested = np.flatnonzero(~self._outside[positions])
            if not len(untested):
                break
            first = untested[0]
            gap = self._inner.gap(corners[first])
            if gap.size < 0:
                return self._mixture(self._grid.cell(positions[first]), gap, open_cells)
            self._outside[positions[first]] = True
            self._outside[positions[self._under(gap, corners)]] = True
        return None

    def normals(self, unknown: np.ndarray) -> Iterator[Vector]:
        """Of the facets that face an unknown cell, first those that meet the most cells."""
        if not self._catch_up():
            return
        corners = self._grid.boxes(_sample(np.flatnonzero(unknown), _SEARCH_LPS))[1]
        gaps = map(self._inner.gap, corners)
        facets = {np.rint(gap.weights / TOLERANCE).tobytes(): gap for gap in gaps}
        for facet in sorted(facets.values(), key=self._cells_met, reverse=True):
            yield facet.weights

    def clearances(self, positions: np.ndarray) -> tuple[Vector, Vector]:
        """How far these cells' corners lie under the hull, and how far over the nearest cut."""
        self._catch_up()
        corners, cuts = self._grid.boxes(positions)[1], self._evidence.bounds.rows
        cuts = cuts[np.isfinite(cuts["offset"])]
        normals, is_open = cuts["normal"].T, np.isinf(corners)
        slack = np.where(is_open, 0.0, corners) @ normals - cuts["offset"]
        slack[is_open @ (normals > 0)] = np.inf
        over_cuts = (slack / normals.sum(axis=0)).min(axis=1, initial=np.inf)
        return np.array([self._inner.gap(corner).size for corner in corners]), over_cuts

    def _catch_up(self) -> bool:
        """Take in the new points. False while there are none at all."""
        points = self._evidence.points.rows
        new, self._seen = points[self._seen :], len(points)
        if len(new := new[new["extends_hull"]]):
            self._inner.add(new["y"])
            self._ids += new["id"].tolist()
            self._outside[:] = False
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

    def _under(self, facet: Gap, corners: Matrix) -> np.ndarray:
        return _heights(corners, facet.weights) < self._inner.support(facet.weights)

    def _cells_met(self, facet: Gap) -> int:
        """The cells that the facet's plane crosses within the facet's bounding box."""
        lower = np.maximum(self._boxes[0], facet.face.min(axis=0))
        upper = np.minimum(self._boxes[1], facet.face.max(axis=0))
        height = facet.weights @ facet.nearest
        crossed = (lower @ facet.weights <= height + TOLERANCE) & (
            upper @ facet.weights >= height - TOLERANCE
        )
        return int(np.count_nonzero(crossed & (lower <= upper).all(axis=1)))


def _heights(corners: Matrix, weights: Vector) -> Vector:
    used = weights > 0
    return corners[:, used] @ weights[used]


def _sample(positions: np.ndarray, most: int) -> np.ndarray:
    if len(positions) <= most:
        return positions
    return np.random.default_rng(0).choice(positions, most, replace=False)
