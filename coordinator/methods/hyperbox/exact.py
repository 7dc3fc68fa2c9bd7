"""The hyperbox method at a tolerance of 0: every non-dominated point of an integer problem."""

from collections.abc import Collection
from itertools import pairwise
from typing import Literal

import numpy as np

from paretoq.coordinator.methods.base import (
    Finding,
    Method,
    Report,
    Setting,
    Verdict,
    describe_unbounded,
)
from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.coordinator.methods.hyperbox.steps import OpenBoxes
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.dominance import REFUTATION_MARGIN
from paretoq.core.geometry.table import Table, below
from paretoq.core.subproblem import RESOLUTION, EpsilonConstraint, Matrix, Subproblem, Vector

TRIES = 4
"""A box that so many solves have neither split nor closed is left open."""

POINTS_PER_SPLIT = 16
"""With two objectives, a worker gets a stretch of its own only for about so many points."""

_SLACK = 2  # steps, of an objective that has none of its own and is counted in RESOLUTION
_ON_STEP = 1e-3


class _Known(Checkpointed):
    """All that the findings have shown, in steps from the first point."""

    def __init__(self, count: int) -> None:
        self.base = np.full(count, np.nan)
        self.points = Table.empty(count)
        """The non-dominated ones."""
        self.ids = Table.empty(dtype=int)
        self.setbacks = Table.empty(count)
        """The corners whose solves left them as they were."""
        self.splits = 0
        self.repairs = 0
        self.unbounded = -1


