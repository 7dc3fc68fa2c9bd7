"""What the findings have shown, and which of them later ones have proved wrong."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from paretoq.codec import Arrays
from paretoq.coordinator.methods.base import Finding
from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.columns import Columns, above, below
from paretoq.subproblem import RESOLUTION, Matrix, Vector

CONTRADICTION = 10 * RESOLUTION
"""How far a point may lie under a lower bound before the bound counts as wrong."""

INEXACT = 0.25
"""A solve whose duality gap exceeds this share of its box's diagonal settles nothing."""

_TABLES = ("points", "supports", "cuts", "steps")


@dataclass(frozen=True, eq=False)
class Facts:
    """Each is a column."""

    points: Matrix
    """The paper's z: feasible outcomes."""
    supports: Matrix
    """The paper's s: no feasible outcome is strictly below one."""
    cuts: Matrix
    """A normal that sums to 1, and then an offset: normal·y ≥ offset for all feasible y."""


class Evidence:
    def __init__(self, count: int, convex: bool) -> None:
        self._convex = convex
        self.points = Columns.empty(count)
        self.supports = Columns.empty(count)
        self.cuts = Columns.empty(count + 1)
        self.steps = Columns.empty(1)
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
        self._setbacks: Counter[tuple[float, ...]] = Counter()

    def add(self, finding: Finding) -> None:
        tag = finding.subproblem.tag
        if finding.y is not None:
            self._add_point(finding.y)
            self._add_cut(finding)
        if "anchor" in tag:
            self._add_anchor(tag["anchor"], finding)
        elif "corner" in tag:
            box = Box(tag["lower"], tag["upper"])
            self.unbounded |= box.closed & (finding.status == "unbounded")
            if not self._add_support(box, finding):
                self._setbacks[tuple(tag["corner"].tolist())] += 1

    def setbacks(self, corner: Vector) -> int:
        """How many solves for this local bound failed, or were too inexact, or plainly wrong."""
        return self._setbacks[tuple(corner.tolist())]

    def sizes(self) -> tuple[int, int, int]:
        return len(self.points), len(self.supports), len(self.cuts)

    def since(self, sizes: tuple[int, int, int]) -> Facts:
        """What has come in since `sizes` were taken, if nothing was repaired."""
        tables = (self.points, self.supports, self.cuts)
        return Facts(*(t.values[:, size:] for t, size in zip(tables, sizes, strict=True)))

    def checkpoint(self) -> Arrays:
        setbacks = [(*corner, times) for corner, times in self._setbacks.items()]
        return {
            **{name: getattr(self, name).values.copy() for name in _TABLES},
            **{name: np.array(getattr(self, name)) for name in self._plain()},
            "setbacks": np.reshape(setbacks, (-1, len(self.ideal) + 1)),
        }

    def restore(self, arrays: Arrays) -> None:
        for name in _TABLES:
            setattr(self, name, Columns(arrays[name]))
        for name in self._plain():
            setattr(self, name, arrays[name].copy())
        self.repairs = int(self.repairs)
        self._setbacks = Counter({tuple(r[:-1]): int(r[-1]) for r in arrays["setbacks"].tolist()})

    def _plain(self) -> list[str]:
        return [name for name in vars(self) if name not in _TABLES and not name.startswith("_")]

    def _add_point(self, y: Vector) -> None:
        """Take the point, and withdraw each lower bound that it lies under."""
        self.points.extend(y[:, None])
        wrong_supports = above(self.supports.values, y + CONTRADICTION)
        wrong_anchors = ~self.doubted & (self.ideal > y + CONTRADICTION)
        if wrong := len(wrong_supports) + int(wrong_anchors.sum()):
            self.supports.remove(wrong_supports)
            self.doubted |= wrong_anchors
            self.repairs += wrong
            self.refuted = y
        if self.doubted.any():
            least = self.points.values.min(axis=1)
            self.ideal = np.where(self.doubted, least, self.ideal)

    def _add_cut(self, finding: Finding) -> None:
        normal = finding.normal
        if self._convex and normal is not None and normal.sum() > 0 and finding.offset > -np.inf:
            self.cuts.extend(np.append(normal, finding.offset)[:, None] / normal.sum())

    def _add_anchor(self, index: int, finding: Finding) -> None:
        self.unbounded[index] |= finding.status == "unbounded"
        if finding.y is None or not -np.inf < finding.bound <= self.ideal[index] + CONTRADICTION:
            self.anchor_setbacks[index] += 1
        elif self.doubted[index]:
            self.ideal[index] = min(finding.bound, self.ideal[index])
            self.doubted[index] = False
            self.anchor_setbacks[index] = 0

    def _add_support(self, box: Box, finding: Finding) -> bool:
        """Take the solve's lower bound, unless it is worthless or a known point is under it."""
        if finding.y is None or not box.steps(finding.y[:, None])[0] - finding.bound <= INEXACT:
            return False
        support = box.at(finding.bound)
        if len(below(self.points.values, support - CONTRADICTION)):
            return False
        self.supports.extend(support[:, None])
        self.steps.extend(np.array([[finding.bound]]))
        return True
