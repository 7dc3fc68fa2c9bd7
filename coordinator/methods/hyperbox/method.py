"""The hyperbox method as a state machine."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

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
from paretoq.coordinator.methods.hyperbox.exact import ExactFront
from paretoq.coordinator.methods.hyperbox.forecast import Forecast
from paretoq.coordinator.methods.hyperbox.points_and_supports import PointsAndSupports
from paretoq.coordinator.methods.hyperbox.region import LowerRegion, Region, Scope, UpperRegion
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import RESOLUTION, Subproblem, WeightedSum
from paretoq.study.schema import Plan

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


_THIN = 2.0
"""A box of up to so many tolerances is mostly covered from its sides."""


class Hyperbox(Method):
    """Dächert and Teichert, "An improved hyperboxing algorithm for calculating a Pareto front
    representation" (2020).

    Suits any problem: the front may be non-convex, in pieces, or single points. Boxes between local
    lower and upper bounds enclose the front, and the largest is split by a Pascoletti–Serafini
    solve along its diagonal.

    Options: `tolerance`, `box`, `stop`.
    """

    version = 2

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tolerance = setting.tolerance
        self._by_size = setting.options.stop == "box_size"
        self._known = PointsAndSupports(setting.count, setting.plan.has_cuts)
        self._region: Region | None = None
        self._included = (0, 0, 0)
        """How much of what is known the region has taken in."""
        self._forecast: Forecast | None = None

    @classmethod
    def for_plan(cls, plan: Plan) -> type[Method]:
        return ExactFront if plan.is_exact else cls

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        """Algorithm 1: while the largest box is larger than ε, solve along its diagonal."""
        flying = {subproblem.tag.get("anchor") for subproblem in in_flight}
        proposals = [self._anchor(i) for i in self._missing_anchors() if i not in flying][:slots]
        region, busy = self.region(), list(filter(None, map(Box.of, in_flight)))
        free = slots - len(proposals)
        if not free or (largest := self._largest(region)) is None:
            return proposals
        if free == 1 and not busy:
            return [*proposals, self._subproblem(self._box(region, largest))]
        proposals += self._propose_by_forecast(region, free, busy)
        return proposals or ([] if in_flight else [self._subproblem(self._box(region, largest))])

    def _largest(self, region: Region) -> int | None:
        """The bound with the largest box that has not had too many setbacks."""
        while (index := region.largest()) is not None and self._setbacks(region, index) >= TRIES:
            region.leave_open(region.corners[:, index])
        return index

    def _box(self, region: Region, index: int) -> Box:
        """After a setback the diagonal is tilted, since the same one would fail again."""
        setting, shares = self.setting, np.ones(self.setting.count)
        if setbacks := self._setbacks(region, index):
            shares = np.random.default_rng(setbacks).uniform(*TILT, setting.count)
        box = region.box(index, shares)
        if setting.tails is None or not setting.plan.has_cuts:
            return box
        # A box on a tail reaches back to the useful part. Cubes would creep along it for ever.
        return replace(box, lower=np.minimum(box.lower, setting.frame.to_y(setting.tails.cut)))

    def _subproblem(self, box: Box) -> Subproblem:
        return restarts.subproblem(box, self._known, self.setting.plan)

    def absorb(self, finding: Finding) -> None:
        """Take z and s."""
        known = self._known
        repairs, ideal = known.repairs, known.ideal.tolist()
        anchor = finding.subproblem.tag.get("anchor")
        if self.setting.options.box and anchor is not None and finding.status == "unbounded":
            known.do_without_anchor(anchor)
        else:
            known.add(finding, self.setting.had_less_time(finding))
        if known.repairs != repairs or known.ideal.tolist() != ideal:
            self._region = self._forecast = None

    def take_point(self, finding: Finding) -> None:
        self.absorb(finding)

    def region(self) -> Region:
        """Up to date with the findings. They wait until it is asked for, so a replay is quick."""
        if self._region is None:
            self._region, self._included = self._blank_region(self._scope()), (0, 0, 0)
        if self._included != self._known.sizes():
            self._region.add(self._known.since(self._included))
            self._included = self._known.sizes()
        return self._region

    def verdict(self) -> Verdict | None:
        known, region = self._known, self.region()
        if known.unbounded.any():
            what = describe_unbounded(self.setting.plan, int(known.unbounded.argmax()))
            return Verdict("unbounded", f"{what}.")
        if self._missing_anchors() or self._largest(region) is not None:
            return None
        if known.doubted.any():
            name = self.setting.plan.names[known.doubted.argmax()]
            return Verdict(
                "incomplete",
                f"The front is open at the best values of '{name}': a point beat its anchor, and "
                "optimizing it alone again kept failing.",
            )
        if (index := region.widest_left_open()) is not None:
            box = region.box(index)
            centre = self.setting.describe(np.where(box.closed, box.at(-0.5), box.lower))
            return Verdict(
                "incomplete",
                f"A gap of {region.bounds.gaps[index]:.3g} is open near {centre}: "
                "the solves there kept failing or were too inexact.",
            )
        if region.overflowed:
            return Verdict("limit_reached", "A finer tolerance takes too many boxes.")
        if self._by_size:
            return Verdict("converged", f"No box is larger than {self._tolerance:.3g}.")
        return Verdict("converged", "")

    def error_bound(self) -> float | None:
        is_open = self._known.doubted | self._known.unbounded
        return None if is_open.any() else self.region().error_bound()

    def solves_left(self, done: int) -> float | None:
        """A box takes as many solves as it has room for small ones, but neighbours share some."""
        bounds, known = self.region().bounds, self._known
        sizes = np.minimum(bounds.gaps, bounds.size_limits)
        with np.errstate(over="ignore"):
            sizes = sizes[sizes > self._tolerance] / self._tolerance
            boxes = sizes @ np.maximum(sizes / _THIN, 1) ** (self.setting.count - 2)
        if not np.isfinite(boxes):
            return None
        boxes *= min(len(known.points) / max(len(sizes), 1), 1)
        return restarts.solves_for(float(boxes), known, self.setting)

    def has_met_local_minima(self) -> bool:
        return self._known.multimodal

    def guarantee(self) -> Literal["global", "local", "none"]:
        """A dual bound that was wrong casts doubt on the others. The engine watches over cuts."""
        is_doubted = self._known.repairs and not self.setting.plan.has_cuts
        return "local" if is_doubted else super().guarantee()

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        """The solves in boxes that others have settled."""
        region = self.region()
        if len(region) > FEW_BOUNDS:
            return []
        return [s.id for s in in_flight if (box := Box.of(s)) and not region.meets(box)]

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        known, region = self._known, self.region()
        warnings = []
        if known.repairs:
            warnings.append(
                f"local solves were not all global: later points contradicted {known.repairs} "
                f"of their lower bounds, last at {self.setting.describe(known.refuted)}. Those "
                "were withdrawn and their boxes reopened, but others may be wrong unnoticed; raise "
                "method.restarts to be surer"
            )
        near = (known.points.values <= region.scope.ceiling[:, None]).all(axis=0)
        if self.setting.options.box is not None and not len(region) and not near.any():
            warnings.append("no feasible outcome lies in method.box; all points are outside it")
        details = {"open_boxes": len(region), "repairs": known.repairs}
        return Report(None, details, self._state(region), warnings)

    def checkpoint(self) -> Arrays:
        region = self.region().checkpoint()
        return codec.nest("evidence", self._known.checkpoint()) | codec.nest("region", region)

    def restore(self, arrays: Arrays) -> None:
        self._known.restore(codec.unnest("evidence", arrays))
        self._region, self._included = self._blank_region(self._scope()), self._known.sizes()
        self._region.restore(codec.unnest("region", arrays))

    def _propose_by_forecast(self, region: Region, slots: int, busy: list[Box]) -> list[Subproblem]:
        """For many workers: the largest boxes that would remain, each after those before it."""
        forecast, proposals = self._forecast, list[Subproblem]()
        if forecast is None or not forecast.suits(busy):
            forecast = self._forecast = Forecast(region, self._known, busy)
        while len(proposals) < slots and (index := self._largest(forecast.region)) is not None:
            box = self._box(forecast.region, index)
            proposals.append(self._subproblem(box))
            forecast.assume(box)
        forecast.is_exhausted = len(proposals) < slots
        return proposals

    def _setbacks(self, region: Region, index: int) -> int:
        return self._known.setbacks_at(region.corners[:, index], region.bounds.gaps[index])

    def _blank_region(self, scope: Scope) -> Region:
        """A repair disproves the claim of convexity, and with it the cuts."""
        has_cuts = self.setting.plan.has_cuts and not self._known.repairs
        return UpperRegion(scope) if has_cuts else LowerRegion(scope)

    def _scope(self) -> Scope:
        setting, ideal = self.setting, self._known.ideal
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

    def _missing_anchors(self) -> list[int]:
        known = self._known
        return (known.doubted & (known.anchor_setbacks < TRIES)).nonzero()[0].tolist()

    def _anchor(self, index: int) -> Subproblem:
        axis = WeightedSum(np.eye(self.setting.count)[index])
        number = restarts.allowed(restarts.MANY, self.setting.plan)
        return Subproblem(axis, tag={"anchor": index}, restarts=number)

    def _state(self, region: Region) -> dict[str, Any]:
        """The widest boxes, drawn no further than the points reach."""
        if not len(region) and self.setting.count <= 3 and len(self._known.points) <= REDRAWN:
            region = self._blank_region(replace(region.scope, tolerance=RESOLUTION))
            region.add(self._known.since((0, 0, 0)))
        gaps = region.bounds.gaps
        widest = np.argsort(-gaps, kind="stable")[:SHOWN]
        boxes = [region.box(index) for index in widest]
        points, count = self._known.points.values, self.setting.count
        lowers = np.reshape([box.lower for box in boxes], (-1, count))
        uppers = np.reshape([box.upper for box in boxes], (-1, count))
        ends = np.maximum(points.max(axis=1, initial=-np.inf), lowers)
        corners = self.setting.to_user(np.array([lowers, np.where(uppers < np.inf, uppers, ends)]))
        lowest, highest = np.sort(corners, axis=0).tolist()  # swapped where maximized
        return {
            "boxes": {"lower": lowest, "upper": highest, "gaps": gaps[widest].tolist()},
            "ideal": self.setting.to_user(self._known.ideal).tolist(),
            "truncated": len(region) > SHOWN,
        }
