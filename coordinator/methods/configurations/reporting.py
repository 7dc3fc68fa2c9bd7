"""The configurations in the user's terms: the result's details, and how a study ends."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from paretoq.coordinator.methods.base import Report, Setting, Verdict, describe_unbounded
from paretoq.coordinator.methods.configurations.anchoring import Anchoring, can_prune
from paretoq.coordinator.methods.configurations.cover import MARGIN
from paretoq.coordinator.methods.configurations.evidence import Evidence, Solve
from paretoq.coordinator.methods.configurations.front import Front
from paretoq.coordinator.methods.configurations.phase import Account, Phase
from paretoq.coordinator.methods.configurations.search import LocalSearch
from paretoq.core.subproblem import RESOLUTION, Frame, Subproblem

SHOWN = 200
"""The most configurations in the reported state."""


class Reporter:
    """A view of the method that holds until the next finding."""

    def __init__(
        self,
        setting: Setting,
        frame: Frame,
        evidence: Evidence,
        anchoring: Anchoring,
        search: LocalSearch | None,
        phase: Phase | None,
    ) -> None:
        self._setting, self._frame, self._evidence = setting, frame, evidence
        self._anchoring, self._search, self._phase = anchoring, search, phase

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        evidence = self._evidence
        busiest = np.argsort([-len(solves) for solves in evidence.by_owner], kind="stable")
        shown = sorted(busiest[:SHOWN].tolist())
        account = self._phase.account(shown, in_flight) if self._phase else self._first_account()
        wins = Counter(solve.owner for solve in account.points)
        entries = [self._entry(owner, wins[owner], account) for owner in range(len(busiest))]
        details: dict[str, Any] = {
            "pruning": can_prune(self._setting.plan),
            "configurations": entries,
        }
        details |= account.details
        for stretch in details.get("stretches", []):
            stretch["configuration"] = entries[stretch["index"]]["configuration"]
        if self._search:
            is_screened = self._anchoring.complete and self._search.is_finished
            details["search"] = {
                "tried": len(entries),
                "survivors": list(self._search.survivors),
                "local_optimum": is_screened and not self._search.is_spent,
            }
        rows = account.state.get("configurations", [{}] * len(shown))
        state = account.state | {
            "phase": "front" if self._phase else "search" if self._search else "anchors",
            "configurations": [entries[o] | row for o, row in zip(shown, rows, strict=True)],
            "truncated": len(entries) > SHOWN,
        }
        points: dict[int, dict[str, Any]] = {solve.id: {} for solve in account.points}
        return Report(points, details, state, self._warnings())

    def ending(self) -> Verdict:
        """The verdict when nothing is left to solve."""
        phase, evidence = self._phase, self._evidence
        opening = phase.opening() if phase else None
        failed = np.argwhere(self._anchoring.failed)
        if opening is None and len(failed) and not (phase and self._setting.options.range):
            owner, objective = failed[0].tolist()
            opening = owner, f"at its best {self._setting.plan.names[objective]}"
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
            return Verdict("converged", f"{tried} contribute; exact only over those tried.")
        return Verdict("converged", f"{tried} contribute.")

    def unbounded(self, solve: Solve) -> Verdict:
        what = describe_unbounded(self._setting.plan, solve.objective)
        return Verdict("unbounded", f"{what} in {self._name(solve.owner)}.")

    def _first_account(self) -> Account:
        """Before any phase: the non-dominated points so far, with nothing ruled out."""
        front = Front(MARGIN * RESOLUTION * self._frame.scale)
        for solve in self._evidence.solves:
            if solve.f is not None and not self._anchoring.is_superseded(solve):
                front.add(solve.f, solve)
        return Account(front.solves, {})

    def _why_infeasible(self) -> str:
        count = len(self._evidence.configurations)
        if not count:
            return "No values of the integer variables meet the constraints on them."
        proof = "" if self._setting.plan.is_global else " Without convexity this is no proof."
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
        if not can_prune(self._setting.plan) and not self._setting.plan.study.problem.is_discrete:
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
            why = "infeasible" if self._setting.plan.worst is None else "infeasible within `worst`"
            warnings.append(
                f"{infeasible} of {count} configurations were found {why} and skipped; "
                "details.configurations lists them"
            )
        return warnings

    def _in_user_terms(self, owner: int) -> Any:
        problem = self._setting.plan.study.problem
        return problem.in_user_terms(self._evidence.configurations[owner])

    def _name(self, owner: int) -> str:
        named = self._in_user_terms(owner)
        if isinstance(named, dict):
            return ", ".join(f"{name} = {value}" for name, value in named.items())
        return "the only configuration" if named is None else f"the beams {named}"
