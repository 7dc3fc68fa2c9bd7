"""The vertices of an outer approximation, updated one cut at a time.

This is the beneath-and-beyond step of Bokrantz and Forsgren (section 4.5), done on the primal
side. Offsets are lowered by a hair so that no cut passes through a vertex. Each vertex then lies
on exactly n facets and has n edges. Normals are never negative, so an edge without end runs along
an axis, and no artificial upper bounds are needed.
"""

import copy
from typing import Self

import numpy as np

from paretoq.core.subproblem import Matrix, Vector

SHALLOW = 1e-9
"""A cut that reaches no deeper than this is left out."""

CLEARANCE = 1e-12
"""The least distance of a cut from any vertex: well above rounding."""

LEAST_WEIGHT = 1e-12
"""Positive weights are raised to this, which keeps all vertices finite."""

GROWTH = 1.5
"""The factor by which the arrays grow."""

WORKING_SPACE = 2.5
"""The peak memory during a cut, over that of the vertices themselves."""


class Outer:
    """The polyhedron {y ≥ corner: normal·y ≥ offset for each cut}.

    Each vertex carries a `bound` on some convex function that does not increase along any axis,
    such as the distance to an inner approximation. A new vertex inherits a valid bound from the
    ends of the edge that it lies on (Proposition 4.3, sharpened by convexity).
    """

    def __init__(self, corner: Vector, max_vertices: float = np.inf) -> None:
        count = len(corner)
        self.corner = np.array(corner, float)
        self.max_vertices = max_vertices
        self._size = 1
        self._vertices = self.corner[None].copy()
        self._bounds = np.full(1, np.inf)
        self._facets = np.arange(count, dtype=np.int32)[None]
        # Entry j is the vertex reached by leaving facet j, or ~axis if that edge has no end.
        self._neighbours = ~self._facets
        # Per facet: where its normal is positive, and a random label.
        self._support = np.eye(count, dtype=np.int16)
        self._labels = np.array([_label(facet) for facet in range(count)])

    @staticmethod
    def capacity(count: int, megabytes: float) -> int:
        """How many vertices fit in this much memory, with the working space for a cut."""
        stored = 16 * count + 8
        return max(1, int(megabytes * 2**20 / (WORKING_SPACE * stored)))

    def __len__(self) -> int:
        return self._size

    @property
    def vertices(self) -> Matrix:
        """One row per vertex. A cut renumbers them."""
        return self._vertices[: self._size]

    @property
    def bounds(self) -> Vector:
        """Per vertex, the bound that it carries. Lower them in place."""
        return self._bounds[: self._size]

    @property
    def facets(self) -> np.ndarray:
        """Per vertex, the facets that it lies on: the axes' first, then the cuts' as they came."""
        return self._facets[: self._size]

    def highest(self, count: int) -> np.ndarray:
        """The rows of at most `count` vertices with the largest bounds, in no order."""
        count = min(count, self._size)
        return np.argpartition(-self.bounds, count - 1)[:count]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._reserve(self._size)
        return twin

    def cut(self, normal: Vector, offset: float) -> bool:
        """Intersect with normal·y ≥ offset, for a normal ≥ 0 that sums to 1.

        Returns False, and changes nothing, if that would take more than `max_vertices`.
        """
        raised = np.where(normal > 0, np.maximum(normal, LEAST_WEIGHT), 0.0)
        slack = self.vertices @ raised - (offset + (raised - normal) @ self.corner)
        if slack.min() > -SHALLOW:
            return True
        slack += _clearing(slack)
        removed = np.flatnonzero(slack < 0)

        # A new vertex arises on each edge that leads from a removed vertex across the cut.
        ends = self._neighbours[removed]
        crosses = np.concatenate([slack > 0, raised[::-1] > 0])[ends]
        if self._size - len(removed) + np.count_nonzero(crosses) > self.max_vertices:
            return False
        rows, sides = np.nonzero(crosses)
        if len(rows):
            self._replace(removed, removed[rows], sides, slack, raised)
        return True

    def _replace(
        self,
        removed: np.ndarray,
        starts: np.ndarray,
        sides: np.ndarray,
        slack: Vector,
        normal: Vector,
    ) -> None:
        """Put a vertex on edge `sides[k]` of each vertex `starts[k]`, in place of the removed."""
        ends = self._neighbours[starts, sides]
        vertices, bounds = self._crossings(starts, ends, slack, normal)
        facets = self._facets[starts]
        facets[np.arange(len(starts)), sides] = self._add_facet(normal)

        size = self._size + max(0, len(starts) - len(removed))
        slots = np.concatenate([removed[: len(starts)], np.arange(self._size, size)])
        neighbours = self._link(facets, sides, slots)
        neighbours[np.arange(len(starts)), sides] = ends
        finite = ends >= 0
        way_back = (self._neighbours[ends[finite]] == starts[finite, None]).argmax(axis=1)
        self._neighbours[ends[finite], way_back] = slots[finite]

        if size > len(self._bounds):
            self._reserve(int(min(GROWTH * size, self.max_vertices)))
        self._size = size
        self._vertices[slots] = vertices
        self._bounds[slots] = bounds
        self._facets[slots] = facets
        self._neighbours[slots] = neighbours
        if len(removed) > len(starts):
            self._close_holes(removed[len(starts) :])

    def _crossings(
        self, starts: np.ndarray, ends: np.ndarray, slack: Vector, normal: Vector
    ) -> tuple[Matrix, Vector]:
        """Where the edges meet the cut, and the bounds there."""
        rays = np.flatnonzero(ends < 0)
        others = np.where(ends < 0, starts, ends)
        depth, height = -slack[starts], np.abs(slack[others])
        # Both shares are computed outright: 1 − share would lose digits beside a distant vertex.
        near, far = height / (depth + height), depth / (depth + height)
        vertices = self._vertices[starts]
        vertices *= near[:, None]
        vertices += far[:, None] * self._vertices[others]
        axes = ~ends[rays]
        vertices[rays, axes] += depth[rays] / normal[axes]
        return vertices, near * self._bounds[starts] + far * self._bounds[others]

    def _add_facet(self, normal: Vector) -> int:
        facet = len(self._labels)
        self._support = np.vstack([self._support, normal > 0])
        self._labels = np.append(self._labels, _label(facet))
        return facet

    def _link(self, facets: np.ndarray, sides: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """The neighbours of new vertices along the edges that lie within the new facet."""
        count = facets.shape[1]
        neighbours = np.empty_like(facets)
        unlinked = np.arange(count) != sides[:, None]

        # An edge runs along an axis if no facet but the one that it leaves has weight there.
        for axis in np.flatnonzero(self._support[-1] == 0):
            weighted = self._support[:, axis][facets]
            alone = np.flatnonzero(weighted.sum(axis=1) == 1)
            left = weighted[alone].argmax(axis=1)
            neighbours[alone, left] = ~axis
            unlinked[alone, left] = False

        # Any other edge has two ends, which name it by the same set of facets.
        names = self._labels[facets]
        names ^= np.bitwise_xor.reduce(names, axis=1, keepdims=True)
        edges = np.flatnonzero(unlinked)
        names = names.ravel()[edges]
        edges = edges[np.argsort(names)]
        first, second = edges[::2], edges[1::2]
        neighbours.ravel()[first] = slots[second // count]
        neighbours.ravel()[second] = slots[first // count]
        return neighbours

    def _reserve(self, capacity: int) -> None:
        """Move the vertices to new arrays of this length."""
        for name in ("_vertices", "_bounds", "_facets", "_neighbours"):
            old = getattr(self, name)
            new = np.empty((capacity, *old.shape[1:]), old.dtype)
            new[: self._size] = old[: self._size]
            setattr(self, name, new)

    def _close_holes(self, holes: np.ndarray) -> None:
        """Fill unused slots with the last vertices."""
        size = self._size - len(holes)
        moved = np.setdiff1d(np.arange(size, self._size), holes)
        holes = holes[holes < size]
        for array in (self._vertices, self._bounds, self._facets, self._neighbours):
            array[holes] = array[moved]
        neighbours = self._neighbours[:size]
        stale = neighbours >= size
        neighbours[stale] = holes[np.searchsorted(moved, neighbours[stale])]
        self._size = size


def _label(facet: int) -> np.uint64:
    """64 random bits. The XOR of labels names a set of facets."""
    return np.random.SeedSequence(facet).generate_state(1, np.uint64)[0]


def _clearing(slack: Vector) -> float:
    """How far to take a cut back so that it keeps clear of all vertices."""
    shift = 0.0
    while np.abs(slack + shift).min() < CLEARANCE:
        shift = 2 * shift + 10 * CLEARANCE
    return shift
