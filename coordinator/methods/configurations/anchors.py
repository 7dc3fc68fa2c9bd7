"""Each configuration's anchors, the search for tails, and the frame that they give."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from paretoq.coordinator.methods.anchor_rules import Anchor, PayoffTable, anchor_restarts
from paretoq.coordinator.methods.configurations.solves import Solve, SolveLog
from paretoq.coordinator.methods.tails import DWARFS, Probe, Tails, TailSearch
from paretoq.core.subproblem import RESOLUTION, Configuration, Frame, Subproblem, Vector
from paretoq.study.schema import Plan

TRIES = 4
"""The most solves for one anchor, while its scale keeps collapsing. Tails allow two more."""

INEXACT = 10 * RESOLUTION
"""Beyond this duality gap, a collapsed scale matters even for an anchor that is not the best."""

GROWTH = 10
"""The search for tails begins again when later sets of beams stretch a range by this factor."""

_MISSING, _SOLVED, _FAILED, _INFEASIBLE, _UNBOUNDED = range(5)
_STATES = {"solved": _SOLVED, "infeasible": _INFEASIBLE, "unbounded": _UNBOUNDED}


def can_prune(plan: Plan) -> bool:
    """Whether tangents bound a configuration's front from below, and chords from above."""
    return plan.is_global and plan.has_cuts and plan.can_mix


