"""What the findings have shown, and which of them later ones have proved wrong."""

from dataclasses import dataclass

import numpy as np

from paretoq.coordinator.methods.base import Finding
from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.core.dominance import refutes
from paretoq.core.geometry.table import Table
from paretoq.core.subproblem import Matrix, Vector

INEXACT = 0.25
"""A solve whose duality gap exceeds this share of its box's diagonal settles nothing."""

NEARBY = 2.0
"""An inexact solve counts against other boxes at most this many of their sizes away."""


@dataclass(frozen=True, eq=False)
class Update:
    """What some solves add to the search region. Each is a column."""

    points: Matrix
    """The paper's z: feasible outcomes."""
    supports: Matrix
    """The paper's s: no feasible outcome is strictly below one."""
    cuts: Matrix
    """A normal that sums to 1, and then an offset: normal·y ≥ offset for all feasible y."""


class PointsAndSupports(Checkpointed):
    def __init__(self, count: int, has_cuts: bool) -> None:
        self._has_cuts = has_cuts
        self.points = Table.empty(count)
        self.ids = Table.empty(dtype=int)
        """The subproblem that found each point."""
        self.supports = Table.empty(count)
        self.cuts = Table.empty(count + 1)
        self.steps = Table.empty()
        """Where the diagonals have met the front."""
        self.ideal = np.full(count, np.inf)
        """Per objective its anchor's bound or, while that is in doubt, the least value seen."""
        self.doubted = np.ones(count, bool)
        """Per objective, whether it has yet to be minimized alone with a credible result."""
        self.anchor_setbacks = np.zeros(count, np.int64)
        self.unbounded = np.zeros(count, bool)
        self.repairs = 0
        """How many lower bounds were withdrawn. Whatever was built on them is void."""
        self.refuted = np.full(count, np.nan)
        """The latest point that proved a lower bound wrong."""
        self.streak = 0
        """How many of the latest solves in a row were setbacks."""
        self.setbacks = Table.empty(count + 1)
        """Per solve that failed, was too inexact or plainly wrong: its corner, and a radius."""
        self.multimodal = False
        """Whether any solve's starts have ended in different local minima."""

    def add(self, finding: Finding, had_less_time: bool = False) -> None:
        tag = finding.subproblem.tag
        if finding.y is not None:
            self._add_point(finding.y)
            self.ids.append(finding.subproblem.id)
            self._add_cut(finding)
        if finding.outcome is not None and finding.outcome.minima > 1:
            self.multimodal = True
        if "anchor" in tag:
            self._add_anchor(tag["anchor"], finding)
        elif box := Box.of(finding.subproblem):
            self.unbounded |= box.closed & (finding.status == "unbounded")
            self._add_solve(box, finding, had_less_time)

    def do_without_anchor(self, index: int) -> None:
        """The objective has no least value, and the user's box limits it instead."""
        self.ideal[index], self.doubted[index] = -np.inf, False

    def setbacks_at(self, corner: Vector, size: float) -> int:
        """How many setbacks this local bound has had, with those of like boxes close by."""
        if not len(self.setbacks):
            return 0
        corners, radii = self.setbacks.values[:-1], self.setbacks.values[-1]
        near = (corners <= corner[:, None] + radii) & (corners >= corner[:, None] - radii)
        return int(np.count_nonzero(near.all(axis=0) & (radii <= NEARBY * size)))

    def sizes(self) -> tuple[int, int, int]:
        return len(self.points), len(self.supports), len(self.cuts)

    def since(self, sizes: tuple[int, int, int]) -> Update:
        """What has come in since `sizes` were taken, if nothing was repaired."""
        tables = (self.points, self.supports, self.cuts)
        return Update(*(t.values[:, size:] for t, size in zip(tables, sizes, strict=True)))

    def _add_point(self, y: Vector) -> None:
        """Take the point, and withdraw each lower bound that it lies under."""
        self.points.append(y)
        wrong_supports = refutes(y, self.supports.values.T).nonzero()[0]
        wrong_anchors = ~self.doubted & refutes(y[:, None], self.ideal[:, None])
        if wrong := len(wrong_supports) + int(wrong_anchors.sum()):
            self.supports.remove(wrong_supports)
            self.doubted |= wrong_anchors
            self.repairs += wrong
            self.refuted, self.multimodal = y, True
        if self.doubted.any():
            least = self.points.values.min(axis=1)
            self.ideal = np.where(self.doubted, least, self.ideal)

    def _add_cut(self, finding: Finding) -> None:
        normal = finding.normal
        if self._has_cuts and normal is not None and normal.sum() > 0 and finding.offset > -np.inf:
            self.cuts.append(np.append(normal, finding.offset) / normal.sum())

    def _add_anchor(self, index: int, finding: Finding) -> None:
        self.unbounded[index] |= finding.status == "unbounded"
        is_refuted = refutes(self.ideal[[index]], np.array([finding.bound]))
        if finding.y is None or finding.bound == -np.inf or is_refuted:
            self.anchor_setbacks[index] += 1
        elif self.doubted[index]:
            self.ideal[index] = min(finding.bound, self.ideal[index])
            self.doubted[index] = False
            self.anchor_setbacks[index] = 0

    def _add_solve(self, box: Box, finding: Finding, had_less_time: bool) -> None:
        """Take the solve's lower bound, unless it is worthless or a known point is under it."""
        if finding.y is None:
            return self._add_setback(box)
        slack = box.steps(finding.y[:, None])[0] - finding.bound
        if slack > INEXACT and had_less_time:
            return
        if slack > INEXACT:
            # Its point may replace the corner by others close by, which would fare no better.
            return self._add_setback(box, radius=min(slack, NEARBY) * box.size)
        support = box.at(finding.bound)
        if refutes(self.points.values.T, support).any():
            self.multimodal = True
            return self._add_setback(box)
        self.supports.append(support)
        self.steps.append(finding.bound)
        self.streak = 0

    def _add_setback(self, box: Box, radius: float = 0.0) -> None:
        self.setbacks.append(np.append(box.corner, radius))
        self.streak += 1
