"""The configurations method as a state machine."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from paretoq.codec import Arrays
from paretoq.coordinator.anchors import anchor_restarts
from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.configurations.anchoring import Anchoring
from paretoq.coordinator.methods.configurations.cover import MARGIN, Cover
from paretoq.coordinator.methods.configurations.evidence import Evidence, Solve
from paretoq.coordinator.methods.configurations.front import Front
from paretoq.coordinator.methods.configurations.grid import Grid
from paretoq.coordinator.methods.configurations.phase import Account, Context, Phase
from paretoq.coordinator.methods.configurations.search import LocalSearch, Neighbourhood
from paretoq.study.configurations import in_user_terms, is_discrete, list_configurations
from paretoq.study.schema import Plan
from paretoq.subproblem import RESOLUTION, Frame, Subproblem, Vector

SHOWN = 200
"""The most configurations in the reported state."""


class Configurations(Method):
    """Cabrera-Guerrero, Ehrgott, Mason and Raith, "Bi-objective optimisation over a set of convex
    sub-problems".

    Suits problems with integer variables or with sets of beams to choose from. Each configuration
    is a continuous problem. If those are convex, their tangents and chords bound their fronts, and
    a configuration is solved only where the bounds leave it a chance.

    Options: `points`, `range`, `tolerance`.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        plan, problem = setting.plan, setting.plan.study.problem
        search = getattr(problem, "search", None)
        neighbourhood = Neighbourhood(plan, search) if search else None
        starts = neighbourhood.starts() if neighbourhood else list_configurations(problem)
        self._discrete = is_discrete(problem)
        self._has_range = setting.options.range is not None
        self._evidence = Evidence(setting.count, starts)
        lazy = self._has_range and plan.convex and not search and not self._discrete
        most = search.max_configurations if search else max(len(starts), 1)
        restarts = anchor_restarts(plan, most * setting.count)
        self._anchoring = Anchoring(
            self._evidence, discrete=self._discrete, lazy=lazy, restarts=restarts
        )
        self._search = neighbourhood and LocalSearch(
            neighbourhood, self._evidence, self._anchoring, plan.convex
        )
        self._unbounded: Solve | None = None

    @classmethod
    def own_frame(cls, plan: Plan) -> Frame:
        """Findings are taken in f. The frame for solving follows the anchors as they come."""
        return Frame(np.zeros(len(plan.names)), np.ones(len(plan.names)))

    def frame(self) -> Frame | None:
        frame = self._anchoring.working_frame()
        if frame is None and self._has_range and self._anchoring.complete:
            return self._frame_of_range
        return frame

    def absorb(self, finding: Finding) -> None:
        assert finding.outcome is not None
        if finding.status != "cancelled":
            for solve in self._evidence.read(finding.subproblem, finding.outcome, self._discrete):
                self._add(solve)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        if self._phase:
            return self._phase.propose(slots, in_flight)
        proposals = self._anchoring.propose(slots, in_flight)
        if self._search and len(proposals) < slots:
            proposals += self._search.propose(slots - len(proposals), in_flight)
        return proposals

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        if self._phase:
            screening = [s.id for s in in_flight if s.tag["role"] in ("anchor", "probe")]
            return screening + self._phase.pointless(in_flight)
        if not self.setting.plan.convex:
            return []
        numbers, infeasible = self._evidence.numbers, self._anchoring.infeasible
        known = [s for s in in_flight if s.configuration in numbers]
        return [s.id for s in known if infeasible[numbers[s.configuration]]]

    def verdict(self) -> Verdict | None:
        if (solve := self._unbounded) is not None:
            plan = self.setting.plan
            side = "below" if plan.signs[solve.objective] > 0 else "above"
            what = f"The objective '{plan.names[solve.objective]}' is unbounded {side}"
            return Verdict("unbounded", f"{what} in {self._name(solve.owner)}.")
        if not self._is_screened() or (self._phase and not self._phase.is_finished()):
            return None
        return self._ending()

    def error_bound(self) -> float | None:
        return self._phase.error_bound() if self._phase else None

    def scale(self) -> Vector:
        if self._phase:
            return self._phase.unit
        frame = self._anchoring.frame or self.setting.frame
        return np.array(self.setting.options.scale or frame.scale)

    def report(self) -> Report:
        return self.report_during([])

    def report_during(self, in_flight: Collection[Subproblem]) -> Report:
        evidence = self._evidence
        busiest = np.argsort([-len(solves) for solves in evidence.by_owner], kind="stable")
        shown = sorted(busiest[:SHOWN].tolist())
        account = self._phase.account(shown, in_flight) if self._phase else self._first_account()
        wins = Counter(solve.owner for solve in account.points)
        entries = [self._entry(owner, wins[owner], account) for owner in range(len(busiest))]
        details: dict[str, Any] = {"pruning": self.setting.plan.convex, "configurations": entries}
        details |= account.details
        for stretch in details.get("stretches", []):
            stretch["configuration"] = entries[stretch["index"]]["configuration"]
        if self._search:
            details["search"] = {
                "tried": len(entries),
                "survivors": list(self._search.survivors),
                "local_optimum": self._is_screened() and not self._search.is_spent,
            }
        rows = account.state.get("configurations", [{}] * len(shown))
        state = account.state | {
            "phase": "front" if self._phase else "search" if self._search else "anchors",
            "configurations": [entries[o] | row for o, row in zip(shown, rows, strict=True)],
            "truncated": len(entries) > SHOWN,
        }
        points: dict[int, dict[str, Any]] = {solve.id: {} for solve in account.points}
        return Report(points, details, state, self._warnings())

    def checkpoint(self) -> Arrays:
        """The solves. All bounds follow from them."""
        return self._evidence.checkpoint()

    def restore(self, arrays: Arrays) -> None:
        for solve in self._evidence.unpack(arrays):
            self._add(solve)

    def _add(self, solve: Solve) -> None:
        self._evidence.add(solve)
        # A range stands in for the ends of a front that has none.
        if solve.status == "unbounded" and not (self._has_range and solve.place is None):
            self._unbounded = solve
        if solve.role == "anchor":
            self._anchoring.add(solve)
        if solve.place is not None and (phase := vars(self).get("_phase")):
            phase.add(solve)
        else:
            vars(self).pop("_phase", None)
        if solve.place is None and self._search:
            self._search.forget()

    def _first_account(self) -> Account:
        """Before any phase: the non-dominated points so far, with nothing ruled out."""
        front = Front(MARGIN * RESOLUTION * (self.frame() or self.setting.frame).scale)
        for solve in self._evidence.solves:
            if solve.f is not None:
                front.add(solve.f, solve)
        return Account(front.solves, {})

    def _is_screened(self) -> bool:
        return self._anchoring.complete and (not self._search or self._search.is_finished)

    @cached_property
    def _phase(self) -> Phase | None:
        """None until the anchors and the search are done, and if they found no point."""
        if not self._is_screened() or (working := self.frame()) is None:
            return None
        setting = replace(self.setting, frame=self._anchoring.frame or working)
        context = Context(setting, self._evidence, self._anchoring, working)
        is_listing = self._discrete and not (setting.options.points or self._has_range)
        return Cover(context) if setting.count > 2 or is_listing else Grid(context)

    @cached_property
    def _frame_of_range(self) -> Frame:
        """For want of any anchor."""
        return Frame(np.zeros(2), np.full(2, np.ptp(self.setting.options.range or (0, 1))))

    def _ending(self) -> Verdict:
        phase, evidence = self._phase, self._evidence
        opening = phase.opening() if phase else None
        failed = np.argwhere(self._anchoring.failed)
        if opening is None and len(failed) and not (phase and self._has_range):
            owner, objective = failed[0].tolist()
            opening = owner, f"at its best {self.setting.plan.names[objective]}"
        if opening is not None:
            owner, where = opening
            has_point = any(solve.f is not None for solve in evidence.solves)
            cause = evidence.causes.get(owner, "the solves were too inexact")
            message = f"The front is open for {self._name(owner)} {where}. The last cause: {cause}"
            return Verdict("incomplete" if has_point else "failed", message)
        winners = {solve.owner for solve in phase.account([], []).points} if phase else set()
        if not winners:
            return Verdict("infeasible", self._why_infeasible())
        if phase and phase.error_bound() > phase.goal:
            return Verdict("limit_reached", "The ε values cannot lie close enough for this scale.")
        tried = f"{len(winners)} of {len(evidence.configurations)} configurations"
        if self._search:
            return Verdict("converged", f"{tried} contribute; exact only over those tried")
        return Verdict("converged", f"{tried} contribute")

    def _why_infeasible(self) -> str:
        count = len(self._evidence.configurations)
        if not count:
            return "No values of the integer variables meet the constraints on them."
        proof = "" if self.setting.plan.convex else " Without convexity this is no proof."
        if not self._anchoring.infeasible.all():
            return f"No configuration reaches method.range.{proof}"
        cause = f"in {self._name(0)}, {self._evidence.causes[0]}"
        return f"No configuration of {count} has a feasible point: {cause}.{proof}"

    def _entry(self, owner: int, wins: int, account: Account) -> dict[str, Any]:
        evidence = self._evidence
        entry = {
            "index": owner,
            "configuration": self._in_user_terms(owner),
            "points": wins,
            "subproblems": len({solve.id for solve in evidence.by_owner[owner]}),
        }
        if wins:
            return entry | {"status": "contributes"}
        if self._anchoring.infeasible[owner]:
            return entry | {"status": "infeasible", "reason": evidence.causes[owner]}
        entry |= account.losses.get(owner, {"status": "open", "reason": "it is not ruled out"})
        if entry["status"] == "open" and owner in evidence.causes:
            entry["reason"] = f"a solve failed: {evidence.causes[owner]}"
        return entry

    def _warnings(self) -> list[str]:
        warnings, count = [], len(self._evidence.configurations)
        if not self.setting.plan.convex and not self._discrete:
            warnings.append(
                "the problem is not known to be convex, so nothing is pruned: every configuration "
                "is solved along its whole front, and each solve is only local"
            )
        if self._search:
            warnings.append(
                f"the front and its bound are exact only over the {count} configurations that the "
                "search tried; other sets of beams may be better"
            )
        if infeasible := np.count_nonzero(self._anchoring.infeasible):
            warnings.append(
                f"{infeasible} of {count} configurations were found infeasible and skipped; "
                "details.configurations lists them"
            )
        return warnings

    def _in_user_terms(self, owner: int) -> Any:
        problem = self.setting.plan.study.problem
        return in_user_terms(problem, self._evidence.configurations[owner])

    def _name(self, owner: int) -> str:
        named = self._in_user_terms(owner)
        if isinstance(named, dict):
            return ", ".join(f"{name} = {value}" for name, value in named.items())
        return "the only configuration" if named is None else f"the beams {named}"
