"""All that the findings have shown: the method's lasting state, as a few small arrays."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from paretoq.coordinator.methods.base import Finding
from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.coordinator.methods.sandwich.cone import Cone
from paretoq.core.subproblem import RESOLUTION, Matrix, Subproblem, Vector, WeightedSum

SAME_WEIGHTS = 1e-8
"""Weights that differ by less than this are the same subproblem."""


class PointsAndCuts(Checkpointed):
    """All is in the cone's coordinates z, except that `ideal` and `asked` are in y."""

    def __init__(self, cone: Cone, has_cuts: bool) -> None:
        self._cone, self._has_cuts = cone, has_cuts
        count = len(cone.rays)
        self.ideal = np.full(count, -np.inf)
        """A lower bound on each objective."""
        self.points = np.empty((0, count))
        self.ids = np.empty(0, np.int64)
        """The subproblem that found each point."""
        self.normals = np.empty((0, count))
        self.offsets = np.empty(0)
        self.touching = np.empty(0, bool)
        """Per cut, whether it touched an earlier point: the sign of a corner or a flat part."""
        self.asked = np.empty((0, count))
        """The weights on y of all weighted sums that have ended, well or not."""
        self.slacks = np.empty(0)
        """Per weighted sum, how far its cut lies below its point; inf if it failed."""
        self.detours = np.empty((0, count))
        """The weights that were tried in place of others that did not help."""

    def add(self, finding: Finding) -> None:
        scalarization, tag = finding.subproblem.scalarization, finding.subproblem.tag
        weights = None
        if isinstance(scalarization, WeightedSum) and scalarization.upper is None:
            weights = scalarization.weights
            if finding.normal is None:  # its bound is a cut, without any multipliers
                finding = replace(finding, normal=weights, offset=finding.bound)
        slack = np.inf if finding.y is None else self._add_solved(finding.y, finding)
        if weights is not None:
            self.asked = np.vstack([self.asked, weights / weights.sum()])
            self.slacks = np.append(self.slacks, slack)
            if tag.get("detour"):
                self.detours = np.vstack([self.detours, tag["weights"]])

    def weights_of(self, subproblems: Collection[Subproblem]) -> Matrix:
        """The weights of the weighted sums among these, like the rows of `asked`."""
        sums = [s.scalarization for s in subproblems if isinstance(s.scalarization, WeightedSum)]
        return np.reshape([s.weights / s.weights.sum() for s in sums], (-1, len(self.ideal)))

    def among(self, weights: Vector, others: Matrix) -> bool:
        """Whether the weights are one of the rows. Along a tail, the tiniest weight matters."""
        reach = np.abs(self._cone.to_y(self.points)).max(axis=0, initial=1.0)
        return bool(((np.abs(others - weights) * reach).max(axis=1) < SAME_WEIGHTS).any())

    def _add_solved(self, y: Vector, finding: Finding) -> float:
        """Take the point and the cut, and return the distance between them."""
        normal, offset = finding.normal, finding.offset
        if normal is None or not normal.sum() > 0:
            self._add_point(y, finding)
            return np.inf
        if not self._has_cuts and offset == -np.inf:
            offset = normal @ y  # no cut is true here, but this one still guides the search
        normal = np.maximum(normal, 0.0)
        normal, offset = normal / normal.sum(), offset / normal.sum()
        if np.count_nonzero(normal) == 1:
            self.ideal[normal > 0] = np.maximum(self.ideal[normal > 0], offset)
        # A point with a trade-off beyond the bounds is not wanted, and its cut is not valid.
        if (weights := self._cone.weights_on_z(normal)) is not None:
            if offset > -np.inf:
                gain = (self.points @ weights).min(initial=np.inf) - normal @ y
                self.touching = np.append(self.touching, gain < RESOLUTION)
                self.normals = np.vstack([self.normals, weights])
                self.offsets = np.append(self.offsets, offset)
            self._add_point(y, finding)
        return float(normal @ y - offset)

    def _add_point(self, y: Vector, finding: Finding) -> None:
        self.points = np.vstack([self.points, self._cone.to_z(y)])
        self.ids = np.append(self.ids, finding.subproblem.id)
