"""Trying a stored outcome by solving again, from its own solution."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from paretoq.core.dominance import REFUTATION_MARGIN
from paretoq.core.subproblem import (
    FEASIBILITY,
    Frame,
    Job,
    Lexicographic,
    Outcome,
    OutcomeStatus,
    Recheck,
    Scalarization,
    WeightedSum,
    summing,
)
from paretoq.workers.attempt import attempt
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import violation
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.models.variation import variation
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.program import Program

_SOLVES = 5
_ROUNDING = 1e-12
_VARIATIONS = 100  # the scale is taken as at most so many times what an objective varies by
_WEAK = 0.1  # an end of the front that can gain this share of a range is not efficient
_NOISE = 1e-4  # a range below this share of the variation may have passed for noise
_INFLATED = 1e3


def recheck(model: Model, job: Job, cancelled: Callable[[], bool]) -> Outcome:
    """`solved`, with a message if the outcome does not stand."""
    asked = job.subproblem.scalarization
    assert isinstance(asked, Recheck)
    started, cause = time.perf_counter(), _Trial(model, job, asked, cancelled).refutation()
    status: OutcomeStatus = "cancelled" if cancelled() else "solved"
    return Outcome(status, message=cause, solves=0, seconds=time.perf_counter() - started)


def solve_again(model: Model, job: Job, stored: Outcome) -> Outcome:
    """The program that a stored outcome's claim is about, in the objectives that it was for."""
    asked = Recheck(job.subproblem.id, job.subproblem.scalarization, stored)
    return _Trial(model, job, asked, lambda: False).again()


class _Trial:
    def __init__(
        self, model: Model, job: Job, asked: Recheck, cancelled: Callable[[], bool]
    ) -> None:
        self._model, self._job, self._asked, self._cancelled = model, job, asked, cancelled
        self._groups = groups = job.subproblem.groups
        self._stored = stored = self._in_sums(asked.outcome)
        self._scalarization, self._frame = asked.scalarization, job.subproblem.frame
        self._gap, self._is_feasible = stored.gap, True
        if stored.f is None or stored.normal is None or job.start is None:
            return
        scaled = in_natural_units(model if groups is None else model.summed(summing(groups)))
        v = scaled.lift(job.start.x)
        self._is_feasible = violation(scaled, v) <= FEASIBILITY
        unit = _VARIATIONS * variation(scaled, v)
        if self._frame is not None:
            unit = np.where(unit > 0, np.minimum(unit, self._frame.scale), self._frame.scale)
        self._unit = np.where(unit > 0, unit, 1.0)
        if self._frame is None or (job.convex and stored.normal.min() >= 0):  # it claims its cut
            total = stored.normal @ self._unit
            self._scalarization = WeightedSum(stored.normal * self._unit / total)
            self._frame, self._gap = Frame(stored.f, self._unit), stored.gap / total

    def again(self) -> Outcome:
        return self._solve(self._scalarization, self._frame)

    def refutation(self) -> str:
        if not self._is_feasible:
            return "its point is not feasible"
        stored, found = self._stored, self.again()
        if found.status == "failed" and stored.status != "solved":
            return "it could not be confirmed"
        if found.status not in (stored.status, "failed"):
            return f"it was {stored.status}, and is {found.status}"
        if found.f is None or stored.f is None or self._frame is None:
            return ""
        program = Program.of(self._scalarization, self._frame)
        before, after = (program.value(self._frame.to_y(f)) for f in (stored.f, found.f))
        if (
            before - after
            > self._gap + REFUTATION_MARGIN + _ROUNDING * np.abs(stored.f / self._unit).max()
        ):
            return "a feasible point lies below its bound"
        return "it has spoilt the scale" if self._is_poor_end() else ""

    def _is_poor_end(self) -> bool:
        """Whether the anchor is only weakly efficient, or made the front pass for noise."""
        stored, ranges, groups = self._stored, self._asked.ranges, self._groups
        if ranges is None or stored.f is None or stored.normal is None:
            return False
        ranges = ranges if groups is None else summing(groups) @ ranges
        axis = (stored.normal != 0).astype(float)
        found = self._solve(Lexicographic(axis, 1 - axis), Frame(stored.f, self._unit), polish=True)
        if found.f is None or found.variation is None or stored.variation is None:
            return False
        gains = (1 - axis) * (stored.f - found.f) / np.maximum(ranges, found.variation)
        was_noise = ranges < _NOISE * stored.variation
        is_inflated = (stored.variation > _INFLATED * found.variation) & (found.variation > 0)
        return bool(np.any((gains > _WEAK) | (was_noise & is_inflated)))

    def _solve(self, asked: Scalarization, frame: Frame | None, polish: bool = False) -> Outcome:
        subproblem = self._job.subproblem
        restarts = 0 if self._job.start else subproblem.restarts or 0
        subproblem = replace(
            subproblem, scalarization=asked, frame=frame, polish=polish, restarts=restarts
        )
        job = replace(self._job, subproblem=subproblem, max_solves=_SOLVES + 2 * restarts)
        return self._in_sums(attempt(self._model, job, Budget(job, self._cancelled)))

    def _in_sums(self, outcome: Outcome) -> Outcome:
        if self._groups is None or outcome.f is None:
            return outcome
        firsts = [group[0] for group in self._groups]
        normal = None if outcome.normal is None else outcome.normal[firsts]
        return replace(outcome, f=summing(self._groups) @ outcome.f, normal=normal)
