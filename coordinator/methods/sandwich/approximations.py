"""The inner and outer approximations, and the error bound that they prove (sections 3.3, 3.4)."""

import numpy as np

from paretoq.coordinator.methods.sandwich.gaps import GapFinder, LocalSearch, VertexEnumeration
from paretoq.coordinator.methods.sandwich.points_and_cuts import PointsAndCuts
from paretoq.core.geometry.enclosure import Enclosure
from paretoq.core.geometry.lp import Inner
from paretoq.core.geometry.outer import Outer
from paretoq.core.subproblem import Vector


class Approximations(Enclosure):
    """Z_in of all points, and Z_out of as many cuts as the memory budget has vertices for.

    Leaving a cut out only enlarges the outer approximation, so the bound stays true.
    """

    def __init__(self, known: PointsAndCuts, corner: Vector, memory_mb: float) -> None:
        outer = Outer(corner, Outer.capacity(len(corner), memory_mb))
        super().__init__(outer, Inner(np.empty((0, len(corner)))))
        self._known = known
        self.complete = True
        """Whether every cut is in."""
        self.error_bound = np.inf
        self.cuts = 0
        """How many cuts are in: the first ones."""

    def update(self) -> None:
        """Take in the new points and cuts."""
        known, inner = self._known, self.inner
        before = len(inner.points), self.cuts
        if len(known.points) > len(inner.points):
            inner.add(known.points[len(inner.points) :])
        while self.complete and self.cuts < len(known.offsets):
            self.complete = self.outer.cut(known.normals[self.cuts], known.offsets[self.cuts])
            self.cuts += self.complete
        if (len(inner.points), self.cuts) != before:
            self.error_bound = min(self.error_bound, self.bound())

    def gap_finder(self, max_vertices: float = np.inf) -> GapFinder:
        """The exact one, unless cuts were left out or there are more vertices than this."""
        if self.complete and len(self.outer) <= max_vertices:
            return VertexEnumeration(self)
        return LocalSearch(self._known, self.outer)