class ConfigurationAnchors:
    """The anchor machine for each configuration, without rounds: none waits for another.

    A probe for tails is solved for one configuration: the one with the best point for its weights.
    """

    def __init__(self, plan: Plan, log: SolveLog) -> None:
        problem, span = plan.study.problem, plan.study.method.range
        self._plan, self._log, self._discrete = plan, log, problem.is_discrete
        self._starts, search = len(log.configurations), problem.local_search
        most = search.max_configurations if search else max(self._starts, 1)
        self._restarts = anchor_restarts(plan, most * log.count)
        self._width = float(np.ptp(span)) if span else np.inf
        # If lazy, the first objective's anchor is solved for one configuration only, for the scale.
        self._lazy = bool(span) and can_prune(plan) and not search and not self._discrete
        self._count = count = log.count
        # All by configuration and objective.
        self._states = np.empty((0, count), np.int8)
        self.f = np.empty((0, count, count))
        """The anchor's point; NaN if there is none."""
        self._noise = np.empty((0, count, count))
        self.floors = np.empty((0, count))
        """A lower bound on the objective; −inf where none is known."""
        self._frameless = np.empty((0, count), bool)
        self._anchors: list[list[Anchor[Solve]]] = []
        self._working: Frame | None = None
        self._search: TailSearch | None = None
        self.tails: Tails | None = None
        self._grow()

    def add(self, solve: Solve) -> None:
        """Take the solve of an anchor or of a probe for tails."""
        if solve.role == "tail":
            self._add_probe(solve)
        else:
            self._add_anchor(solve)
        for name in ("ends", "_table", "frame", "_missing", "_to_repeat", "_finer", "infeasible"):
            vars(self).pop(name, None)

    def is_superseded(self, solve: Solve) -> bool:
        """Whether a point may be only weakly efficient or inexact, and a better solve followed."""
        if solve.role == "tail":
            return self.tails is not None and solve.tries != self.tails.round
        if solve.role != "anchor" or self.frame is None:
            return False
        return self._anchor_of(solve).supersedes(solve, self.frame.scale)

    @cached_property
    def infeasible(self) -> np.ndarray:
        """Per configuration. A feasible point outweighs a solve that found none."""
        has_point = (self._states == _SOLVED) | (self._states == _UNBOUNDED)
        return (self._states == _INFEASIBLE).any(axis=1) & ~has_point.any(axis=1)

    @property
    def failed(self) -> np.ndarray:
        """Per configuration and objective, whether the anchor was given up."""
        return np.isin(self._states, (_FAILED, _INFEASIBLE)) & ~self.infeasible[:, None]

    @property
    def unbounded(self) -> np.ndarray:
        """Per configuration and objective."""
        return self._states == _UNBOUNDED

    @property
    def complete(self) -> bool:
        return not self._missing.any() and not self._to_repeat

    @property
    def done(self) -> np.ndarray:
        """Per configuration, whether each of its anchors has ended."""
        return np.asarray(~self._missing.any(axis=1))

    def latest(self, owner: int, objective: int) -> Solve | None:
        return self._anchors[owner][objective].latest()

    @cached_property
    def ends(self) -> dict[int, Solve]:
        """Per objective, its best anchor; of those that tie, the best in the other objectives."""
        ends = {}
        for objective, (owners, spread) in self._contenders().items():
            totals = (self.f[owners, objective] / spread).sum(axis=1)
            if latest := self._anchors[owners[totals.argmin()]][objective].latest():
                ends[objective] = latest
        return ends

    @cached_property
    def _table(self) -> PayoffTable | None:
        return PayoffTable(list(self.ends.values())) if self.ends else None

    @cached_property
    def frame(self) -> Frame | None:
        """The ideal point and the ranges over `ends`; with tails, over the useful part."""
        if (table := self._table) is None:
            return None
        spread = self._spread()
        frame = table.frame(spread)
        if self.tails is not None:
            frame = self.tails.frame(table.f, frame)
        elif self._lazy:
            frame = Frame(frame.origin, np.maximum(frame.scale, spread))
        is_endless = len(self.ends) < self._count or frame.scale[-1] > DWARFS * self._width
        if is_endless and self._width < np.inf and self._log.at_start is not None:
            return Frame(frame.origin, np.array([frame.scale[0], self._width]))
        return frame

    def working_frame(self) -> Frame | None:
        """`frame`, rounded so that it seldom moves. None until some configuration is done."""
        has_point = (self._states == _SOLVED).any(axis=1)
        if self.frame is None or not (has_point & ~self._missing.any(axis=1)).any():
            return None
        scale = 2.0 ** np.floor(np.log2(self.frame.scale))
        origin, held = np.round(self.frame.origin / scale) * scale, self._working
        if held is None or (held.scale != scale).any() or (held.origin != origin).any():
            self._working = Frame(origin, scale)
        return self._working

    def probes(self) -> list[Probe]:
        """Those that are missing. A search for beams does not wait: its first sets are enough."""
        search, frame = self._search, self.frame
        if search is not None and (search.missing or search.tails):
            return search.missing
        if (
            self._discrete
            or self._count == 1
            or frame is None
            or self._missing[: self._starts].any()
        ):
            return []
        if self._to_repeat or (search and (frame.scale < GROWTH * search.frame.scale).all()):
            return []
        return search.missing if (search := self._new_search()) else []

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        log, tags, proposals = self._log, [each.tag for each in in_flight], []
        for probe in self.probes():
            if (tag := {"role": "tail", "tries": probe.round, "objective": probe.end}) not in tags:
                start = probe.nearest(log.screening())
                asked = probe.subproblem(tag, start)
                proposals.append(replace(asked, configuration=log.configurations[start.owner]))
        if self.complete or (room := slots - len(proposals)) <= 0:
            return proposals[:slots]
        flying = np.zeros(self._states.shape, bool)
        for each in in_flight:
            if each.tag["role"] == "anchor" and each.configuration in log.numbers:
                flying[log.numbers[each.configuration], each.tag["objective"]] = True
        again = (
            (s.owner, s.objective) for s in self._to_repeat if not flying[s.owner, s.objective]
        )
        wanted = islice(chain(again, self._in_turn(flying, room)), room)
        return proposals + [self._subproblem(self._anchors[owner][i]) for owner, i in wanted]

    def first_subproblem(self, configuration: Configuration | None) -> Subproblem:
        """The first solve of a configuration that is not numbered yet."""
        return self._subproblem(Anchor(self._count - 1, self._count, configuration))

    def _add_anchor(self, solve: Solve) -> None:
        self._grow()
        key, anchor = (solve.owner, solve.objective), self._anchor_of(solve)
        anchor.solves.append(solve)
        if (latest := anchor.latest()) is None:
            self._states[key] = _STATES.get(solve.status, _FAILED)
        elif latest is solve:
            self._states[key], self.f[key], self._noise[key] = _SOLVED, solve.f, solve.noise
            # A second stage's point may lie a hair under the cut.
            self.floors[key] = self.f[key][solve.objective] - max(solve.own_gap, 0.0)
            self._frameless[key] = solve.unit is None

    def _add_probe(self, solve: Solve) -> None:
        """It has its round in `tries` and its end in `objective`."""
        if solve.tries == 0:
            self._search = self._new_search()
        if (search := self._search) is None:
            return
        for probe in search.missing:
            if (probe.round, probe.end) == (solve.tries, solve.objective):
                best = solve if solve.f is None else probe.nearest(self._log.screening())
                # An earlier solve in a coarser frame can beat a global one only by its noise.
                is_noise = self._plan.is_global and best.owner == solve.owner
                search.add(probe.round, probe.end, (solve if is_noise else best).f)
        self.tails = search.tails

    def _new_search(self) -> TailSearch | None:
        frame, table, at_start = self.frame, self._table, self._log.at_start
        if at_start is None or frame is None or table is None or len(table.f) < self._count:
            return None
        solves = [solve for end in self.ends.values() for solve in self._anchor_of(end).solves]
        return TailSearch(self._plan, frame, table, solves, at_start)

    def _anchor_of(self, solve: Solve) -> Anchor[Solve]:
        return self._anchors[solve.owner][solve.objective]

    def _in_turn(self, flying: np.ndarray, slots: int) -> Iterator[tuple[int, int]]:
        """Configurations that are begun, then new ones, and last those that may be infeasible."""
        wanted = self._missing & ~flying
        begun, busy = (self._states != _MISSING).any(axis=1), flying.any(axis=1)
        owners = np.flatnonzero(wanted.any(axis=1) & begun).tolist()
        recent = [owner for owner in self._log.recent(slots) if owner in owners]
        fresh = np.flatnonzero(wanted.any(axis=1) & ~begun & ~busy)[:slots].tolist()
        for owner in dict.fromkeys([*recent, *owners, *fresh]):
            objective = int(np.flatnonzero(wanted[owner])[-1])
            wanted[owner, objective] = False
            yield owner, objective
        yield from ((int(owner), int(objective)) for owner, objective in np.argwhere(wanted))

    @cached_property
    def _missing(self) -> np.ndarray:
        missing = (self._states == _MISSING) & ~self.infeasible[:, None]
        if self._discrete:
            missing[:, :-1] = False
        elif self._lazy:
            hopeful = ~self.infeasible & (self._states[:, 0] <= _SOLVED)
            missing[np.cumsum(hopeful) != 1, 0] = False
        return missing

    @cached_property
    def _to_repeat(self) -> list[Solve]:
        """The anchors to solve again, since they may be inexact or only weakly efficient."""
        if self.frame is None or self._discrete or self.working_frame() is None:
            return []
        matters = self.f.diagonal(axis1=1, axis2=2) - self.floors > INEXACT * self.frame.scale
        for objective, (owners, _) in self._contenders().items():
            matters[owners, objective] = True
        if finer := self._finer:
            solves = self._with_tries_left(matters, TRIES)
            if again := [
                s for s in solves if s.unit is None or not s.is_strictly_efficient(finer.scale)
            ]:
                return again
        solves = self._with_tries_left(matters | self._frameless, TRIES + 2 * bool(self.tails))
        return [solve for solve in solves if not solve.is_strictly_efficient(self.frame.scale)]

    def _with_tries_left(self, among: np.ndarray, most: int) -> list[Solve]:
        """The latest solves of those anchors that have had no failure and fewer tries than this."""
        anchors = (self._anchors[owner][i] for owner, i in np.argwhere(among).tolist())
        return [
            latest
            for anchor in anchors
            if all(solve.f is not None and solve.tries + 1 < most for solve in anchor.solves)
            and (latest := anchor.latest())
        ]

    @cached_property
    def _finer(self) -> Frame | None:
        """The frame for anchors that are solved again, while a range may be hiding in the noise."""
        if self._table is None or self._missing.any() or self._count == 1:
            return None
        return self._table.finer_frame(self._spread())

    def _spread(self) -> Vector:
        """The range over all anchors; 0 where none is surely worse than the best."""
        f, noise = (each.reshape(-1, self._count) for each in (self.f, self._noise))
        best = np.fmin.reduce(f)
        return np.where(np.fmax.reduce(f - noise) > best, np.fmax.reduce(f) - best, 0.0)

    def _contenders(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Per objective, the configurations that may be best in it, and a rough scale."""
        own = np.where(self._states == _SOLVED, self.f.diagonal(axis1=1, axis2=2), np.inf)
        known = np.flatnonzero(np.isfinite(own).any(axis=0))
        if not len(known):
            return {}
        spread = np.ptp(self.f[own.argmin(axis=0)[known], known], axis=0)
        if self.tails is not None:
            spread = np.minimum(spread, self.tails.cut - self.tails.ends.min(axis=0))
        ties = (self._states == _SOLVED) & (self.floors <= own.min(axis=0) + RESOLUTION * spread)
        spread[spread == 0] = 1.0
        return {int(i): (np.flatnonzero(ties[:, i]), spread) for i in known}

    def _subproblem(self, anchor: Anchor[Solve]) -> Subproblem:
        latest = anchor.latest()
        tries = latest.tries + 1 if latest else 0
        tag = {"role": "anchor", "objective": anchor.objective, "tries": tries}
        if self._discrete or self.working_frame() is None:
            return anchor.alone(tag, 0 if self._discrete else self._restarts)
        return anchor.lexicographic(tag, self._finer if latest else None, latest, self._restarts)

    def _grow(self) -> None:
        if extra := len(self._log.configurations) - len(self._states):
            shape = (extra, self._count)
            self._anchors += [
                [Anchor(i, self._count, configuration) for i in range(self._count)]
                for configuration in self._log.configurations[-extra:]
            ]
            self._states = np.vstack([self._states, np.full(shape, _MISSING, np.int8)])
            self._frameless = np.vstack([self._frameless, np.zeros(shape, bool)])
            self.floors = np.vstack([self.floors, np.full(shape, -np.inf)])
            self.f = np.vstack([self.f, np.full((*shape, self._count), np.nan)])
            self._noise = np.vstack([self._noise, np.zeros((*shape, self._count))])
