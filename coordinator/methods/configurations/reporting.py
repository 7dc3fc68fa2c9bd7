"""The configurations in the user's terms: the result's details, and how a study ends."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from paretoq.coordinator.methods.base import Report, Verdict, describe_unbounded
from paretoq.coordinator.methods.configurations.front import Front
from paretoq.coordinator.methods.configurations.interim import Interim
from paretoq.coordinator.methods.configurations.phase import Context, Phase, PhaseReport
from paretoq.coordinator.methods.configurations.search import LocalSearch
from paretoq.coordinator.methods.configurations.solves import Solve
from paretoq.core.rounding import rounded_up
from paretoq.core.subproblem import Subproblem

SHOWN = 200
"""The most configurations in the reported state."""


class Reporter:
    """A view of the method that holds until the next finding."""

    def __init__(
        self,
        context: Context,
        search: LocalSearch | None,
        phase: Phase | None,
        interim: Interim | None,
        over_all: Callable[[list[Solve]], float | None] | None,
    ) -> None:
        """`over_all` gives the bound of some points over all sets, if the study asks for it."""
        self._interim, self._over_all = interim, over_all
        self._setting, self._log, self._anchors = context.setting, context.log, context.anchors
        self._context, self._search, self._phase = context, search, phase

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        log = self._log
        busiest = np.argsort([-len(solves) for solves in log.by_owner], kind="stable")
        shown = sorted(busiest[:SHOWN].tolist())
        part = self._phase.report(shown, in_flight) if self._phase else self._screening_report()
        wins = Counter(solve.owner for solve in part.points)
        entries = [self._entry(owner, wins[owner], part) for owner in range(len(busiest))]
        details = {"pruning": self._context.prunes, "configurations": entries, **part.details}
        for stretch in details.get("stretches", []):
            stretch["configuration"] = entries[stretch["index"]]["configuration"]
        if self._search:
            is_screened = self._anchors.complete and self._search.is_finished
            details["search"] = {
                "tried": int(self._anchors.done.sum()),
                "survivors": list(self._search.survivors),
                "local_optimum": is_screened and not self._search.is_spent,
            }
            for owner in np.flatnonzero(~self._anchors.done).tolist():
                entries[owner]["tried"] = False
        bound = self._over_all(part.points) if self._over_all else None
        if self._over_all:
            details["search"]["error_bound_over_all"] = bound
        rows = part.state.get("configurations", [{}] * len(shown))
        state = part.state | {
            "phase": "front" if self._phase else "search" if self._search else "anchors",
            "configurations": [entries[o] | row for o, row in zip(shown, rows, strict=True)],
            "truncated": len(entries) > SHOWN,
        }
        points: dict[int, dict[str, Any]] = {solve.id: {} for solve in part.points}
        return Report(points, details, state, self._warnings(bound))

    def ending(self) -> Verdict:
        """The verdict when nothing is left to solve."""
        phase, log = self._phase, self._log
        left_open = phase.left_open() if phase else None
        failed = np.argwhere(self._anchors.failed)
        if left_open is None and len(failed) and not (phase and self._setting.options.range):
            owner, objective = failed[0].tolist()
            left_open = owner, f"at its best {self._setting.plan.names[objective]}"
        if left_open is not None:
            owner, where = left_open
            has_point = any(solve.f is not None for solve in log.solves)
            cause = log.causes.get(owner, "the solves were too inexact")
            message = f"The front is open for {self._name(owner)} {where}. The last cause: {cause}"
            return Verdict("incomplete" if has_point else "failed", message)
        winners = {solve.owner for solve in phase.report([], []).points} if phase else set()
        if not winners:
            return Verdict("infeasible", self._why_infeasible())
        if phase and phase.error_bound > phase.goal:
            return Verdict("limit_reached", "The ε values cannot lie close enough for this scale.")
        tried = f"{len(winners)} of {len(log.configurations)} configurations"
        if self._search and self._search.is_cut_short:
            limit = self._setting.plan.study.limits.max_solves
            message = f"The search stopped in time to finish its front within max_solves = {limit}"
            return Verdict("limit_reached", f"{message}: {tried} contribute.")
        if self._search:
            return Verdict("converged", f"{tried} contribute; exact only over those tried.")
        return Verdict("converged", f"{tried} contribute.")

    def unbounded(self, solve: Solve) -> Verdict:
        what = describe_unbounded(self._setting.plan, solve.objective)
        return Verdict("unbounded", f"{what} in {self._name(solve.owner)}.")

    def _screening_report(self) -> PhaseReport:
        """Before any phase: the non-dominated points so far, with nothing ruled out."""
        if self._interim:
            return PhaseReport(self._interim.points, {})
        front = Front(self._context.working.scale)
        for solve in self._log.solves:
            if solve.f is not None and not self._anchors.is_superseded(solve):
                front.add(solve.f, solve)
        return PhaseReport(front.solves, {})

    def _why_infeasible(self) -> str:
        count = len(self._log.configurations)
        if not count:
            return "No values of the integer variables meet the constraints on them."
        proof = "" if self._setting.plan.is_global else " Without convexity this is no proof."
        if not self._anchors.infeasible.all():
            return f"No configuration reaches method.range.{proof}"
        cause = f"in {self._name(0)}, {self._log.causes[0]}"
        return f"No configuration of {count} has a feasible point: {cause}.{proof}"

    def _entry(self, owner: int, wins: int, part: PhaseReport) -> dict[str, Any]:
        log = self._log
        entry = {
            "index": owner,
            "configuration": self._in_user_terms(owner),
            "points": wins,
            "subproblems": len({solve.id for solve in log.by_owner[owner]}),
        }
        if wins:
            return entry | {"status": "contributes"}
        if self._anchors.infeasible[owner]:
            return entry | {"status": "infeasible", "reason": log.causes[owner]}
        entry |= part.losers.get(owner, {"status": "open", "reason": "it is not ruled out"})
        if entry["status"] == "open" and owner in log.causes:
            entry["reason"] = f"a solve failed: {log.causes[owner]}"
        return entry

    def _warnings(self, over_all: float | None) -> list[str]:
        warnings, count = [], len(self._log.configurations)
        if not self._context.prunes and not self._setting.plan.study.problem.is_discrete:
            warnings.append(
                "the problem is not known to be convex, so nothing is pruned: every configuration "
                "is solved along its whole front"
                + ("" if self._setting.plan.is_global else ", and each solve is only local")
            )
        if self._search:
            most = (
                "" if over_all is None else f", but by at most {rounded_up(over_all)} of the scale"
            )
            tried = self._anchors.done.sum()
            warnings.append(
                f"the front and its bound are exact only over the {tried} "
                f"configuration{'s' * int(tried != 1)} that the search tried; "
                f"other sets of beams may be better{most}"
            )
        if infeasible := np.count_nonzero(self._anchors.infeasible):
            why = "infeasible" if self._setting.plan.worst is None else "infeasible within `worst`"
            warnings.append(
                f"{infeasible} of {count} configurations were found {why} and skipped; "
                "details.configurations lists them"
            )
        return warnings

    def _in_user_terms(self, owner: int) -> Any:
        problem = self._setting.plan.study.problem
        return problem.in_user_terms(self._log.configurations[owner])

    def _name(self, owner: int) -> str:
        named = self._in_user_terms(owner)
        if isinstance(named, dict):
            return ", ".join(f"{name} = {value}" for name, value in named.items())
        return "the only configuration" if named is None else f"the beams {named}"
