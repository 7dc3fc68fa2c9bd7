"""The error bound that the evidence proves, within a memory budget."""

import numpy as np

from paretoq.coordinator.methods.sandwich.evidence import Evidence
from paretoq.core.geometry import Enclosure, Inner, Outer
from paretoq.core.subproblem import Vector


class Certificate:
    """An enclosure of all points, and of as many cuts as the budget has vertices for.

    Leaving a cut out only enlarges the outer approximation, so the bound stays true.
    """

    def __init__(self, corner: Vector, max_vertices: int) -> None:
        self.enclosure = Enclosure(Outer(corner, max_vertices), Inner(np.empty((0, len(corner)))))
        self.complete = True
        """Whether every cut is in."""
        self.bound = np.inf
        self.cuts = 0
        """How many cuts are in: the first ones."""

    def update(self, evidence: Evidence) -> None:
        """Take in what is new."""
        inner, outer = self.enclosure.inner, self.enclosure.outer
        before = len(inner.points), self.cuts
        if len(evidence.points) > len(inner.points):
            inner.add(evidence.points[len(inner.points) :])
        while self.complete and self.cuts < len(evidence.offsets):
            self.complete = outer.cut(evidence.normals[self.cuts], evidence.offsets[self.cuts])
            self.cuts += self.complete
        if (len(inner.points), self.cuts) != before:
            self.bound = min(self.bound, self.enclosure.bound())
