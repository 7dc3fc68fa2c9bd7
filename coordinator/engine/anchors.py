"""The anchors of one problem, solved in rounds, which give a study its ideal point and scale.

Each round waits for the one before it. An anchor that failed in the first gets a second chance.
A strictly efficient anchor can still inflate the scale, at the end of a long tail. So the search
for tails comes next, and if it finds any, the anchors that are too inexact for the useful part are
solved once more.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from paretoq.coordinator.methods.anchor_rules import (
    Anchor,
    PayoffTable,
    SolveRecord,
    anchor_restarts,
)
from paretoq.coordinator.methods.base import Finding, Setting, Verdict, describe_unbounded
from paretoq.coordinator.methods.tails import DWARFS, LONG, Tails, TailSearch
from paretoq.core.subproblem import Frame, Outcome, Subproblem, WeightedSum
from paretoq.study.schema import Plan

_ROUNDS = 5
_SPREAD_ROUND = _ROUNDS  # its solves are no anchors, and only give a range that those lack
_USEFUL_ROUND = _ROUNDS + 1  # in the scale of the useful part; the search's own rounds follow
_KNEE_ROUND = _USEFUL_ROUND + 1
_TOLERATED = 0.25  # of the tolerance
_USABLE = 0.1  # the widest gap of a solve that the search for tails goes by


class Anchors:
    def __init__(self, plan: Plan, seeks_tails: bool = True) -> None:
        self._plan = plan
        is_counted = plan.is_exact and plan.frees_integers  # then the scale decides nothing
        self._seeks_tails = seeks_tails and plan.study.method.cone is None and not is_counted
        self._count = count = len(plan.names)
        self._anchors: list[Anchor[SolveRecord]] = [Anchor(i, count) for i in range(count)]
        self._rounds: dict[int, dict[int, SolveRecord]] = defaultdict(dict)
        self.history: list[tuple[Subproblem, Outcome]] = []
        """All that was absorbed; absorbing it again restores the state."""

    @staticmethod
    def owns(subproblem: Subproblem) -> bool:
        return "anchor_round" in subproblem.tag

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        index, number = subproblem.tag["anchor"], subproblem.tag["anchor_round"]
        if index in self._rounds[number]:
            return
        self.history.append((subproblem, replace(outcome, solution=None)))
        solve = SolveRecord.of(subproblem, outcome, objective=index, tries=number)
        self._rounds[number][index] = solve
        if number < _ROUNDS or number == _USEFUL_ROUND:
            self._anchors[index].solves.append(solve)
        vars(self).pop("_search", None)

    def give_up(self) -> None:
        """Count the missing solves as failed: the method once began without them."""
        while missing := self._missing():
            for subproblem in missing:
                self.absorb(subproblem, Outcome("failed"))

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        flying = {subproblem.tag.get("anchor") for subproblem in in_flight}
        return [s for s in self._missing() if s.tag["anchor"] not in flying][:slots]

    def verdict(self) -> Verdict | None:
        """Why the study cannot go on, if it cannot."""
        if self._is_boxed():
            return None
        names, solves = self._plan.names, self._solves(0, _USEFUL_ROUND)
        for solve in solves:
            if solve.status == "unbounded" and solve.tries == _SPREAD_ROUND:
                others = ", ".join(f"'{name}'" for name in names if name != names[solve.objective])
                message = f"At least one of the objectives {others} is unbounded."
                return Verdict("unbounded", message)
            if solve.status == "unbounded":
                return Verdict("unbounded", f"{describe_unbounded(self._plan, solve.objective)}.")
        solved = {solve.objective for solve in self._latest()}
        infeasible = [solve for solve in solves if solve.status == "infeasible"]
        if infeasible and not solved and self._plan.is_global:
            return Verdict("infeasible", f"The problem is infeasible: {infeasible[0].message}.")
        if self._missing() or len(solved) == self._count:
            return None
        if infeasible and not solved:
            return Verdict(
                "infeasible",
                f"No feasible point was found from any start: {infeasible[0].message}. "
                "The problem is not known to be convex, so this is no proof.",
            )
        last = next(solve for solve in reversed(solves) if solve.objective not in solved)
        return Verdict(
            "incomplete" if solved else "failed",
            f"Optimizing '{names[last.objective]}' alone kept failing, so the front has no scale "
            f"and is open everywhere. The last cause: {last.message}",
        )

    def result(self) -> Setting | None:
        """What the method is built from, once all anchors are there.

        With `box`, an endless front does without the anchors that it lacks.
        """
        if self._missing() or self.verdict():
            return None
        final, box = self._final(), self._box()
        if box is not None and self._is_boxed():
            frame = box
        elif (tails := self.tails) is None:
            frame = self._whole_frame()
            if box is not None and self._search and (frame.scale > DWARFS * box.scale).any():
                frame = box
        else:
            frame = self._useful_frame(tails, final)
            if box is not None:
                finest = np.minimum(frame.scale, box.scale)
                frame = replace(frame, scale=np.where(np.isinf(tails.cut), frame.scale, finest))
        if (scale := self._plan.study.method.scale) is not None:
            frame = Frame(frame.origin, np.array(scale))
        f = np.array([solve.f for solve in final])
        anchors = frame.to_y(f) if len(final) == self._count else None
        return Setting(self._plan, frame, anchors, self.tails)

    @property
    def tails(self) -> Tails | None:
        return None if self._search is None else self._search.tails

    def findings(self, frame: Frame) -> list[Finding]:
        """The method's first ones, as `Setting.anchors` describes them."""
        anchors, axes = self._final(), np.eye(self._count)
        findings = [_restated(s, frame, {"anchor": s.objective}) for s in anchors]
        for index in sorted(set(range(self._count)) - {solve.objective for solve in anchors}):
            asked = Subproblem(WeightedSum(axes[index]), tag={"anchor": index})
            findings.append(Finding(asked, "unbounded"))
        for solve in self._useful_probes(frame):
            tag = {"useful": solve.objective} if self.tails else {}
            findings.append(_restated(solve, frame, tag))
        return findings

    def superseded(self, frame: Frame) -> list[int]:
        """The ids of the solves whose points may be only weakly efficient, or are inexact."""
        probes = set(self._solves(_KNEE_ROUND)) - set(self._useful_probes(frame))
        return [solve.id for solve in probes] + [
            solve.id
            for anchor in (self._anchors[final.objective] for final in self._final())
            for solve in anchor.solves
            if anchor.supersedes(solve, frame.scale, self._plan.is_global)
        ]

    def may_hide_a_tail(self, y: np.ndarray) -> bool:
        """Whether these points suggest a tail, in a journal from before tails were sought."""
        options, latest = self._plan.study.method, self._latest()
        if options.scale or options.box or self._starts() or len(latest) < self._count:
            return False
        has_ranges = (np.ptp(PayoffTable(latest).f, axis=0) > self._whole_frame().scale / 2).all()
        return bool(has_ranges and (y < 1 / LONG).all(axis=1).any())

    def _solves(self, first: int, before: float = np.inf) -> list[SolveRecord]:
        """Those of these rounds."""
        numbers = [number for number in sorted(self._rounds) if first <= number < before]
        return [solve for number in numbers for solve in self._rounds[number].values()]

    def _latest(self, before: int = _ROUNDS) -> list[SolveRecord]:
        """Of the objectives that had a point before this round, the last one."""
        return [solve for anchor in self._anchors if (solve := anchor.latest(before))]

    def _final(self) -> list[SolveRecord]:
        unbounded = self._unbounded()
        return [solve for solve in self._latest(_KNEE_ROUND) if solve.objective not in unbounded]

    def _unbounded(self) -> set[int]:
        return {s.objective for s in self._solves(0, _ROUNDS) if s.status == "unbounded"}

    def _starts(self) -> list[np.ndarray]:
        return [solve.at_start for solve in self._rounds[0].values() if solve.at_start is not None]

    def _useful_probes(self, frame: Frame) -> list[SolveRecord]:
        """The useful ends; without tails, the search's exact solves."""
        if self.tails is not None:
            return [self._rounds[_KNEE_ROUND + self.tails.round][i] for i in range(self._count)]
        exact = [solve for solve in self._solves(_KNEE_ROUND) if solve.is_exact(frame.scale)]
        return [solve for solve in exact if solve.is_strictly_efficient(frame.scale)]

    def _box(self) -> Frame | None:
        if (box := self._plan.study.method.box) is None:
            return None
        corners = np.array([box.lower, box.upper]) * self._plan.signs
        return Frame(corners.min(axis=0), np.ptp(corners, axis=0))

    def _is_boxed(self) -> bool:
        """Whether the problem is feasible, and `box` has to stand in for an anchor."""
        if self._plan.study.method.box is None or not (self._latest() or self._unbounded()):
            return False
        spread = (solve.status for solve in self._rounds[_SPREAD_ROUND].values())
        return len(self._final()) < self._count or "unbounded" in spread

    def _whole_frame(self) -> Frame:
        table, spread = PayoffTable(self._latest()), np.zeros(self._count)
        for index, solve in self._rounds[_SPREAD_ROUND].items():
            if solve.f is not None:
                spread[index] = solve.f[index] - table.f[:, index].min()
        return table.frame(spread)

    def _useful_frame(self, tails: Tails, anchors: list[SolveRecord]) -> Frame:
        f = np.array([solve.f for solve in anchors])
        return tails.frame(f, replace(self._whole_frame(), origin=f.min(axis=0)))

    @cached_property
    def _search(self) -> TailSearch | None:
        """None until the anchors are there, and for a journal from before tails were sought."""
        latest, starts = self._latest(), self._starts()
        if not (self._seeks_tails and starts) or len(latest) < self._count or self._is_boxed():
            return None
        table, tried = PayoffTable(latest), self._solves(0, _USEFUL_ROUND)
        search = TailSearch(self._plan, self._whole_frame(), table, tried, starts[0])
        for solve in self._solves(_KNEE_ROUND):
            is_usable = solve.unit is not None and solve.is_exact(solve.unit, _USABLE)
            search.add(solve.tries - _KNEE_ROUND, solve.objective, solve.f if is_usable else None)
        return search

    def _missing(self) -> list[Subproblem]:
        """What the first round that is not complete still lacks."""
        for number in range(_ROUNDS):
            if missing := self._unsolved(self._round(number)):
                return missing
            if not self._rounds[number]:
                break
        return (
            self._unsolved(self._spread_round())
            or self._probes()
            or self._unsolved(self._useful_round())
        )

    def _unsolved(self, wanted: list[Subproblem]) -> list[Subproblem]:
        return [s for s in wanted if s.tag["anchor"] not in self._rounds[s.tag["anchor_round"]]]

    def _round(self, number: int) -> list[Subproblem]:
        if number == 0:
            restarts = anchor_restarts(self._plan, self._count)
            return [anchor.alone(_tag(anchor.objective, 0), restarts) for anchor in self._anchors]
        if not (solved := self._latest(number)):
            return []
        table, unbounded, wanted = PayoffTable(solved), self._unbounded(), []
        finer = self._finer_frame(table, number)
        frame = finer or table.frame()
        for index, anchor in enumerate(self._anchors):
            if latest := anchor.latest(number):
                is_wanted = bool(finer) or not self._will_do(latest, frame)
            else:
                is_wanted = number == 1 and index not in unbounded
            if is_wanted:
                wanted.append(anchor.lexicographic(_tag(index, number), frame, latest or solved[0]))
        return wanted

    def _will_do(self, anchor: SolveRecord, frame: Frame) -> bool:
        """A tilted first solve may have a loose cut, which no later solve would tighten."""
        is_loose = anchor.is_tilted and anchor.unit is None
        tolerance = self._plan.study.method.tolerance or np.inf
        if is_loose and not anchor.is_exact(frame.scale, _TOLERATED * tolerance):
            return False
        return anchor.is_strictly_efficient(frame.scale)

    def _finer_frame(self, table: PayoffTable, number: int) -> Frame | None:
        """Not after a failure, and not where the spread round is the likelier remedy."""
        has_failed = any(solve.f is None for solve in self._solves(1, number))
        if has_failed or (not self._plan.can_mix and table.has_range.sum() >= 2):
            return None
        return table.finer_frame()

    def _spread_round(self) -> list[Subproblem]:
        """For each objective that all anchors agree on, the best point for the others together.

        The anchors of a non-convex front may miss a whole corner, as those of DTLZ2 do.
        """
        latest, plan = self._latest(), self._plan
        if plan.can_mix or plan.study.method.scale or not 3 <= len(latest) == self._count:
            return []
        table = PayoffTable(latest)
        return [
            Subproblem(
                WeightedSum(1 - np.eye(self._count)[index]),
                tag=_tag(index, _SPREAD_ROUND),
                restarts=anchor_restarts(plan, self._count),
                frame=table.frame(),
            )
            for index in np.flatnonzero(~table.has_range).tolist()
        ]

    def _probes(self) -> list[Subproblem]:
        known = self._solves(0)
        return [
            probe.subproblem(_tag(probe.end, _KNEE_ROUND + probe.round), probe.nearest(known))
            for probe in (self._search.missing if self._search else [])
        ]

    def _useful_round(self) -> list[Subproblem]:
        """The end of a tail need be exact only in its own objective."""
        if (tails := self.tails) is None:
            return []
        frame, wanted = self._useful_frame(tails, self._latest()), []
        for solve in self._latest():
            assert solve.f is not None
            index, is_far = solve.objective, tails.holds(solve.f)
            is_efficient = is_far or solve.is_strictly_efficient(frame.scale)
            if not (solve.is_exact(frame.scale) and is_efficient):
                start = solve if is_far else self._rounds[_KNEE_ROUND + tails.round][index]
                tag = _tag(index, _USEFUL_ROUND)
                wanted.append(self._anchors[index].lexicographic(tag, frame, start))
        return wanted


def _tag(index: int, number: int) -> dict[str, Any]:
    return {"anchor": index, "anchor_round": number}


def _restated(solve: SolveRecord, frame: Frame, tag: dict[str, Any]) -> Finding:
    """As if it had been solved as a weighted sum in the study's frame."""
    assert solve.f is not None and solve.normal is not None
    y, total = frame.to_y(solve.f), solve.normal @ frame.scale
    is_anchor = "anchor" in tag
    weights = np.eye(len(y))[solve.objective] if is_anchor else solve.normal * frame.scale / total
    offset = float(weights @ y - solve.gap / total)
    asked = Subproblem(WeightedSum(weights), tag=tag, id=solve.id, frame=frame)
    return Finding(asked, "solved", y, weights, offset, offset)
