"""The sandwich method as a state machine."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, Literal

import numpy as np

from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.defaults import MEMORY_MB, SHOWN
from paretoq.coordinator.methods.sandwich.approximations import Approximations
from paretoq.coordinator.methods.sandwich.choice import WeightChooser
from paretoq.coordinator.methods.sandwich.cone import Cone
from paretoq.coordinator.methods.sandwich.forecast import Forecast, already_known
from paretoq.coordinator.methods.sandwich.points_and_cuts import PointsAndCuts
from paretoq.coordinator.methods.sandwich.vertices import LOST, vertices
from paretoq.core.codec import Arrays
from paretoq.core.geometry.lp import LP_TOLERANCE
from paretoq.core.geometry.outer import Outer
from paretoq.core.subproblem import RESOLUTION, Subproblem, WeightedSum

SOLVES_PAST_BUDGET = 25
"""Per objective, how long a study without limits goes on after its vertices outgrew the budget."""

EXACT = 3 * LP_TOLERANCE
"""What a tolerance of 0 stands for."""

_LEAST_GAP = float(np.finfo(float).eps)


class Sandwich(Method):
    """Bokrantz and Forsgren, "A dual algorithm for approximating Pareto sets in convex
    multi-criteria optimization" (2011).

    Suits convex problems. Each weighted sum adds a point to an inner approximation and a cut to an
    outer one. The widest gap between the two bounds the error and gives the next weights. The
    steps of Algorithm 3.1 follow `propose` in their order.

    Options: `tolerance`, `tradeoff_bounds`, `memory_mb`.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tolerance = EXACT if setting.plan.is_exact else setting.tolerance
        # While the bound exceeds the tolerance, an LP finds some gap above this floor.
        self._floor = max(self._tolerance - 2 * LP_TOLERANCE, self._tolerance / 2, _LEAST_GAP)
        self._memory_mb = setting.options.memory_mb or MEMORY_MB
        self._cone = Cone(setting.options.tradeoff_bounds, setting.count)
        self._known = PointsAndCuts(self._cone, setting.plan.has_cuts)
        self._approximations: Approximations | None = None
        self._restored_bound = np.inf
        self._chooser = WeightChooser(self._known, self._cone, self._floor)
        self._forecast = Forecast(self._known, self._chooser)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        approximations = self.approximations()
        if approximations is None:
            return self._first_solves(in_flight)[:slots]
        if slots < 1 or self._next_solve is None:
            return []
        if slots == 1 and not in_flight:
            return [self._next_solve]
        # Many workers need a forecast. It may find nothing, although the vertices show a gap.
        proposals = self._forecast.propose(approximations, slots, in_flight)
        return proposals or ([] if in_flight else [self._next_solve])

    def _first_solves(self, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        """Begin with the missing anchors, the cone's extreme rays and its centre."""
        known, solves = self._known, []
        wanted = list(np.eye(self.setting.count)[np.isinf(known.ideal)])
        if not len(known.points):
            wanted += [*self._cone.rays, self._cone.rays.mean(axis=0)]
        taken = np.vstack([known.asked, known.weights_of(in_flight)])
        for weights in wanted:
            if not known.among(weights, taken):
                solves.append(Subproblem(WeightedSum(weights)))
                taken = np.vstack([taken, weights])
        return solves

    def approximations(self) -> Approximations | None:
        """Construct or update Z_in and Z_out. None until there are a point and an ideal point."""
        if self._approximations is None:
            if not (len(self._known.points) and np.isfinite(self._known.ideal).all()):
                return None
            corner = self._cone.to_z(self._known.ideal)
            self._approximations = Approximations(self._known, corner, self._memory_mb)
            self._approximations.error_bound = self._restored_bound
        self._approximations.update()
        return self._approximations

    @cached_property
    def _next_solve(self) -> Subproblem | None:
        """Stop if the bound is below ε. Else solve with Z_in's normal where it is attained."""
        approximations = self.approximations()
        assert approximations is not None
        if approximations.error_bound <= self._tolerance or self._overdue(approximations):
            return None
        return self._chooser.choose(approximations.gap_finder(), self._known.weights_of([]))

    def absorb(self, finding: Finding) -> None:
        """Add the point and the cut."""
        self._known.add(finding)
        vars(self).pop("_next_solve", None)
        self._forecast.findings += 1

    def verdict(self) -> Verdict | None:
        approximations = self.approximations()
        if approximations is None:
            if self._first_solves([]):
                return None
            return Verdict("incomplete", "The whole front is open: the first solves kept failing.")
        bound = approximations.error_bound
        if self.setting.plan.is_exact and self._next_solve is None and bound <= RESOLUTION:
            return Verdict("converged", "The points are the vertices of the front.")
        if bound <= self._tolerance:
            proved = self.guarantee() == "global"
            return Verdict("converged", "" if proved else "Weighted sums find no further points.")
        if self._next_solve is not None:
            return None
        if self._overdue(approximations):
            return Verdict(
                "limit_reached",
                f"The vertices outgrew {self._memory_mb:g} MB; raise method.memory_mb for a "
                "tighter bound, or set limits.max_solves for more points.",
            )
        gap = next(approximations.gap_finder().gaps(self._floor), None)
        if gap is None:
            return Verdict(
                "limit_reached",
                "A search finds no gap above the tolerance, but to prove that takes more than "
                f"{self._memory_mb:g} MB; raise method.memory_mb for a tighter bound.",
            )
        return Verdict(
            "incomplete",
            f"A gap of {gap.size:.3g} is open near "
            f"{self.setting.describe(self._cone.to_y(gap.nearest))}: "
            "the solves there kept failing or were too inexact.",
        )

    def error_bound(self) -> float | None:
        approximations, proved = self.approximations(), self.guarantee() == "global"
        if not (approximations and proved):
            return None
        return approximations.error_bound + (LOST if self.setting.plan.is_exact else 0.0)

    def guarantee(self) -> Literal["global", "local", "none"]:
        plan = self.setting.plan
        return "global" if plan.is_global and plan.has_cuts and plan.can_mix else "none"

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        approximations, accuracy = self.approximations(), min(RESOLUTION, self._tolerance / 10)
        return already_known(approximations, in_flight, accuracy) if approximations else []

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        approximations = self.approximations()
        if approximations is None:
            return Report()
        warnings = []
        if not approximations.complete:
            warnings.append(
                f"the outer approximation outgrew {self._memory_mb:g} MB (method.memory_mb): "
                "the error bound leaves out some cuts, so it overstates the error"
            )
        details = {
            "vertices": len(approximations.outer),
            "cuts": len(self._known.offsets),
            "memory_exceeded": not approximations.complete,
        }
        wanted: dict[int, dict[str, Any]] = {key: {} for key in self._known.ids.tolist()}
        points = None if self._cone.plain else wanted
        if is_exact := self.setting.plan.is_exact:
            known = self._known
            rows = vertices(known.points, known.normals, known.offsets)
            points = {key: {} for key in known.ids[rows].tolist()}
        return Report(points, details, self._state(approximations.outer), warnings, is_exact)

    def checkpoint(self) -> Arrays:
        """The points and cuts. The vertices follow from them, and are far larger."""
        bound = self._approximations.error_bound if self._approximations else self._restored_bound
        return {**self._known.checkpoint(), "bound": np.array(bound)}

    def restore(self, arrays: Arrays) -> None:
        self._known.restore(arrays)
        self._restored_bound = float(arrays["bound"])

    def _overdue(self, approximations: Approximations) -> bool:
        """Whether to stop a study that might otherwise go on for days with its bound unchanged."""
        limits = self.setting.plan.study.limits
        if limits.max_solves or limits.max_seconds:
            return False
        left_out = len(self._known.offsets) - approximations.cuts
        return left_out >= SOLVES_PAST_BUDGET * self.setting.count

    def _state(self, outer: Outer) -> dict[str, Any]:
        """Both approximations in the user's units and signs."""
        setting, cone, known = self.setting, self._cone, self._known
        shown = outer.highest(SHOWN)
        per_unit = cone.weights_on_y(known.normals[:SHOWN]) / setting.frame.scale
        return {
            "inner": {"points": setting.to_user(cone.to_y(known.points[:SHOWN])).tolist()},
            "outer": {
                "vertices": setting.to_user(cone.to_y(outer.vertices[shown])).tolist(),
                "gaps": np.maximum(outer.bounds[shown], 0.0).tolist(),
                "normals": (per_unit * setting.plan.signs).tolist(),
                "offsets": (known.offsets[:SHOWN] + per_unit @ setting.frame.origin).tolist(),
            },
            "cone": (cone.rays / setting.frame.scale * setting.plan.signs).tolist(),
            "truncated": max(len(outer), len(known.points)) > SHOWN,
        }
