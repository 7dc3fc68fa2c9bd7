"""The anchors: each objective minimized alone, which gives a study its ideal point and scale.

The first round runs before any scale is known. An anchor is solved again, lexicographically and
in the scale that the first round suggests, if it failed, was too inexact for that scale, or may
be only weakly efficient. A weakly efficient anchor can lie arbitrarily far out and inflate that
scale, so further rounds follow for as long as the scale keeps collapsing. They do so too where an
objective seems to have no range, until solves in a finer scale have settled that.

An efficient anchor can do the same, at the end of a long tail. So the search for tails comes next,
and if it finds any, the anchors that are too inexact for the useful part are solved once more.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoq.coordinator.methods.anchor_rules import (
    Solved,
    anchor_restarts,
    finer_frame,
    frame_of,
    is_sharp,
)
from paretoq.coordinator.methods.base import BETTER, Verdict, describe_unbounded
from paretoq.coordinator.methods.tails import DWARFS, LONG, Tails, TailSearch
from paretoq.core.subproblem import (
    RESOLUTION,
    Frame,
    Lexicographic,
    Outcome,
    Subproblem,
    WeightedSum,
)
from paretoq.study.schema import Plan

_ROUNDS = 5
_SPREAD_ROUND = _ROUNDS  # its solves are no anchors, and only give a range that those lack
_USEFUL_ROUND = _ROUNDS + 1  # in the scale of the useful part; the search's own rounds follow
_KNEE_ROUND = _USEFUL_ROUND + 1
_USABLE = 0.1  # the widest gap of a solve that the search for tails goes by


class Anchors:
    def __init__(self, plan: Plan, seeks_tails: bool = True) -> None:
        self._plan = plan
        self._seeks_tails = seeks_tails and plan.study.method.cone is None
        self._count = len(plan.names)
        self._rounds: list[dict[int, Solved]] = [{} for _ in range(_KNEE_ROUND)]

    @staticmethod
    def owns(subproblem: Subproblem) -> bool:
        return "anchor_round" in subproblem.tag

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        number, outcome = subproblem.tag["anchor_round"], replace(outcome, solution=None)
        self._rounds += [{} for _ in range(len(self._rounds), number + 1)]
        self._rounds[number].setdefault(subproblem.tag["anchor"], (subproblem, outcome))
        vars(self).pop("_search", None)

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
        if self._is_boxed():
            return None
        for index, (_, outcome) in self._rounds[_SPREAD_ROUND].items():
            if outcome.status == "unbounded":
                others = ", ".join(f"'{name}'" for name in names if name != names[index])
                message = f"At least one of the objectives {others} is unbounded."
                return Verdict("unbounded", message)
        outcomes = [(s.tag["anchor"], outcome) for s, outcome in self._minimizations()]
        for index, outcome in outcomes:
            if outcome.status == "unbounded":
                return Verdict("unbounded", f"{describe_unbounded(self._plan, index)}.")
        solved = self._best()
        infeasible = [outcome for _, outcome in outcomes if outcome.status == "infeasible"]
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
        index, outcome = next(entry for entry in reversed(outcomes) if entry[0] not in solved)
        return Verdict(
            "incomplete" if solved else "failed",
            f"Optimizing '{names[index]}' alone kept failing, so the front has no scale and is "
            f"open everywhere. The last cause: {outcome.message}",
        )

    def result(self) -> tuple[Frame, list[Solved]] | None:
        """The study's frame and one anchor per objective, once all are there.

        With `box`, an endless front does without the anchors that it lacks.
        """
        if self._missing() or self.verdict():
            return None
        options, anchors = self._plan.study.method, self._anchors()
        box = self._box()
        if box is not None and self._is_boxed():
            frame = box
        elif (tails := self.tails) is None:
            frame = self._whole_frame()
            if box is not None and self._search and (frame.scale > DWARFS * box.scale).any():
                frame = box
        else:
            frame = self._useful_frame(tails, anchors)
            if box is not None:
                finest = np.minimum(frame.scale, box.scale)
                frame = replace(frame, scale=np.where(np.isinf(tails.cut), frame.scale, finest))
        if options.scale is not None:
            frame = Frame(frame.origin, np.array(options.scale))
        return frame, [anchors[index] for index in sorted(anchors)]

    @property
    def tails(self) -> Tails | None:
        return None if self._search is None else self._search.tails

    def probes(self, frame: Frame) -> list[tuple[Solved, int | None]]:
        """The useful ends with their numbers; without tails, the search's exact solves."""
        if self.tails is not None:
            ends = self._rounds[_KNEE_ROUND + self.tails.round]
            return [(ends[index], index) for index in range(self._count)]
        return [
            (entry, None)
            for results in self._rounds[_KNEE_ROUND:]
            for entry in _solved([results]).values()
            if _is_exact(entry[1], frame) and is_sharp(*entry, frame.scale)
        ]

    def superseded(self, frame: Frame) -> list[int]:
        """The ids of the solves whose points may be only weakly efficient, or are inexact."""
        anchors = self._anchors()
        replaced = [
            (index, entry)
            for results in (*self._rounds[:_ROUNDS], self._rounds[_USEFUL_ROUND])
            for index, entry in results.items()
            if index in anchors and entry[1].f is not None and entry is not anchors[index]
        ]
        ids = {s.id for results in self._rounds[_KNEE_ROUND:] for s, _ in results.values()}
        ids -= {subproblem.id for (subproblem, _), _ in self.probes(frame)}
        return sorted(ids) + [
            entry[0].id
            for index, entry in replaced
            if self._plan.is_global or not _is_better(entry, anchors[index], index, frame)
        ]

    def is_swallowed(self, y: np.ndarray) -> bool:
        """Whether these points suggest a tail that the search has not accounted for."""
        options, first = self._plan.study.method, self._rounds[0].values()
        if options.scale or options.box or any(o.at_start is not None for _, o in first):
            return False
        anchors = np.array([outcome.f for _, outcome in self._best().values()])
        if len(anchors) < self._count:
            return False
        has_ranges = (np.ptp(anchors, axis=0) > self._whole_frame().scale / 2).all()
        return bool(has_ranges and (y < 1 / LONG).all(axis=1).any())

    def _minimizations(self) -> list[Solved]:
        return [entry for results in self._rounds[:_USEFUL_ROUND] for entry in results.values()]

    def _best(self, rounds: int = _ROUNDS) -> dict[int, Solved]:
        return _solved(self._rounds[:rounds])

    def _anchors(self) -> dict[int, Solved]:
        endless = self._endless()
        anchors = self._best() | _solved([self._rounds[_USEFUL_ROUND]])
        return {index: entry for index, entry in anchors.items() if index not in endless}

    def _endless(self) -> set[int]:
        rounds = self._rounds[:_ROUNDS]
        return {i for results in rounds for i, (_, o) in results.items() if o.status == "unbounded"}

    def _box(self) -> Frame | None:
        if (box := self._plan.study.method.box) is None:
            return None
        corners = np.array([box.lower, box.upper]) * self._plan.signs
        return Frame(corners.min(axis=0), np.ptp(corners, axis=0))

    def _is_boxed(self) -> bool:
        """Whether the problem is feasible, and `box` has to stand in for an anchor."""
        if self._plan.study.method.box is None or not (self._best() or self._endless()):
            return False
        spread = (outcome.status for _, outcome in self._rounds[_SPREAD_ROUND].values())
        return len(self._anchors()) < self._count or "unbounded" in spread

    def _whole_frame(self) -> Frame:
        best = self._best()
        frame, spread = frame_of(best), np.zeros(self._count)
        for index, (_, outcome) in self._rounds[_SPREAD_ROUND].items():
            if outcome.f is not None:
                spread[index] = outcome.f[index] - frame.origin[index]
        return frame_of(best, spread)

    def _useful_frame(self, tails: Tails, anchors: dict[int, Solved]) -> Frame:
        f = np.array([outcome.f for _, outcome in anchors.values()])
        return tails.frame(f, replace(self._whole_frame(), origin=f.min(axis=0)))

    @cached_property
    def _search(self) -> TailSearch | None:
        """None until the anchors are there, and for a journal from before tails were sought."""
        best = self._best()
        starts = [o.at_start for _, o in self._rounds[0].values() if o.at_start is not None]
        if not (self._seeks_tails and starts) or len(best) < self._count or self._is_boxed():
            return None
        anchors = [best[index][1] for index in range(self._count)]
        f, variations = np.array([a.f for a in anchors]), np.array([a.variation for a in anchors])
        tried = np.array([o.f for _, o in self._minimizations() if o.f is not None])
        search = TailSearch(self._plan, self._whole_frame(), f, tried, variations, starts[0])
        for number, results in enumerate(self._rounds[_KNEE_ROUND:]):
            for index, (probe, outcome) in results.items():
                assert probe.frame is not None
                is_usable = outcome.f is not None and _is_exact(outcome, probe.frame, _USABLE)
                search.add(number, index, outcome.f if is_usable else None)
        return search

    def _missing(self) -> list[Subproblem]:
        """What the first round that is not complete still lacks."""
        for number, results in enumerate(self._rounds[:_ROUNDS]):
            if missing := [s for s in self._round(number) if s.tag["anchor"] not in results]:
                return missing
            if not results:
                break
        spread = [s for s in self._spread() if s.tag["anchor"] not in self._rounds[_SPREAD_ROUND]]
        return spread or self._probes() or self._sharpenings()

    def _probes(self) -> list[Subproblem]:
        """Each starts from the nearest point that is known."""
        if self._search is None or not self._search.missing:
            return []
        known = {s.id: outcome.f for s, outcome in self.history() if outcome.f is not None}
        f = np.array(list(known.values()))
        return [
            Subproblem(
                WeightedSum(probe.weights),
                tag={"anchor": probe.end, "anchor_round": _KNEE_ROUND + probe.round},
                restarts=None if probe.round else 0,
                neighbour=list(known)[probe.nearest(f)],
                frame=probe.frame,
            )
            for probe in self._search.missing
        ]

    def _sharpenings(self) -> list[Subproblem]:
        """The end of a tail need be exact only in its own objective."""
        if (tails := self.tails) is None:
            return []
        best, axes = self._best(), np.eye(self._count)
        frame, ends = self._useful_frame(tails, best), self._rounds[_KNEE_ROUND + tails.round]
        wanted = []
        for index, (subproblem, outcome) in sorted(best.items()):
            assert outcome.f is not None
            is_far = tails.holds(outcome.f)
            if _is_exact(outcome, frame) and (is_far or is_sharp(subproblem, outcome, frame.scale)):
                continue
            if index not in self._rounds[_USEFUL_ROUND]:
                wanted.append(
                    Subproblem(
                        Lexicographic(axes[index], 1 - axes[index]),
                        tag={"anchor": index, "anchor_round": _USEFUL_ROUND},
                        restarts=0,
                        neighbour=(subproblem if is_far else ends[index][0]).id,
                        frame=frame,
                    )
                )
        return wanted

    def _spread(self) -> list[Subproblem]:
        """For each objective that all anchors agree on, the best point for the others together.

        The anchors of a non-convex front may miss a whole corner, as those of DTLZ2 do.
        """
        best, plan = self._best(), self._plan
        if plan.can_mix or plan.study.method.scale or not 3 <= len(best) == self._count:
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
        finer = self._finer_frame(solved, number)
        frame = finer or frame_of(solved)
        return [
            Subproblem(
                Lexicographic(axes[i], 1 - axes[i]),
                tag=tags[i],
                restarts=0 if i in solved else None,
                neighbour=solved.get(i, next(iter(solved.values())))[0].id,
                frame=frame,
            )
            for i in range(self._count)
            if (finer or not is_sharp(*solved[i], frame.scale) if i in solved else number == 1)
            and not (i not in solved and i in self._endless())
        ]

    def _finer_frame(self, solved: dict[int, Solved], number: int) -> Frame | None:
        """Not after a failure, and not where `_spread` is the likelier remedy."""
        earlier = (outcome for results in self._rounds[1:number] for _, outcome in results.values())
        if len(solved) < self._count or any(outcome.status != "solved" for outcome in earlier):
            return None
        if not self._plan.can_mix and np.isfinite(frame_of(solved, np.inf).scale).sum() >= 2:
            return None
        return finer_frame(solved)


def _solved(rounds: list[dict[int, Solved]]) -> dict[int, Solved]:
    """Per objective, the last solve that gave a point."""
    return {
        index: entry
        for results in rounds
        for index, entry in results.items()
        if entry[1].status == "solved"
    }


def _is_exact(outcome: Outcome, frame: Frame, within: float = RESOLUTION) -> bool:
    assert outcome.normal is not None
    return bool(outcome.gap <= within * outcome.normal @ frame.scale)


def _is_better(earlier: Solved, later: Solved, index: int, frame: Frame) -> bool:
    """Whether a local solve found a lower value of its objective the first time."""
    assert earlier[1].f is not None and later[1].f is not None
    unit = max(frame.scale[index], (later[0].frame or frame).scale[index])
    assert earlier[1].normal is not None
    margin = max(BETTER * unit, earlier[1].gap / earlier[1].normal[index])
    return bool(earlier[1].f[index] < later[1].f[index] - margin)
