"""A study's state machine: the anchors, then its method, with the archive of points beside them.

Like a method it is pure. The loop connects it to the database and the workers.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paretoq.coordinator.engine.agreement import Agreement
from paretoq.coordinator.engine.anchors import Anchors
from paretoq.coordinator.engine.archive import Archive
from paretoq.coordinator.engine.correlation import rank_correlation
from paretoq.coordinator.engine.jobs import default_restarts
from paretoq.coordinator.engine.requested import RequestedSolves
from paretoq.coordinator.engine.verdicts import with_advice, without_guarantee
from paretoq.coordinator.methods import method_class
from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.errors import InputError
from paretoq.core.subproblem import Frame, Matrix, Mixture, Outcome, Subproblem, WeightedSum
from paretoq.study.schema import Plan

_VERSION = 5
_MAX_MODEL_WARNINGS = 3
_BY_THE_WAY = "evaluated_by"
_STOOD_IN = (
    "Solves with derivatives kept failing, so a search without them took over, and nothing is "
    "guaranteed."
)
_HIDDEN_TAIL = (
    "One point is close to the best in every objective, so a long tail may have swallowed the "
    "front. This study was begun by a version that did not look for tails: run it anew, or set "
    "`worst` on the objective whose range is too large."
)


@dataclass(frozen=True)
class Snapshot:
    """What a result and `/state` are made from, as plain JSON data."""

    points: list[tuple[int, dict[str, Any]]]
    quality: dict[str, Any]
    details: dict[str, Any]
    state: dict[str, Any]
    warnings: list[str]
    convex: bool = False


class Engine:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.in_flight: dict[int, Subproblem] = {}
        self.next_id = 1
        self.archive = Archive(len(plan.names))
        self.method: Method | None = None
        self._class = method_class(plan.method).for_plan(plan)
        self._anchors = Anchors(plan)
        self._requested = RequestedSolves()
        self._agreement = Agreement()
        self._correlation: Matrix | None = None  # of the study's own objectives, over the anchors
        self._contradiction: str | None = None
        self._stand_in: str | None = None  # the back end that has taken over from the plan's
        self._model_warnings: list[str] = []
        self.version = f"{_VERSION}/{plan.method}/{self._class.version}"
        if plan.kink:  # a checkpoint of a plan without it has not looked where the solves ended
            self.version += "/kink"
        if (frame := self._class.own_frame(plan)) is not None:
            self._start(Setting(plan, frame))

    def propose(self, slots: int) -> list[Subproblem]:
        """At most `slots` complete subproblems, which count as in flight from now on."""
        if slots <= 0:
            return []
        requested = [
            self._number(each) for each in self._requested.unsent(self.in_flight.values())[:slots]
        ]
        source = self._anchors if self.method is None else self.method
        if len(requested) == slots or (self._requested.open and source.verdict() is not None):
            return requested
        proposals = source.propose(slots - len(requested), self._own_in_flight())
        return [*requested, *map(self._launch, proposals)]

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        """Take a subproblem's final outcome."""
        self.in_flight.pop(subproblem.id, None)
        self._note(outcome.warning)
        if self.plan.keeps_only_the_point(subproblem) and not RequestedSolves.owns(subproblem):
            return self._keep_local_point(subproblem, outcome)
        self._agreement.absorb(subproblem, outcome)
        if self.plan.kink and not outcome.is_smooth and outcome.status in ("solved", "infeasible"):
            self._contradiction = self._contradiction or self.plan.kink
        if outcome.backend and not self._stand_in:
            self._stand_in, self._contradiction = outcome.backend, self._contradiction or _STOOD_IN
        if outcome.status == "solved":
            self.archive.add(subproblem, outcome)
        if _BY_THE_WAY in subproblem.tag and not self._class.takes_evaluations:
            return
        if RequestedSolves.owns(subproblem):
            self._requested.absorb(subproblem, outcome)
        elif not Anchors.owns(subproblem):
            if self.method is None:  # the journal comes without its failures
                self._anchors.give_up()
                self._hand_over()
            assert self.method is not None
            finding = _finding(subproblem, outcome, self.method.setting.frame)
            self.method.absorb(replace(finding, outcome=outcome))
            self._agreement.is_broken |= self.method.has_met_local_minima()
            self._follow_frame()
        elif self.method is None:
            self._anchors.absorb(subproblem, outcome)
            self._hand_over()
        self._check_convexity()

    def by_the_way(self, parent: Subproblem, count: int) -> list[Subproblem]:
        """To store so many further points of its outcome under. They are never sent."""
        point = Subproblem(Mixture((), np.zeros(0)), parent.configuration, {_BY_THE_WAY: parent.id})
        return [self._number(point) for _ in range(count)]

    def request(self, body: dict[str, Any]) -> None:
        """Take a user's request: {"refine": [point ids]}, or {"solve": a tagged subproblem}.

        Raises InputError if it cannot be met.
        """
        if "solve" in body:
            self._requested.add(body["solve"])
        elif self.method is None:
            raise InputError("the study has no points to refine around yet")
        else:
            self.method.refine(self.archive.points(body["refine"]))

    def pointless(self) -> list[int]:
        """The subproblems to cancel, which no longer count as in flight."""
        if self.method is None or not self.in_flight:
            return []
        ids = self.method.pointless(self._own_in_flight())
        return [key for key in ids if self.in_flight.pop(key, None) is not None]

    def verdict(self) -> Verdict | None:
        if self._requested.open:
            return None
        verdict = self._anchors.verdict() if self.method is None else self.method.verdict()
        if verdict is None:
            return None
        verdict = with_advice(verdict, self.plan)
        if self._withdrawal:
            return without_guarantee(verdict, self._withdrawal)
        options = self.plan.study.method
        goal = options.tolerance if options.stop != "box_size" else None
        if verdict.status == "converged" and goal and (self.error_bound() or 0.0) > goal:
            return Verdict("limit_reached", "The tolerance is finer than the solves resolve.")
        return verdict

    def error_bound(self) -> float | None:
        if self.method is None or self._withdrawal:
            return None
        bound = self.method.error_bound()
        if bound is None or not np.isfinite(bound):
            return None
        if self.plan.is_exact and self.plan.method != "configurations":  # no twins are merged
            return float(bound)
        stretch = (self.archive.frame.scale / self.method.scale()).max()
        return float(bound + self.archive.twin_loss() * stretch)

    def solves_left(self, done: int) -> float | None:
        return None if self.method is None else self.method.solves_left(done)

    def quality(self) -> dict[str, Any]:
        if self.method is None:
            return {"error_bound": None, "scale": None, "guarantee": "none"}
        return {
            "error_bound": self.error_bound(),
            "scale": codec.plain(self.method.scale()),
            "guarantee": "none" if self._withdrawal else self.method.guarantee(),
        }

    def snapshot(self) -> Snapshot:
        in_flight = self._own_in_flight()
        report = Report() if self.method is None else self.method.report(in_flight)
        fields = (report.points or {}) | {key: {"requested": True} for key in self._requested.found}
        if report.filtered:
            keys = list(report.points or {})
        else:
            keys = self.archive.front(None if report.points is None else fields)
        in_sums = len(self.archive.frame.scale) < len(self.plan.names)
        keys = self._requested.joined(keys, self.archive, in_sums)
        on_tails, about_tails = self._on_tails()
        fields |= {key: fields.get(key, {}) | {"tail": True} for key in on_tails}
        warnings = [*self.plan.warnings, *about_tails, *report.warnings, *self._requested.warnings]
        warnings += self._model_warnings
        details = dict(report.details)
        if self._correlation is not None:
            details["rank_correlation"] = self._correlation
        return Snapshot(
            [(key, codec.plain(fields.get(key, {}))) for key in keys],
            self.quality(),
            codec.plain(details),
            codec.plain(report.state),
            [*warnings, self._contradiction] if self._contradiction else warnings,
            convex=self.plan.can_mix and not self._withdrawal,
        )

    def checkpoint(self) -> Arrays:
        return {
            "anchors": codec.to_array(self._anchors.history),
            "contradiction": codec.to_array(self._contradiction),
            "model_warnings": codec.to_array(self._model_warnings),
            "agreement": self._agreement.checkpoint(),
            "stand_in": codec.to_array(self._stand_in),
            "wishes": codec.to_array(vars(self._requested)),
            **codec.nest("archive", self.archive.checkpoint()),
            **codec.nest("method", {} if self.method is None else self.method.checkpoint()),
        }

    def restore(self, arrays: Arrays) -> None:
        """Take up a checkpoint of the same plan and `version` in a new engine."""
        self._contradiction = codec.from_array(arrays["contradiction"])
        self._model_warnings = codec.from_array(arrays["model_warnings"])
        self._stand_in = codec.from_array(arrays["stand_in"]) if "stand_in" in arrays else None
        self._requested = RequestedSolves(**codec.from_array(arrays["wishes"]))
        if "agreement" in arrays:
            self._agreement.restore(arrays["agreement"])
        if self.method is None:
            for subproblem, outcome in codec.from_array(arrays["anchors"]):
                self._anchors.absorb(subproblem, outcome)
            self._start_from_anchors()
        self.archive.restore(codec.unnest("archive", arrays))
        if self.method is not None:
            self.method.restore(codec.unnest("method", arrays))
            self._follow_frame()

    @property
    def _withdrawal(self) -> str:
        """Why nothing can be guaranteed, if checking or the outcomes have shown that."""
        return self.plan.withdrawal or self._contradiction or ""

    def _launch(self, subproblem: Subproblem) -> Subproblem:
        frame, neighbour = subproblem.frame, subproblem.neighbour
        is_mixture = isinstance(subproblem.scalarization, Mixture)
        if self.method is not None:
            frame = frame or self.method.frame()
            if neighbour is None and not (is_mixture or subproblem.is_cold):
                neighbour = self.archive.neighbour(subproblem)
        elif neighbour is None and self.plan.was_local:
            neighbour = self.archive.neighbour(subproblem)
        return self._number(replace(subproblem, frame=frame, neighbour=neighbour))

    def _number(self, subproblem: Subproblem) -> Subproblem:
        restarts = subproblem.restarts
        if restarts is None:
            restarts = default_restarts(self.plan)
        subproblem = replace(subproblem, id=self.next_id, restarts=restarts, worst=self.plan.worst)
        if self.plan.was_local:
            subproblem = replace(subproblem, is_for_proof=True)
        if self.plan.study.method.restarts is None:
            enough = self._agreement.enough(subproblem, len(self.in_flight))
            subproblem = replace(subproblem, enough_restarts=enough)
        subproblem = replace(subproblem, backend=self._stand_in)
        self.in_flight[subproblem.id] = subproblem
        self.next_id += 1
        return subproblem

    def _note(self, warning: str) -> None:
        """Keep a few that differ in more than their numbers."""
        kept = self._model_warnings
        if warning and len(kept) < _MAX_MODEL_WARNINGS:
            told = [*self.plan.warnings, *kept]
            if not any(_gist(earlier).endswith(_gist(warning)) for earlier in told):
                kept.append(warning)

    def _own_in_flight(self) -> list[Subproblem]:
        """Those that the anchors or the method have proposed."""
        own = (each for each in self.in_flight.values() if not RequestedSolves.owns(each))
        return [each for each in own if not self.plan.keeps_only_the_point(each)]

    def _keep_local_point(self, subproblem: Subproblem, outcome: Outcome) -> None:
        if outcome.status == "solved":
            self.archive.add(subproblem, Outcome("solved", outcome.f))
            self._tell_points([subproblem.id])

    def _tell_points(self, ids: list[int]) -> None:
        for key in ids if self.method is not None else ():
            assert self.method is not None
            (y,) = self.archive.points([key])
            asked = Subproblem(WeightedSum(np.ones(len(y))), id=key)
            self.method.take_point(Finding(asked, "solved", y))

    def _start(self, setting: Setting) -> None:
        self.method = self._class(setting)
        if setting.anchors is not None and setting.plan is self.plan:
            self._correlation = rank_correlation(setting.anchors)
        self.archive.set_frame(setting.frame)

    def _follow_frame(self) -> None:
        frame = None if self.method is None else self.method.frame()
        if frame is not None and frame is not self.archive.frame:
            self.archive.set_frame(frame)

    def _hand_over(self) -> None:
        for finding in self._start_from_anchors():
            assert self.method is not None
            self.method.absorb(finding)
        if self.plan.was_local and self.method is not None:
            posed = {subproblem.id for subproblem, _ in self._anchors.history}
            self._tell_points([key for key in self.archive.front() if key not in posed])

    def _start_from_anchors(self) -> list[Finding]:
        """Build the method if the anchors are complete, and return them as its first findings."""
        if (setting := self._anchors.result()) is None:
            return []
        self._start(setting)
        self.archive.retire(self._anchors.superseded(setting.frame))
        return self._anchors.findings(setting.frame)

    def _on_tails(self) -> tuple[list[int], list[str]]:
        """The ids of the points on tails, and the warnings about those."""
        if self.method is None:
            return [], []
        f, plan = self.archive["f"].T, self.method.setting.plan
        if (tails := self.method.tails()) is None:
            return [], [_HIDDEN_TAIL] if self._anchors.may_hide_a_tail(self.archive["y"].T) else []
        ids = self.archive["id"][tails.holds(f)].tolist()
        front = f[np.isin(self.archive["id"], self.archive.front())]
        is_asked_for = plan.study.method.box or plan.study.method.range
        return ids, [] if is_asked_for else tails.warnings(plan, front.max(axis=0), self.plan.names)

    def _check_convexity(self) -> None:
        if not self.plan.has_cuts or self.method is None or self._contradiction:
            return
        if self.method.frame() is not None and (pair := self.archive.contradiction()) is not None:
            self._contradiction = (
                f"Solves {min(pair)} and {max(pair)} contradict each other: one's point lies below "
                "the other's supporting hyperplane. The problem is not convex, or a solve was "
                "wrong, so the guarantee and the error bound are withdrawn."
            )


def _gist(text: str) -> str:
    return re.sub(r"[-+.,\de\s]", "", text)


def _finding(subproblem: Subproblem, outcome: Outcome, frame: Frame) -> Finding:
    if outcome.f is None:
        return Finding(subproblem, outcome.status, message=outcome.message)
    y = frame.to_y(outcome.f)
    bound = -np.inf if outcome.bound is None else outcome.bound
    if outcome.normal is None:
        return Finding(subproblem, outcome.status, y, bound=bound)
    normal = outcome.normal * frame.scale
    match subproblem.scalarization:
        case WeightedSum(weights, None) if np.allclose(normal, weights):
            normal = weights  # free of the rounding that the way through f has added
    return Finding(subproblem, outcome.status, y, normal, float(normal @ y - outcome.gap), bound)
