"""The widest gap between an outer and an inner approximation, with few LPs."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from paretoq.core.geometry.lp import LP_TOLERANCE, Gap, Inner
from paretoq.core.geometry.outer import Outer

REMEMBERED = 4096
"""The most LP solutions kept for reuse."""


class Enclosure:
    """A front between `outer` and `inner`. Add cuts to the one and points to the other freely.

    The gap is widest at a vertex (Bokrantz and Forsgren, Proposition 4.1). Each vertex carries an
    upper bound on its gap, and gets an LP only while that bound could be the largest.
    """

    def __init__(self, outer: Outer, inner: Inner) -> None:
        self.outer = outer
        self.inner = inner
        self._solved: dict[bytes, Gap] = {}

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.outer = self.outer.copy()
        twin.inner = Inner(self.inner.points)
        twin._solved = dict(self._solved)
        return twin

    def bound(self) -> float:
        """How far, at most, any place in the outer approximation lies below the inner one."""
        self._widest(self.outer.bounds, 0.0)
        return max(0.0, float(self.outer.bounds.max()))

    def gaps(self, floor: float) -> Iterator[Gap]:
        """The vertices' gaps above `floor`, widest first. Any change ends the iteration's use."""
        bounds = self.outer.bounds.copy()
        while found := self._widest(bounds, floor):
            vertex, gap = found
            bounds[vertex] = -np.inf
            yield gap

    def _widest(self, bounds: np.ndarray, floor: float) -> tuple[int, Gap] | None:
        """The widest gap above `floor`, among the vertices whose entry in `bounds` exceeds it."""
        stored = self.outer.bounds
        widest = None
        rivals = np.flatnonzero((bounds > floor) & (stored > floor))
        while len(rivals):
            top = stored[rivals].argmax()
            vertex = int(rivals[top])
            gap = self._gap(vertex)
            stored[vertex] = min(stored[vertex], gap.size)
            if gap.size > floor:
                widest, floor = (vertex, gap), gap.size
            rivals = rivals[(stored[rivals] > floor + LP_TOLERANCE) & (rivals != vertex)]
            # One LP's solution bounds the gap of every other vertex too.
            stored[rivals] = np.minimum(stored[rivals], gap.bounds(self.outer.vertices[rivals]))
            rivals = rivals[stored[rivals] > floor + LP_TOLERANCE]
        return widest

    def _gap(self, vertex: int) -> Gap:
        """The vertex's last LP solution if no newer point lies beyond it, else a new one."""
        place = self.outer.vertices[vertex].copy()
        gap = self._solved.pop(place.tobytes(), None)
        if gap is None or self.inner.outdates(gap):
            gap = self.inner.gap(place)
        self._solved[place.tobytes()] = gap
        if len(self._solved) > REMEMBERED:
            del self._solved[next(iter(self._solved))]
        return gap
