"""Each configuration's anchors, and the frame that they give together."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import chain, islice

import numpy as np

from paretoq.coordinator.methods.anchor_rules import (
    Solved,
    finer_frame,
    frame_of,
    is_sharp,
    noise_of,
)
from paretoq.coordinator.methods.base import BETTER
from paretoq.coordinator.methods.configurations.evidence import Evidence, Solve
from paretoq.coordinator.methods.tails import DWARFS, Tails
from paretoq.core.subproblem import (
    RESOLUTION,
    Configuration,
    Frame,
    Lexicographic,
    Matrix,
    Outcome,
    Subproblem,
    Vector,
    WeightedSum,
)

TRIES = 4
"""The most solves for one anchor, while its scale keeps collapsing. Tails allow two more."""

INEXACT = 10 * RESOLUTION
"""Beyond this duality gap, a collapsed scale matters even for an anchor that is not the best."""

_GIVEN_UP = 100
_MISSING, _SOLVED, _FAILED, _INFEASIBLE, _UNBOUNDED = range(5)
_STATES = {"solved": _SOLVED, "infeasible": _INFEASIBLE, "unbounded": _UNBOUNDED}


class Anchoring:
    """The first anchors are solved without a frame, and again if they prove too blunt for it.

    If `lazy`, the first objective's anchor is solved for one configuration only, for the scale.
    """

    def __init__(
        self,
        evidence: Evidence,
        *,
        discrete: bool,
        lazy: bool,
        restarts: int | None,
        width: float = np.inf,
    ) -> None:
        """`width` is that of the study's `range`."""
        self._width = width
        self._restarts = restarts
        self._evidence, self._discrete, self._lazy = evidence, discrete, lazy
        self._count = count = evidence.count
        # All by configuration and objective.
        self._states = np.empty((0, count), np.int8)
        self._tries = np.empty((0, count), np.int8)
        self._f = np.empty((0, count, count))
        self._noise = np.empty((0, count, count))
        self._floors = np.empty((0, count))
        self._solves: dict[tuple[int, int], Solve] = {}
        self._frameless: set[tuple[int, int]] = set()
        self._working: Frame | None = None
        self.tails: Tails | None = None
        self._grow()

    def add(self, solve: Solve) -> None:
        self._grow()
        key = (solve.owner, solve.objective)
        tries = solve.tries + 1 if solve.f is not None else _GIVEN_UP
        self._tries[key] = max(self._tries[key], tries)
        held = self._solves.get(key)
        if solve.f is not None and (held is None or held.tries < solve.tries):
            assert solve.normal is not None
            self._solves[key], self._states[key], self._f[key] = solve, _SOLVED, solve.f
            gap = max(solve.gap, 0.0)  # a second stage's point may lie a hair under the cut
            self._floors[key] = solve.f[key[1]] - gap / solve.normal[key[1]]
            self._noise[key] = noise_of(key[1], _as_solved(solve)[1])
            self._frameless.discard(key)
            if solve.unit is None and not self._discrete:
                self._frameless.add(key)
        elif held is None:
            self._states[key] = _STATES.get(solve.status, _FAILED)
        self._forget()

    def set_tails(self, tails: Tails | None) -> None:
        self.tails = tails
        self._forget()

    def is_superseded(self, solve: Solve) -> bool:
        """Whether a point may be only weakly efficient or inexact, and a better solve followed."""
        if solve.role == "tail":
            return self.tails is not None and solve.tries != self.tails.round
        held = self._solves.get((solve.owner, solve.objective))
        if solve.role != "anchor" or held is None or held.id == solve.id or self.frame is None:
            return False
        assert solve.f is not None and solve.normal is not None and held.f is not None
        unit = self.frame.scale if held.unit is None else np.maximum(held.unit, self.frame.scale)
        index = solve.objective
        margin = max(BETTER * unit[index], solve.gap / solve.normal[index])
        return not solve.f[index] < held.f[index] - margin

    @property
    def floors(self) -> Matrix:
        """Per configuration, a lower bound on each objective; −inf where none is known."""
        return self._floors

    def point(self, owner: int, objective: int) -> np.ndarray:
        """An anchor's f; NaN if there is none."""
        return self._f[owner, objective]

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
        return not self._missing.any() and not self._blunt

    def are_sharp(self, count: int) -> bool:
        """Whether so many of the first configurations are done, and no anchor is too blunt."""
        return not self._missing[:count].any() and not self._blunt

    def is_done(self, owner: int) -> bool:
        return not self._missing[owner].any()

    @cached_property
    def ends(self) -> dict[int, Solve]:
        """Per objective, its best anchor; of those that tie, the best in the other objectives."""
        ends = {}
        for objective, (owners, spread) in self._contenders().items():
            totals = (self._f[owners, objective] / spread).sum(axis=1)
            ends[objective] = self._solves[int(owners[totals.argmin()]), objective]
        return ends

    @cached_property
    def frame(self) -> Frame | None:
        """The ideal point and the ranges over `ends`; with tails, over the useful part."""
        if not self.ends:
            return None
        spread = self._spread()
        frame = frame_of({i: _as_solved(solve) for i, solve in self.ends.items()}, spread)
        if self.tails is not None:
            frame = self.tails.frame(np.array([solve.f for solve in self.ends.values()]), frame)
        elif self._lazy:
            frame = Frame(frame.origin, np.maximum(frame.scale, spread))
        is_endless = len(self.ends) < self._count or frame.scale[-1] > DWARFS * self._width
        if is_endless and self._width < np.inf and self._evidence.at_start is not None:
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

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        if self.complete:
            return []
        numbers = self._evidence.numbers
        flying = np.zeros(self._states.shape, bool)
        for subproblem in in_flight:
            if subproblem.tag["role"] == "anchor" and subproblem.configuration in numbers:
                flying[numbers[subproblem.configuration], subproblem.tag["objective"]] = True
        blunt = (key for key in self._blunt if not flying[key])
        wanted = islice(chain(blunt, self._in_turn(flying, slots)), slots)
        return [self._subproblem(owner, objective) for owner, objective in wanted]

    def opening(self, configuration: Configuration | None) -> Subproblem:
        """The first solve of a configuration that is not numbered yet."""
        return self._anchor(configuration, self._count - 1)

    def _in_turn(self, flying: np.ndarray, slots: int) -> Iterator[tuple[int, int]]:
        """Configurations that are begun, then new ones, and last those that may be infeasible."""
        wanted = self._missing & ~flying
        begun, busy = (self._states != _MISSING).any(axis=1), flying.any(axis=1)
        owners = np.flatnonzero(wanted.any(axis=1) & begun).tolist()
        recent = [owner for owner in self._evidence.recent(slots) if owner in owners]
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
    def _blunt(self) -> list[tuple[int, int]]:
        """The anchors to solve again, since they may be inexact or only weakly efficient."""
        if self.frame is None or self._discrete or self.working_frame() is None:
            return []
        contenders = self._contenders().items()
        keys = {(int(owner), i) for i, (owners, _) in contenders for owner in owners}
        gaps = self._f.diagonal(axis1=1, axis2=2) - self._floors
        keys |= {(int(o), int(i)) for o, i in np.argwhere(gaps > INEXACT * self.frame.scale)}
        blunt = [
            key
            for key in sorted(keys | self._frameless)
            if self._tries[key] < TRIES + 2 * bool(self.tails)
            and not is_sharp(*_as_solved(self._solves[key]), self.frame.scale)
        ]
        if (finer := self._finer) is None:
            return blunt
        return [
            key
            for key in sorted(keys)
            if self._tries[key] < TRIES
            and (
                key in self._frameless or not is_sharp(*_as_solved(self._solves[key]), finer.scale)
            )
        ] or blunt

    @cached_property
    def _finer(self) -> Frame | None:
        """The frame for anchors that are solved again, while a range may be hiding in the noise."""
        ends = {i: _as_solved(solve) for i, solve in self.ends.items()}
        if len(ends) < self._count or self._missing.any():
            return None
        return finer_frame(ends, self._spread())

    def _spread(self) -> Vector:
        """The range over all anchors; 0 where none is surely worse than the best."""
        f, noise = (each.reshape(-1, self._count) for each in (self._f, self._noise))
        best = np.fmin.reduce(f)
        return np.where(np.fmax.reduce(f - noise) > best, np.fmax.reduce(f) - best, 0.0)

    def _contenders(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Per objective, the configurations that may be best in it, and a rough scale."""
        own = np.where(self._states == _SOLVED, self._f.diagonal(axis1=1, axis2=2), np.inf)
        known = np.flatnonzero(np.isfinite(own).any(axis=0))
        if not len(known):
            return {}
        spread = np.ptp(self._f[own.argmin(axis=0)[known], known], axis=0)
        if self.tails is not None:
            spread = np.minimum(spread, self.tails.cut - self.tails.ends.min(axis=0))
        ties = (self._states == _SOLVED) & (self._floors <= own.min(axis=0) + RESOLUTION * spread)
        spread[spread == 0] = 1.0
        return {int(i): (np.flatnonzero(ties[:, i]), spread) for i in known}

    def _subproblem(self, owner: int, objective: int) -> Subproblem:
        configuration = self._evidence.configurations[owner]
        return self._anchor(configuration, objective, self._solves.get((owner, objective)))

    def _anchor(
        self, configuration: Configuration | None, objective: int, held: Solve | None = None
    ) -> Subproblem:
        axis = np.eye(self._count)[objective]
        tag = {"role": "anchor", "objective": objective, "tries": held.tries + 1 if held else 0}
        if self._discrete:
            return Subproblem(WeightedSum(axis), configuration, tag, polish=False, restarts=0)
        if self.working_frame() is None:
            return Subproblem(
                WeightedSum(axis), configuration, tag, polish=False, restarts=self._restarts
            )
        scalarization = Lexicographic(axis, 1 - axis)
        if held is None:
            return Subproblem(scalarization, configuration, tag, restarts=self._restarts)
        return Subproblem(
            scalarization, configuration, tag, restarts=0, neighbour=held.id, frame=self._finer
        )

    def _forget(self) -> None:
        for name in ("ends", "frame", "_missing", "_blunt", "_finer", "infeasible"):
            vars(self).pop(name, None)

    def _grow(self) -> None:
        if extra := len(self._evidence.configurations) - len(self._states):
            shape = (extra, self._count)
            self._states = np.vstack([self._states, np.full(shape, _MISSING, np.int8)])
            self._tries = np.vstack([self._tries, np.zeros(shape, np.int8)])
            self._floors = np.vstack([self._floors, np.full(shape, -np.inf)])
            self._f = np.vstack([self._f, np.full((*shape, self._count), np.nan)])
            self._noise = np.vstack([self._noise, np.zeros((*shape, self._count))])


def _as_solved(solve: Solve) -> Solved:
    """As the engine holds its own anchors."""
    assert solve.f is not None and solve.normal is not None
    frame = None if solve.unit is None else Frame(solve.f, solve.unit)
    variation = np.zeros_like(solve.f) if solve.variation is None else solve.variation
    outcome = Outcome("solved", solve.f, solve.normal, solve.gap, None, solve.give, variation)
    return Subproblem(WeightedSum(solve.normal), frame=frame), outcome
