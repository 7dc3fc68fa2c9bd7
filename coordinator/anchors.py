"""The anchors: each objective minimized alone, which gives a study its ideal point and scale.

The first round runs before any scale is known. An anchor is solved again, lexicographically and
in the scale that the first round suggests, if it failed, was too inexact for that scale, or may
be only weakly efficient. A weakly efficient anchor can lie arbitrarily far out and inflate that
scale, so further rounds follow for as long as the scale keeps collapsing.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from paretoq.coordinator.methods.anchor_rules import Solved, anchor_restarts, frame_of, is_sharp
from paretoq.coordinator.methods.base import Verdict, describe_unbounded
from paretoq.study.schema import Plan
from paretoq.subproblem import (
    Frame,
    Lexicographic,
    Outcome,
    Subproblem,
    WeightedSum,
)

_ROUNDS = 5
_SPREAD_ROUND = _ROUNDS  # its solves are no anchors, and only give a range that those lack


class Anchors:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._count = len(plan.names)
        self._rounds: list[dict[int, Solved]] = [{} for _ in range(_SPREAD_ROUND + 1)]

    @staticmethod
    def owns(subproblem: Subproblem) -> bool:
        return "anchor_round" in subproblem.tag

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        results = self._rounds[subproblem.tag["anchor_round"]]
        results.setdefault(subproblem.tag["anchor"], (subproblem, replace(outcome, solution=None)))

    def give_up(self) -> None:
        """Count the missing solves as failed: the method once began without them."""
        while missing := self._missing():
            for subproblem in missing:
                self.absorb(subproblem, Outcome("failed"))

    def history(self) -> list[Solved]:
        """All that was absorbed; absorbing it again restores the state."""
        return [entry for results in self._rounds for entry in results.values()]

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        flying = {subproblem.tag.get("anchor") for subproblem in in_flight}
        return [s for s in self._missing() if s.tag["anchor"] not in flying][:slots]

    def verdict(self) -> Verdict | None:
        """Why the study cannot go on, if it cannot."""
        names = self._plan.names
        for index, (_, outcome) in self._rounds[_SPREAD_ROUND].items():
            if outcome.status == "unbounded":
                others = ", ".join(f"'{name}'" for name in names if name != names[index])
                message = f"At least one of the objectives {others} is unbounded."
                return Verdict("unbounded", message)
        outcomes = [(s.tag["anchor"], outcome) for s, outcome in self.history()]
        for index, outcome in outcomes:
            if outcome.status == "unbounded":
                return Verdict("unbounded", f"{describe_unbounded(self._plan, index)}.")
        solved = self._best()
        infeasible = [outcome for _, outcome in outcomes if outcome.status == "infeasible"]
        if infeasible and not solved and self._plan.convex:
            return Verdict("infeasible", f"The problem is infeasible: {infeasible[0].message}.")
        if self._missing() or len(solved) == self._count:
            return None
        if infeasible and not solved:
            return Verdict(
                "infeasible",
                f"No feasible point was found from any start: {infeasible[0].message}. "
                "The problem is not known to be convex, so this is no proof.",
            )
        index, outcome = next(entry for entry in reversed(outcomes) if entry[0] not in solved)
        return Verdict(
            "incomplete" if solved else "failed",
            f"Optimizing '{names[index]}' alone kept failing, so the front has no scale and is "
            f"open everywhere. The last cause: {outcome.message}",
        )

    def result(self) -> tuple[Frame, list[Solved]] | None:
        """The study's frame and one anchor per objective, once all are there."""
        best = self._best()
        if len(best) < self._count or self._missing() or self.verdict():
            return None
        frame = frame_of(best)
        spread = np.zeros(self._count)
        for index, (_, outcome) in self._rounds[_SPREAD_ROUND].items():
            if outcome.f is not None:
                spread[index] = outcome.f[index] - frame.origin[index]
        frame = frame_of(best, spread)
        if self._plan.study.method.scale is not None:
            frame = Frame(frame.origin, np.array(self._plan.study.method.scale))
        return frame, [best[index] for index in range(self._count)]

    def superseded(self) -> list[int]:
        """The ids of anchors that were solved again, since they may be only weakly efficient."""
        best = self._best()
        return [
            subproblem.id
            for results in self._rounds[:_ROUNDS]
            for index, (subproblem, _) in results.items()
            if index in best and subproblem.id != best[index][0].id
        ]

    def _best(self, rounds: int = _ROUNDS) -> dict[int, Solved]:
        return {
            index: entry
            for results in self._rounds[:rounds]
            for index, entry in results.items()
            if entry[1].status == "solved"
        }

    def _missing(self) -> list[Subproblem]:
        """What the first round that is not complete still lacks."""
        for number, results in enumerate(self._rounds[:_ROUNDS]):
            if missing := [s for s in self._round(number) if s.tag["anchor"] not in results]:
                return missing
            if not results:
                break
        return [s for s in self._spread() if s.tag["anchor"] not in self._rounds[_SPREAD_ROUND]]

    def _spread(self) -> list[Subproblem]:
        """For each objective that all anchors agree on, the best point for the others together.

        The anchors of a non-convex front may miss a whole corner, as those of DTLZ2 do.
        """
        best, plan = self._best(), self._plan
        if plan.convex or plan.study.method.scale or not 3 <= len(best) == self._count:
            return []
        return [
            Subproblem(
                WeightedSum(1 - np.eye(self._count)[i]),
                tag={"anchor": i, "anchor_round": _SPREAD_ROUND},
                restarts=anchor_restarts(plan, self._count),
                frame=frame_of(best),
            )
            for i in np.flatnonzero(np.isinf(frame_of(best, np.inf).scale)).tolist()
        ]

    def _round(self, number: int) -> list[Subproblem]:
        axes = np.eye(self._count)
        tags = [{"anchor": i, "anchor_round": number} for i in range(self._count)]
        if number == 0:
            pairs, restarts = zip(axes, tags, strict=True), anchor_restarts(self._plan, self._count)
            return [
                Subproblem(WeightedSum(axis), tag=tag, polish=False, restarts=restarts)
                for axis, tag in pairs
            ]
        solved = self._best(rounds=number)
        if not solved:
            return []
        frame = frame_of(solved)
        return [
            Subproblem(
                Lexicographic(axes[i], 1 - axes[i]),
                tag=tags[i],
                restarts=0 if i in solved else None,
                neighbour=solved.get(i, next(iter(solved.values())))[0].id,
                frame=frame,
            )
            for i in range(self._count)
            if not (is_sharp(*solved[i], frame.scale) if i in solved else number > 1)
        ]
