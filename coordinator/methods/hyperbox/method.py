"""The hyperbox method as a state machine."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from paretoq.coordinator.methods.base import (
    Finding,
    Method,
    Report,
    Setting,
    Verdict,
    describe_unbounded,
)
from paretoq.coordinator.methods.hyperbox import restarts
from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.evidence import Evidence
from paretoq.coordinator.methods.hyperbox.forecast import Forecast
from paretoq.coordinator.methods.hyperbox.region import LowerRegion, Region, Scope, UpperRegion
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import RESOLUTION, Matrix, Subproblem, WeightedSum

TRIES = 4
"""After this many setbacks a box, or an objective's least value, is left open."""

TILT = (0.3, 1.0)
"""The range of the factors on a box's edges, after a setback."""

FEW_BOUNDS = 1000
"""Up to this many, a pass over all bounds for each subproblem in flight is cheap."""

SHOWN = 200
"""The most boxes in the reported state."""

REDRAWN = 2000
"""Up to this many points, a finished study's settled boxes are built again to be shown."""


class Hyperbox(Method):
    """Dächert and Teichert, "An improved hyperboxing algorithm for calculating a Pareto front
    representation" (2020).

    Suits any continuous problem: the front may be non-convex or in pieces. Boxes between local
    lower and upper bounds enclose the front, and the largest is split by a Pascoletti–Serafini
    solve along its diagonal.

    Options: `tolerance`, `box`, `stop`.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tolerance = setting.tolerance
        self._by_size = setting.options.stop == "box_size"
        self._evidence = Evidence(setting.count, setting.plan.has_cuts)
        self._region: Region | None = None
        self._included = (0, 0, 0)
        """How much of the evidence the region has taken in."""
        self._forecast: Forecast | None = None

    def absorb(self, finding: Finding) -> None:
        evidence = self._evidence
        repairs, ideal = evidence.repairs, evidence.ideal.tolist()
        anchor = finding.subproblem.tag.get("anchor")
        if self.setting.options.box and anchor is not None and finding.status == "unbounded":
            evidence.do_without_anchor(anchor)
        else:
            evidence.add(finding)
        if evidence.repairs != repairs or evidence.ideal.tolist() != ideal:
            self._region = self._forecast = None

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        flying = {subproblem.tag.get("anchor") for subproblem in in_flight}
        proposals = [self._anchor(i) for i in self._missing_anchors() if i not in flying][:slots]
        region, busy = self.region(), list(filter(None, map(Box.of, in_flight)))
        if len(proposals) == slots or (first := self._choose(region)) is None:
            return proposals
        if not busy and slots - len(proposals) == 1:
            return [*proposals, self._subproblem(self._box(region, first))]

        forecast = self._forecast
        if forecast is None or not forecast.suits(busy):
            forecast = self._forecast = Forecast(region, self._evidence, busy)
        while len(proposals) < slots and (index := self._choose(forecast.region)) is not None:
            box = self._box(forecast.region, index)
            proposals.append(self._subproblem(box))
            forecast.assume(box)
        forecast.spent = len(proposals) < slots
        return proposals or ([] if in_flight else [self._subproblem(self._box(region, first))])

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        """The solves in boxes that others have settled."""
        region = self.region()
        if len(region) > FEW_BOUNDS:
            return []
        return [s.id for s in in_flight if (box := Box.of(s)) and not region.meets(box)]

    def verdict(self) -> Verdict | None:
        evidence, region = self._evidence, self.region()
        if evidence.unbounded.any():
            what = describe_unbounded(self.setting.plan, int(evidence.unbounded.argmax()))
            return Verdict("unbounded", f"{what}.")
        if self._missing_anchors() or self._choose(region) is not None:
            return None
        if evidence.doubted.any():
            name = self.setting.plan.names[evidence.doubted.argmax()]
            return Verdict(
                "incomplete",
                f"The front is open at the best values of '{name}': a point beat its anchor, and "
                "optimizing it alone again kept failing.",
            )
        if (index := region.widest_shelved()) is not None:
            box = region.box(index)
            centre = np.where(box.closed, box.at(-0.5), box.lower)
            return Verdict(
                "incomplete",
                f"A gap of {region.gaps[index]:.3g} is open near {self.setting.describe(centre)}: "
                "the solves there kept failing or were too inexact.",
            )
        if region.overflowed:
            return Verdict("limit_reached", "A finer tolerance takes too many boxes.")
        if self._by_size:
            return Verdict("converged", f"No box is larger than {self._tolerance:.3g}.")
        return Verdict("converged", "")

    def error_bound(self) -> float | None:
        is_open = self._evidence.doubted | self._evidence.unbounded
        return None if is_open.any() else self.region().error_bound()

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        evidence, region = self._evidence, self.region()
        warnings = []
        if evidence.repairs:
            warnings.append(
                f"local solves were not all global: later points contradicted {evidence.repairs} "
                f"of their lower bounds, last at {self.setting.describe(evidence.refuted)}. Those "
                "were withdrawn and their boxes reopened, but others may be wrong unnoticed; raise "
                "method.restarts to be surer"
            )
        near = (evidence.points.values <= region.scope.ceiling[:, None]).all(axis=0)
        if self.setting.options.box is not None and not len(region) and not near.any():
            warnings.append("no feasible outcome lies in method.box; all points are outside it")
        details = {"open_boxes": len(region), "repairs": evidence.repairs}
        return Report(None, details, self._state(region), warnings)

    def checkpoint(self) -> Arrays:
        region = self.region().checkpoint()
        return codec.nest("evidence", self._evidence.checkpoint()) | codec.nest("region", region)

    def restore(self, arrays: Arrays) -> None:
        self._evidence.restore(codec.unnest("evidence", arrays))
        self._region, self._included = self._blank_region(self._scope()), self._evidence.sizes()
        self._region.restore(codec.unnest("region", arrays))

    def region(self) -> Region:
        """Up to date with the findings. They wait until it is asked for, so a replay is quick."""
        if self._region is None:
            self._region, self._included = self._blank_region(self._scope()), (0, 0, 0)
        if self._included != self._evidence.sizes():
            self._region.add(self._evidence.since(self._included))
            self._included = self._evidence.sizes()
        return self._region

    def _blank_region(self, scope: Scope) -> Region:
        """A repair disproves the claim of convexity, and with it the cuts."""
        has_cuts = self.setting.plan.has_cuts and not self._evidence.repairs
        return UpperRegion(scope) if has_cuts else LowerRegion(scope)

    def _scope(self) -> Scope:
        setting, ideal = self.setting, self._evidence.ideal
        lower, upper = ideal.copy(), np.full(setting.count, np.inf)
        if (box := setting.options.box) is not None:
            corners = setting.from_user([box.lower, box.upper])
            lower, upper = np.maximum(ideal, corners.min(axis=0)), corners.max(axis=0)
        start = upper if self._by_size else None
        if self._by_size and box is None and setting.anchors is not None:
            # An objective in which the anchors agree must not flatten every box.
            worst = setting.anchors.max(axis=0)
            start = np.where(worst - lower > self._tolerance, worst, np.inf)
        return Scope(lower, upper, self._tolerance, start)

    def _choose(self, region: Region) -> int | None:
        while (index := region.largest()) is not None:
            corner = region.bounds.corners[:, index]
            if self._evidence.setbacks_at(corner, region.gaps[index]) < TRIES:
                break
            region.shelve(corner)
        return index

    def _box(self, region: Region, index: int) -> Box:
        """After a setback the diagonal is tilted, since the same one would fail again."""
        corner = region.bounds.corners[:, index]
        if setbacks := self._evidence.setbacks_at(corner, region.gaps[index]):
            shares = np.random.default_rng(setbacks).uniform(*TILT, self.setting.count)
            return self._stretched(region.box(index, shares))
        return self._stretched(region.box(index))

    def _stretched(self, box: Box) -> Box:
        """A box on a tail reaches back to the useful part. Cubes would creep along it for ever."""
        if (tails := self.setting.tails) is None or not self.setting.plan.has_cuts:
            return box
        return replace(box, lower=np.minimum(box.lower, self.setting.frame.to_y(tails.cut)))

    def _subproblem(self, box: Box) -> Subproblem:
        return restarts.subproblem(box, self._evidence, self.setting.plan)

    def _missing_anchors(self) -> list[int]:
        evidence = self._evidence
        return (evidence.doubted & (evidence.anchor_setbacks < TRIES)).nonzero()[0].tolist()

    def _anchor(self, index: int) -> Subproblem:
        axis = WeightedSum(np.eye(self.setting.count)[index])
        number = restarts.allowed(restarts.MANY, self.setting.plan)
        return Subproblem(axis, tag={"anchor": index}, restarts=number)

    def _state(self, region: Region) -> dict[str, Any]:
        """The widest boxes, drawn no further than the points reach."""
        if not len(region) and self.setting.count <= 3 and len(self._evidence.points) <= REDRAWN:
            region = self._blank_region(replace(region.scope, tolerance=RESOLUTION))
            region.add(self._evidence.since((0, 0, 0)))
        widest = np.argsort(-region.gaps, kind="stable")[:SHOWN]
        boxes = [region.box(index) for index in widest]
        points, count = self._evidence.points.values, self.setting.count
        lowers = np.reshape([box.lower for box in boxes], (-1, count))
        uppers = np.reshape([box.upper for box in boxes], (-1, count))
        ends = np.maximum(points.max(axis=1, initial=-np.inf), lowers)
        lowest, highest = self._in_user_order(lowers, np.where(uppers < np.inf, uppers, ends))
        return {
            "boxes": {"lower": lowest, "upper": highest, "gaps": region.gaps[widest].tolist()},
            "ideal": self.setting.to_user(self._evidence.ideal).tolist(),
            "truncated": len(region) > SHOWN,
        }

    def _in_user_order(self, lowers: Matrix, uppers: Matrix) -> list[Any]:
        """Both corners in the user's units, swapped where an objective is maximized."""
        return np.sort(self.setting.to_user(np.array([lowers, uppers])), axis=0).tolist()