class ExactFront(Method):
    """Dächert, Fleuren and Klamroth, "A simple, efficient and versatile objective space algorithm
    for multiobjective integer programming"; Tamby and Vanderpooten, "Enumeration of the
    nondominated set of multiobjective discrete optimization problems".

    Suits objectives that move in whole steps; one of them need not. For a local upper bound u, the
    leading objective is minimized with the others strictly below u. That gives a point, and shows
    that nothing is strictly below u with the optimum in the leading objective's place.

    Options: `box`.
    """

    version = 3

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        steps, scale = np.array(setting.plan.steps), setting.frame.scale
        self._is_whole = steps > 0
        self._steps = np.where(self._is_whole, steps, RESOLUTION * scale)
        self._slack = np.where(self._is_whole, 0, _SLACK)
        self._leading = int((steps / scale).argmin())
        self._known = _Known(setting.count)
        self._boxes = OpenBoxes(np.full(setting.count, np.inf), self._steps / scale)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        """The boxes that no solve in flight may yet close, in the order that wastes fewest."""
        busy = [each.tag["corner"] for each in in_flight if "corner" in each.tag]
        uppers = self._solvable()
        for corner in busy:
            uppers = uppers[:, (uppers > corner[:, None]).any(axis=0)]
        others = np.delete(uppers, self._leading, axis=0)
        order = np.lexsort([*-others, uppers[self._leading]])
        proposals = [self._subproblem(corner) for corner in uppers.T[order[:slots]]]
        if self.setting.count == 2 and len(proposals) < slots:
            proposals += self._splits(slots - len(proposals), [*in_flight, *proposals])
        return proposals

    def _subproblem(self, corner: Vector, is_split: bool = False) -> Subproblem:
        """After a setback another objective leads, since the same solve would end the same way."""
        known, leading = self._known, self._leading
        if self._is_whole.all():
            leading = (leading + int(self._setbacks(corner[:, None])[0])) % len(corner)
        limits = corner.copy()
        limits[leading] = np.inf
        inside = below(known.points.values, limits)
        best = inside[known.points.values[leading, inside].argmin()] if len(inside) else None
        return Subproblem(
            EpsilonConstraint(leading, self._to_y(limits - 0.5)),
            tag={"corner": corner, "split": is_split},
            neighbour=None if best is None else int(known.ids.values[best]),
        )

    def absorb(self, finding: Finding) -> None:
        known, tag, asked = self._known, finding.subproblem.tag, finding.subproblem.scalarization
        if finding.y is not None:
            self._add_point(finding)
        if "anchor" in tag and finding.y is not None:
            self._add_support(np.full(len(finding.y), np.inf), tag["anchor"], finding.bound)
        if "corner" not in tag or not isinstance(asked, EpsilonConstraint):
            return
        known.splits += tag["split"]
        corner = np.where(np.isinf(asked.upper), tag["corner"], self._counted(asked.upper) + 0.5)
        corner = np.rint(corner)
        if finding.status == "unbounded":
            known.unbounded = asked.objective
        elif finding.status != "failed":
            least = np.inf if finding.status == "infeasible" else finding.bound
            self._add_support(corner, asked.objective, least)
        is_open = (self._boxes.uppers == corner[:, None]).all(axis=0).any()
        if is_open and not self.setting.had_less_time(finding):
            known.setbacks.append(corner)

    def verdict(self) -> Verdict | None:
        known, boxes = self._known, self._boxes
        if known.unbounded >= 0:
            return Verdict(
                "unbounded", f"{describe_unbounded(self.setting.plan, known.unbounded)}."
            )
        if not len(boxes):
            where = " in method.box" if self.setting.options.box else ""
            return Verdict("converged", f"Every non-dominated point{where} is found.")
        if self._solvable().shape[1]:
            return None
        corner = np.minimum(boxes.uppers[:, boxes.gaps.argmax()], known.points.values.max(axis=1))
        return Verdict(
            "incomplete",
            f"Points may be missing, as near {self.setting.describe(self._to_y(corner))}: the "
            "solves there kept failing or ran out of time.",
        )

    def error_bound(self) -> float | None:
        slack = 0.0 if self._is_whole.all() else (_SLACK + 1) * RESOLUTION
        gap = float(self._boxes.gaps.max(initial=0.0))
        return gap + slack if self._known.unbounded < 0 else None

    def guarantee(self) -> Literal["global", "local", "none"]:
        return "local" if self._known.repairs else super().guarantee()

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        known, warnings = self._known, []
        ids = known.ids.values[np.lexsort(known.points.values[::-1])].tolist()
        if known.repairs:
            warnings.append(
                f"later points contradicted {known.repairs} of the solver's dual bounds. Those "
                "were withdrawn and their boxes reopened, but others may be wrong unnoticed; "
                "numbers that differ widely in size, such as a big M, are the usual cause"
            )
        details = {"open_boxes": len(self._boxes), "repairs": known.repairs}
        return Report({key: {} for key in ids}, details, warnings=warnings, filtered=True)

    def checkpoint(self) -> Arrays:
        known = codec.nest("known", self._known.checkpoint())
        return known | codec.nest("boxes", self._boxes.checkpoint())

    def restore(self, arrays: Arrays) -> None:
        self._known.restore(codec.unnest("known", arrays))
        self._boxes.restore(codec.unnest("boxes", arrays))

    def _add_point(self, finding: Finding) -> None:
        assert finding.y is not None
        known, frame = self._known, self.setting.frame
        if np.isnan(known.base).any():
            known.base = frame.to_f(finding.y)
            self._rebuild(self._outside_box())
        point, points = np.rint(self._counted(finding.y)), known.points.values
        supports = self._boxes.supports.values
        margin = self._slack + ~self._is_whole * (REFUTATION_MARGIN / RESOLUTION)
        is_wrong = ((point + margin)[:, None] < supports).all(axis=0)
        is_wrong[: self._outside_box().shape[1]] = False
        if is_wrong.any():
            known.repairs += int(is_wrong.sum())
            self._rebuild(supports[:, ~is_wrong])
        if (points <= point[:, None]).all(axis=0).any():
            return
        beaten = np.flatnonzero((points >= point[:, None]).all(axis=0))
        for table, entry in ((known.points, point), (known.ids, finding.subproblem.id)):
            table.remove(beaten)
            table.append(entry)
        self._boxes.add_point(point)

    def _add_support(self, corner: Vector, leading: int, least: float) -> None:
        """With the others strictly below the corner, `least` bounds the leading objective in y."""
        support, counted = corner.copy(), self._counted(np.full(len(corner), least))[leading]
        support[leading] = np.ceil(counted - (_ON_STEP if self._is_whole[leading] else 1))
        margin = ~self._is_whole * (REFUTATION_MARGIN / RESOLUTION)
        if len(below(self._known.points.values, support - margin)):
            self._known.repairs += 1
        else:
            self._boxes.add_support(support + self._slack)

    def _rebuild(self, supports: Matrix) -> None:
        start = np.full(self.setting.count, np.inf)
        if (corners := self._box()) is not None:
            start = np.floor(corners[1] + _ON_STEP) + 1
        self._boxes = OpenBoxes(start, self._steps / self.setting.frame.scale)
        for support in supports.T:
            self._boxes.add_support(support)
        for point in self._known.points.values.T:
            self._boxes.add_point(point)

    def _box(self) -> Matrix | None:
        if (box := self.setting.options.box) is None:
            return None
        return np.sort(self._counted(self.setting.from_user([box.lower, box.upper])), axis=0)

    def _outside_box(self) -> Matrix:
        """What lies below the user's box is left alone, as if supports ruled it out."""
        count = self.setting.count
        if (corners := self._box()) is None:
            return np.empty((count, 0))
        return np.where(np.eye(count), np.ceil(corners[0] - _ON_STEP), np.inf)

    def _solvable(self) -> Matrix:
        uppers = self._boxes.uppers
        return uppers[:, self._setbacks(uppers) < TRIES] if len(self._known.setbacks) else uppers

    def _setbacks(self, corners: Matrix) -> np.ndarray:
        setbacks = self._known.setbacks.values
        return np.count_nonzero((corners[:, :, None] == setbacks[:, None]).all(axis=0), axis=1)

    def _splits(self, slots: int, busy: list[Subproblem]) -> list[Subproblem]:
        """Two objectives leave one box open at a time. Each start from its middle costs a solve."""
        known, other = self._known, 1 - self._leading
        levels = np.sort(known.points.values[other])
        tops = [each.tag["corner"][other] for each in busy if "corner" in each.tag]
        uppers = self._solvable()
        stretches = []  # from a point's level, or that of a solve in flight, up to the next
        for upper in uppers.T:
            low = levels[levels < upper[other]].max(initial=-np.inf)
            inner = sorted(top for top in tops if low < top < upper[other])
            ends = [low, *inner, upper[other]]
            stretches += [(b - a, b, upper) for a, b in pairwise(ends) if b - a < np.inf]
        spacing = max((np.ptp(levels) - sum(each[0] for each in stretches)) / len(levels), 1.0)
        allowed = max(slots + len(busy) - 1, 1 + len(levels) // POINTS_PER_SPLIT)
        allowed -= known.splits + sum(each.tag.get("split", False) for each in busy)
        splits: list[Subproblem] = []
        while stretches and len(splits) < min(slots, allowed):
            stretches.sort(key=lambda each: each[0])
            length, top, upper = stretches.pop()
            if length < POINTS_PER_SPLIT * spacing:
                break
            corner = upper.copy()
            corner[other] = top - length // 2
            splits.append(self._subproblem(corner, is_split=True))
            stretches += [(length // 2, top, upper), (length - length // 2, corner[other], upper)]
        return splits

    def _counted(self, y: np.ndarray) -> np.ndarray:
        frame = self.setting.frame
        return (y * frame.scale + (frame.origin - self._known.base)) / self._steps

    def _to_y(self, counted: Vector) -> Vector:
        frame = self.setting.frame
        return (counted * self._steps + (self._known.base - frame.origin)) / frame.scale
