"""The time that a study has left: the solves that it still needs, at the pace of its last ones."""

import bisect
import math
from collections.abc import Iterable
from operator import itemgetter

from paretoq.coordinator.methods.defaults import default_tolerance
from paretoq.core.result import Stats
from paretoq.study.methods import METHODS
from paretoq.study.schema import Plan

RECENT = 0.5
"""The share of this run's solves whose pace is taken to go on."""
FEWEST_SOLVES = 4
LONGEST_SECONDS = 1e9
_KEPT = 1000


class Estimate:
    """Pure. Its time includes waiting, since a user wants to know when to come back."""

    def __init__(self, plan: Plan, progress: Iterable[tuple[int, float | None]]) -> None:
        self._plan = plan
        self._bounds = [(solves, bound) for solves, bound in progress if solves and bound]
        self._times: list[tuple[int, float]] = []
        self._total: float | None = None

    def expect(self, done: int, left: float | None) -> None:
        """Take how many more solves the method expects to need, if it can tell."""
        self._total = None if left is None else done + left

    def seconds_left(self, stats: Stats, bound: float | None) -> float | None:
        done, now = stats.solves, stats.wall_seconds + stats.waiting_seconds
        if stats.solver_seconds:  # what came before the first outcome will not come again
            _extend(self._times, done, now)
        if done and bound:
            _extend(self._bounds, done, bound)
        solves = None if self._total is None else max(self._total - done, 1.0)
        if solves is None and bound:
            solves = self._by_the_bound(done, bound)
        if solves is None or not self._times:
            return None
        then, before = _at(self._times, done - RECENT * (done - self._times[0][0]))
        if done - then < FEWEST_SOLVES:
            return None
        limits = self._plan.study.limits
        solves = min(solves, (limits.max_solves or math.inf) - done)
        seconds = solves * (now - before) / (done - then)
        seconds = min(seconds, (limits.max_seconds or math.inf) - stats.wall_seconds)
        return max(seconds, 0.0) if seconds < LONGEST_SECONDS else None

    def _by_the_bound(self, done: int, bound: float) -> float | None:
        """With m objectives, the solves grow as a power of 1 / bound, of at most m − 1."""
        plan, options = self._plan, self._plan.study.method
        count, goal = options.max_objectives or len(plan.names), options.tolerance
        if goal is None and METHODS[plan.method].tolerances:
            goal = default_tolerance(plan.method, count)
        then, earlier = _at(self._bounds, done / 2) if self._bounds else (done, bound)
        if not goal or count < 2 or then >= done or earlier <= bound:
            return None
        power = min(max(math.log(done / then) / math.log(earlier / bound), 0.5), count - 1)
        growth = min(power * (math.log(bound) - math.log(goal)), math.log(LONGEST_SECONDS**2))
        return done * max(math.expm1(growth), 0.0)


def _extend(series: list[tuple[int, float]], solves: int, value: float) -> None:
    if not series or solves > series[-1][0]:
        series.append((solves, value))
    if len(series) > _KEPT:
        del series[1:-1:2]


def _at(series: list[tuple[int, float]], solves: float) -> tuple[int, float]:
    """The last entry up to so many solves, or else the first."""
    return series[max(bisect.bisect(series, solves, key=itemgetter(0)) - 1, 0)]
