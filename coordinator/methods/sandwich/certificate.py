"""The error bound that the evidence proves, within a memory budget."""

import numpy as np

from paretoq.coordinator.methods.geometry import Enclosure, Inner, Outer
from paretoq.coordinator.methods.sandwich.evidence import Evidence
from paretoq.subproblem import Vector


class Certificate:
    """An enclosure of all points, and of as many cuts as the budget has vertices for.

    Leaving a cut out only enlarges the outer approximation, so the bound stays true.
    """

    def __init__(self, corner: Vector, max_vertices: int) -> None:
        self.enclosure = Enclosure(Outer(corner, max_vertices), Inner(np.empty((0, len(corner)))))
        self.complete = True
        """Whether every cut is in."""
        self.bound = np.inf
        self._cuts = 0

    def update(self, evidence: Evidence) -> None:
        """Take in what is new."""
        inner, outer = self.enclosure.inner, self.enclosure.outer
        if (len(inner.points), self._cuts) == (len(evidence.points), len(evidence.offsets)):
            return
        inner.add(evidence.points[len(inner.points) :])
        while self.complete and self._cuts < len(evidence.offsets):
            self.complete = outer.cut(evidence.normals[self._cuts], evidence.offsets[self._cuts])
            self._cuts += 1
        self._cuts = len(evidence.offsets)
        self.bound = min(self.bound, self.enclosure.bound())
