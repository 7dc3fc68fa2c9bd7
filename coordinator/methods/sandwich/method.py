"""The sandwich method as a state machine."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, Literal

import numpy as np

from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.defaults import MEMORY_MB
from paretoq.coordinator.methods.sandwich.certificate import Certificate
from paretoq.coordinator.methods.sandwich.choice import Choice, Chooser
from paretoq.coordinator.methods.sandwich.cone import Cone
from paretoq.coordinator.methods.sandwich.evidence import Evidence
from paretoq.coordinator.methods.sandwich.forecast import Enumeration, Forecast, Outlook, Search
from paretoq.core.codec import Arrays
from paretoq.core.geometry import LP_TOLERANCE, Outer
from paretoq.core.subproblem import RESOLUTION, Matrix, Subproblem, Vector, WeightedSum

SOLVES_PAST_BUDGET = 25
"""Per objective, how long a study without limits goes on after its vertices outgrew the budget."""

FEW_VERTICES = 20_000
"""Up to this many, a pass over all vertices for each subproblem in flight is cheap."""

STALE = 0.25
"""A forecast is made anew once this share of the solves in flight has ended."""

STREAK = 20
"""After this many failures in a row, predictions are worthless: solves go one at a time."""

LEADS = 64
"""How many vertices a local search may start from."""

SHOWN = 2000
"""The most points, cuts and vertices in the reported state."""

_LEAST_GAP = float(np.finfo(float).eps)


class Sandwich(Method):
    """Bokrantz and Forsgren, "A dual algorithm for approximating Pareto sets in convex
    multi-criteria optimization" (2011).

    Suits convex problems. Each weighted sum adds a point to an inner approximation and a cut to an
    outer one. The widest gap between the two bounds the error and gives the next weights.

    Options: `tolerance`, `tradeoff_bounds`, `memory_mb`.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tolerance = setting.tolerance
        # While the bound exceeds the tolerance, an LP finds some gap above this floor.
        self._floor = max(self._tolerance - 2 * LP_TOLERANCE, self._tolerance / 2, _LEAST_GAP)
        self._memory_mb = setting.options.memory_mb or MEMORY_MB
        self._cone = Cone(setting.options.tradeoff_bounds, setting.count)
        self._evidence = Evidence(self._cone)
        self._chooser = Chooser(self._evidence, self._cone, self._floor)
        self._certificate: Certificate | None = None
        self._outlook: Outlook | None = None
        self._restored_bound = np.inf

    def absorb(self, finding: Finding) -> None:
        self._evidence.add(finding, self.setting.plan.has_cuts)
        vars(self).pop("_next", None)
        if self._outlook:
            self._outlook.findings += 1

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        busy = self._weights_of(in_flight)
        certificate = self.certificate()
        if certificate is None:
            return [Subproblem(WeightedSum(w)) for w in self._openings(busy)[:slots]]
        if slots < 1 or self._next is None:
            return []
        failing = np.count_nonzero(np.isinf(self._evidence.slacks[-STREAK:])) == STREAK
        if failing or slots + len(in_flight) == 1:
            return [] if in_flight else [self._subproblem(self._next)]

        tags = [subproblem.tag for subproblem in _predicted(in_flight)]
        outlook = self._outlook
        age = outlook.age(tag["weights"] for tag in tags) if outlook else np.inf
        if outlook and age <= STALE * len(tags):
            proposals = self._fill(outlook, slots, tags, busy)
            if proposals or (age == 0 and in_flight):
                return proposals
        exact = len(certificate.enclosure.outer) <= FEW_VERTICES
        self._outlook = Outlook(self._forecast(certificate, exact))
        proposals = self._fill(self._outlook, slots, tags, busy)
        # A local search may miss a gap that the vertices show.
        return proposals or ([] if in_flight else [self._subproblem(self._next)])

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        """The weighted sums whose optimal value is already known."""
        certificate = self.certificate()
        if certificate is None or len(certificate.enclosure.outer) > FEW_VERTICES:
            return []
        enclosure = certificate.enclosure
        ours = _predicted(in_flight)
        weights = np.reshape([s.tag["weights"] for s in ours], (-1, self.setting.count))
        lowest = (weights @ enclosure.outer.vertices.T).min(axis=1)
        known = enclosure.inner.support(weights) - lowest <= min(RESOLUTION, self._tolerance / 10)
        return [ours[row].id for row in np.flatnonzero(known)]

    def verdict(self) -> Verdict | None:
        certificate = self.certificate()
        if certificate is None:
            if self._openings(self._weights_of([])):
                return None
            return Verdict("incomplete", "The whole front is open: the first solves kept failing.")
        if certificate.bound <= self._tolerance:
            proved = self.guarantee() == "global"
            return Verdict("converged", "" if proved else "Weighted sums find no further points.")
        if self._next is not None:
            return None
        if self._overdue(certificate):
            return Verdict(
                "limit_reached",
                f"The vertices outgrew {self._memory_mb:g} MB; raise method.memory_mb for a "
                "tighter bound, or set limits.max_solves for more points.",
            )
        gap = next(self._forecast(certificate).gaps(self._floor), None)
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
        certificate = self.certificate()
        return certificate.bound if certificate and self.guarantee() == "global" else None

    def guarantee(self) -> Literal["global", "local", "none"]:
        plan = self.setting.plan
        return "global" if plan.is_global and plan.has_cuts and plan.can_mix else "none"

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        certificate = self.certificate()
        if certificate is None:
            return Report()
        warnings = []
        if not certificate.complete:
            warnings.append(
                f"the outer approximation outgrew {self._memory_mb:g} MB (method.memory_mb): "
                "the error bound leaves out some cuts, so it overstates the error"
            )
        details = {
            "vertices": len(certificate.enclosure.outer),
            "cuts": len(self._evidence.offsets),
            "memory_exceeded": not certificate.complete,
        }
        wanted: dict[int, dict[str, Any]] = {key: {} for key in self._evidence.ids.tolist()}
        points = None if self._cone.plain else wanted
        return Report(points, details, self._state(certificate), warnings)

    def checkpoint(self) -> Arrays:
        """The points and cuts. The vertices follow from them, and are far larger."""
        bound = self._certificate.bound if self._certificate else self._restored_bound
        return {**self._evidence.checkpoint(), "bound": np.array(bound)}

    def restore(self, arrays: Arrays) -> None:
        self._evidence.restore(arrays)
        self._restored_bound = float(arrays["bound"])

    def certificate(self) -> Certificate | None:
        """Up to date with the findings. None until there are a point and an ideal point."""
        if self._certificate is None:
            if not (len(self._evidence.points) and np.isfinite(self._evidence.ideal).all()):
                return None
            corner = self._cone.to_z(self._evidence.ideal)
            self._certificate = Certificate(corner, Outer.capacity(len(corner), self._memory_mb))
            self._certificate.bound = self._restored_bound
        self._certificate.update(self._evidence)
        return self._certificate

    @cached_property
    def _next(self) -> Choice | None:
        """What to solve if nothing is in flight. Each finding clears it."""
        certificate = self.certificate()
        if (
            certificate is None
            or certificate.bound <= self._tolerance
            or self._overdue(certificate)
        ):
            return None
        return self._chooser.choose(self._forecast(certificate), self._weights_of([]))

    def _overdue(self, certificate: Certificate) -> bool:
        """Whether to stop a study that might otherwise go on for days with its bound unchanged."""
        limits = self.setting.plan.study.limits
        if limits.max_solves or limits.max_seconds:
            return False
        left_out = len(self._evidence.offsets) - certificate.cuts
        return left_out >= SOLVES_PAST_BUDGET * self.setting.count

    def _forecast(self, certificate: Certificate, affordable: bool = True) -> Forecast:
        if certificate.complete and affordable:
            return Enumeration(certificate.enclosure)
        outer = certificate.enclosure.outer
        return Search(self._evidence, outer.corner, outer.vertices[outer.highest(LEADS)])

    def _fill(
        self, outlook: Outlook, slots: int, tags: list[dict[str, Any]], busy: Matrix
    ) -> list[Subproblem]:
        """Choose one after another, each as if all before it had come out as predicted."""
        expected = self._chooser.expected
        for tag in tags:
            outlook.assume(tag["weights"], expected(tag["weights"], tag["prediction"]))
        proposals: list[Subproblem] = []
        while len(proposals) < slots and (choice := self._chooser.choose(outlook.forecast, busy)):
            proposals.append(self._subproblem(choice))
            outlook.assume(choice.weights, expected(choice.weights, choice.prediction))
            busy = np.vstack([busy, self._cone.weights_on_y(choice.weights)])
        return proposals

    def _openings(self, busy: Matrix) -> list[Vector]:
        """The weights on y to begin with: missing anchors, the cone's rays and its centre."""
        wanted = list(np.eye(self.setting.count)[np.isinf(self._evidence.ideal)])
        if not len(self._evidence.points):
            wanted += [*self._cone.rays, self._cone.rays.mean(axis=0)]
        taken = np.vstack([self._evidence.asked, busy])
        openings = []
        for weights in wanted:
            if not self._evidence.among(weights, taken):
                openings.append(weights)
                taken = np.vstack([taken, weights])
        return openings

    def _subproblem(self, choice: Choice) -> Subproblem:
        tag = {"weights": choice.weights, "prediction": choice.prediction, "detour": choice.detour}
        return Subproblem(WeightedSum(self._cone.weights_on_y(choice.weights)), tag=tag)

    def _weights_of(self, subproblems: Collection[Subproblem]) -> Matrix:
        sums = [s.scalarization for s in subproblems if isinstance(s.scalarization, WeightedSum)]
        return np.reshape([s.weights / s.weights.sum() for s in sums], (-1, self.setting.count))

    def _state(self, certificate: Certificate) -> dict[str, Any]:
        """Both approximations in the user's units and signs."""
        setting, cone, evidence = self.setting, self._cone, self._evidence
        outer = certificate.enclosure.outer
        shown = outer.highest(SHOWN)
        per_unit = cone.weights_on_y(evidence.normals[:SHOWN]) / setting.frame.scale
        return {
            "inner": {"points": setting.to_user(cone.to_y(evidence.points[:SHOWN])).tolist()},
            "outer": {
                "vertices": setting.to_user(cone.to_y(outer.vertices[shown])).tolist(),
                "gaps": np.maximum(outer.bounds[shown], 0.0).tolist(),
                "normals": (per_unit * setting.plan.signs).tolist(),
                "offsets": (evidence.offsets[:SHOWN] + per_unit @ setting.frame.origin).tolist(),
            },
            "cone": (cone.rays / setting.frame.scale * setting.plan.signs).tolist(),
            "truncated": max(len(outer), len(evidence.points)) > SHOWN,
        }


def _predicted(subproblems: Collection[Subproblem]) -> list[Subproblem]:
    """Those that are tagged with their weights on z and a prediction."""
    return [subproblem for subproblem in subproblems if "prediction" in subproblem.tag]
