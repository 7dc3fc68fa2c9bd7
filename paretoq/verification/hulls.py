"""Whether convex combinations of points cover all that the cuts leave possible.

Both the region's vertices and a hull's facets are the edges of a cone, found by the plain double
description method. Nothing here shares code with the methods' own geometry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.verification.region import Hole, Region

_JITTER = 1e-9  # keeps more planes than needed from meeting in one edge
_BATCH = 2**22  # entries of an array of all pairs


class TooLarge(Exception):
    """A cone has more edges than were allowed."""


@dataclass(frozen=True, eq=False)
class Cone:
    """A pointed cone in the positive orthant, each of whose edges lies on equally many planes."""

    edges: Matrix
    planes: np.ndarray
    """Per edge, the numbers of those planes."""

    @classmethod
    def bounded_by(cls, rows: Matrix, most: float) -> "Cone":
        """The x ≥ 0 with rows·x ≥ 0."""
        size = rows.shape[1]
        cone = cls(np.eye(size), np.array([np.delete(np.arange(size), i) for i in range(size)]))
        for row in rows:
            cone = cone.clipped(row)
            if len(cone.edges) > most:
                raise TooLarge
        return cone

    def clipped(self, row: Vector) -> Self:
        """The part with row·x ≥ 0. Two edges span a face if they share all planes but one."""
        heights = self.edges @ row
        kept, lost = np.flatnonzero(heights >= 0), np.flatnonzero(heights < 0)
        if not len(lost):
            return self
        common = self.planes.shape[1] - 1
        involved = np.unique(self.planes[lost])
        near = kept[np.isin(self.planes[kept], involved).sum(axis=1) >= common]
        near_on, lost_on = (self._incidence(rows, involved) for rows in (near, lost))
        inside, outside = np.nonzero(near_on @ lost_on.T == common)
        inside, outside = near[inside], lost[outside]
        new = heights[inside, None] * self.edges[outside]
        new -= heights[outside, None] * self.edges[inside]
        shared = (self.planes[inside, :, None] == self.planes[outside, None, :]).any(axis=2)
        planes = np.where(shared, self.planes[inside], self.planes.max() + 1)
        return type(self)(
            np.vstack([self.edges[kept], new / new.sum(axis=1, keepdims=True)]),
            np.vstack([self.planes[kept], planes]),
        )

    def faces(self) -> Iterator[Self]:
        for plane in np.unique(self.planes):
            on_it = (self.planes == plane).any(axis=1)
            yield type(self)(self.edges[on_it], self.planes[on_it])

    def _incidence(self, rows: np.ndarray, planes: np.ndarray) -> Matrix:
        incidence = np.zeros((len(rows), self.planes.max() + 1), np.float32)
        np.put_along_axis(incidence, self.planes[rows], 1.0, axis=1)
        return incidence[:, planes]


@dataclass(frozen=True, eq=False)
class Hull:
    """What some convex combination of the points dominates: weights·y ≥ levels."""

    weights: Matrix
    levels: Vector

    @classmethod
    def of(cls, points: Matrix, most: float = np.inf) -> Self:
        """A facet is an extreme (w, r) ≥ 0 with w·(p − first point) + r ≥ 0 for all points p."""
        spokes = (points - points[0] + _jitter(points.shape))[1:]
        cone = Cone.bounded_by(np.column_stack([spokes, np.ones(len(spokes))]), most)
        weights = cone.edges[:, :-1]
        weights = weights[weights.any(axis=1)]
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(weights, (weights @ points.T).min(axis=1))

    def gaps(self, places: Matrix) -> Vector:
        """Per row, by how much the best combination is worse."""
        batches = np.array_split(places, len(places) * len(self.levels) // _BATCH + 1)
        return np.concatenate([(self.levels - b @ self.weights.T).max(axis=1) for b in batches])


def ideal_of(region: Region) -> Vector:
    """The lower bound on each objective alone; −inf where there is none."""
    alone = (region.normals > 0) & (np.count_nonzero(region.normals, axis=1) == 1)[:, None]
    return np.where(alone, region.offsets[:, None], -np.inf).max(axis=0, initial=-np.inf)


class Polyhedron:
    """The y ≥ corner within a region's cuts. An edge (d, s) of its cone is corner + d/s."""

    def __init__(self, region: Region, corner: Vector, most: float = np.inf) -> None:
        self._corner = corner
        offsets = region.offsets - _jitter(region.offsets.shape)
        self._cone = Cone.bounded_by(self._rows(region.normals, offsets), most)

    def widest(self, hulls: list[Hull], cone: Cone | None = None) -> Hole:
        """The vertex that is farthest from all hulls. With one hull, no place is farther."""
        places = self._vertices(cone or self._cone)
        gaps = np.min([hull.gaps(places) for hull in hulls], axis=0)
        return Hole(places[gaps.argmax()], float(gaps.max()))

    def hole(self, hulls: list[Hull], bound: float) -> Hole | None:
        """A place that is farther than `bound` from every hull, if there is one.

        A piece of the surface that no one hull covers is cut along a facet of the most promising.
        Beyond that facet the hull is of no use, so the cutting comes to an end.
        """
        if (widest := self.widest(hulls)).gap > bound:
            return widest
        pieces = [(face, hulls) for face in self._cone.faces()]
        while pieces:
            piece, useful = pieces.pop()
            if not len(places := self._vertices(piece)):
                continue
            if not useful:
                centre = piece.edges.sum(axis=0, keepdims=True)
                return self.widest(hulls, Cone(centre, piece.planes[:1]))
            gaps = np.array([hull.gaps(places) for hull in useful])
            if gaps.max(axis=1).min() <= bound + _JITTER:
                continue
            if (widest := self.widest(hulls, piece)).gap > bound + _JITTER:
                return widest
            covered = (gaps <= bound).sum(axis=1)
            best = useful[np.lexsort([gaps.max(axis=1), -covered])[0]]
            facet = (best.levels - places @ best.weights.T).max(axis=0).argmax()
            row = self._rows(best.weights[[facet]], best.levels[[facet]] - bound)[0]
            pieces.append((piece.clipped(row), useful))
            pieces.append((piece.clipped(-row), [hull for hull in useful if hull is not best]))
        return None

    def _rows(self, normals: Matrix, offsets: Vector) -> Matrix:
        return np.column_stack([normals, normals @ self._corner - offsets])

    def _vertices(self, cone: Cone) -> Matrix:
        finite = cone.edges[cone.edges[:, -1] > 0]
        return self._corner + finite[:, :-1] / finite[:, -1:]


def _jitter(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).uniform(_JITTER / 2, _JITTER, shape)
