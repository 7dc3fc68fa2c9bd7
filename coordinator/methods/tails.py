"""Long tails: where a front runs on for orders of magnitude in one objective and gains little.

An anchor at the end of one inflates the scale until all real trade-offs fall within the tolerance.
One weighted sum, the *knee*, shows whether that may be so. If it may, rounds of weighted sums find
the *useful ends*: the points at which a whole scale of any objective buys only `PRICE` of another.
Each round takes its scale from the ends of the last, until it stays.

A front's shape cannot tell which objective has the tail: cut either one, and the rest looks
ordinary. So the objectives' values at the model's start decide, as those of an everyday solution.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from paretoq.coordinator.methods.anchor_rules import PayoffTable, Record, SolveRecord
from paretoq.core.subproblem import (
    RESOLUTION,
    Frame,
    Matrix,
    Subproblem,
    Vector,
    WeightedSum,
)
from paretoq.study.schema import Plan

PRICE = 0.01

LONG = 50
"""A tail is at least this many times as long as the useful part."""

DWARFS = 1e4
"""Anchors this many times as far apart as a `box` or a `range` is wide stand for no ends at all."""

_GAINS = 0.025, 0.5  # a tail that gains more than the first must be longer, and none the second
_TIE_BREAK = 1e-4  # the weight of an objective without a tail, at the other ends
_STRAIGHT = 0.999
_SURE = 1e-4  # a share of the range that is evidence whatever the other objectives' are
_SETTLED = 1.5  # the factor by which the last round may still change the scale
_MARGIN = 1e-3  # a point that was aimed at the cut is not on the tail
_ROUNDS = 10
_ROUNDING = 1e-12
_CANCELLED = 1e-14  # of the variation: the rounding error of terms that add up to about 0


@dataclass(frozen=True, eq=False)
class Probe:
    """A weighted sum that the search needs: the knee in round 0, and then one for each end."""

    round: int
    end: int
    weights: Vector
    frame: Frame

    def nearest(self, solves: list[Record]) -> Record:
        """The one whose point is best for these weights."""
        solved = [solve for solve in solves if solve.f is not None]
        y = self.frame.to_y(np.array([solve.f for solve in solved]))
        return solved[(y @ self.weights).argmin()]

    def subproblem(self, tag: dict[str, Any], start: SolveRecord) -> Subproblem:
        """The knee is only a test, and gets no restarts."""
        asked = Subproblem(WeightedSum(self.weights), tag=tag, neighbour=start.id, frame=self.frame)
        return asked if self.round else replace(asked, restarts=0)


@dataclass(frozen=True, eq=False)
class Tails:
    """All values are in f."""

    cut: Vector
    """Per objective, the round value at which its tail begins; inf if it has none."""
    ends: Matrix
    """Row i is the useful end that is best in objective i."""
    round: int
    """The one that found these ends."""

    def holds(self, f: np.ndarray) -> np.ndarray:
        """Whether a point, or each row, lies on a tail."""
        return np.asarray(self._beyond(f).any(axis=-1))

    def frame(self, anchors: Matrix, whole: Frame) -> Frame:
        """The ranges over the useful ends and the anchors that are not on a tail."""
        origin = np.minimum(whole.origin, self.ends.min(axis=0))
        ranges = np.vstack([self.ends, anchors[~self.holds(anchors)]]).max(axis=0) - origin
        is_real = np.isfinite(self.cut) | (ranges > RESOLUTION * whole.scale)
        return Frame(origin, np.where(is_real, ranges, whole.scale))

    def warnings(self, plan: Plan, farthest: Vector, own: list[str]) -> list[str]:
        """The plan's objectives may be sums of the study's `own`, and a sum has no `worst`."""
        warnings = []
        for index in np.flatnonzero(self._beyond(farthest)):
            name, sign = plan.names[index], plan.signs[index]
            worst = f"{sign * self.cut[index] + 0.0:.12g}"
            remedy = f"`worst: {worst}` on it" if name in own else "`worst` on its terms"
            warnings.append(
                f"'{name}' has a long tail: beyond {worst} it runs on to "
                f"{sign * farthest[index]:.6g}, and the other objectives gain little. The study "
                "resolves the part before that, and marks the points beyond as `tail`. To leave "
                f"the tail out, set {remedy}."
            )
        return warnings

    def _beyond(self, f: np.ndarray) -> np.ndarray:
        return f > self.cut + _MARGIN * np.ptp(self.ends, axis=0)


class TailSearch:
    """It follows from the anchors and from its probes' points, and not from the tolerance."""

    def __init__(
        self, plan: Plan, frame: Frame, table: PayoffTable, solves: list[Record], at_start: Vector
    ) -> None:
        """`frame` and `table` are the anchors'. `solves` includes those that were solved again.

        In a scale that a tail has inflated, a second stage may have cut off the whole useful part.
        """
        self.frame, self._plan, self._anchors = frame, plan, table.f
        tried, variations = np.array([s.f for s in solves if s.f is not None]), table.variations
        self._wide = wide = Frame(tried.min(axis=0), np.maximum(np.ptp(tried, axis=0), frame.scale))
        self._has_range = np.ptp(table.f, axis=0) > frame.scale / 2
        self._variation = (variations / wide.scale).min(axis=0, where=variations > 0, initial=1.0)
        self._start = np.abs(wide.to_y(at_start))
        self._found: dict[tuple[int, int], Vector | None] = {}

    def add(self, number: int, end: int, f: Vector | None) -> None:
        """A probe's point. One that has none ends the search."""
        self._found.setdefault((number, end), f)
        vars(self).pop("_state", None)

    @property
    def missing(self) -> list[Probe]:
        return self._state if isinstance(self._state, list) else []

    @property
    def tails(self) -> Tails | None:
        return self._state if isinstance(self._state, Tails) else None

    @cached_property
    def _state(self) -> list[Probe] | Tails | None:
        whole, count = self.frame, len(self._anchors)
        if not self._candidates().any():
            return None
        if (0, 0) not in self._found:
            return [Probe(0, 0, np.full(count, 1 / count), whole)]
        if (knee := self._found[0, 0]) is None:
            return None
        y = whole.to_y(knee)
        if count == 2 and y.sum() > _STRAIGHT:  # this may be the tail alone
            knee = self._anchors[self._wide.to_y(self._anchors).sum(axis=1).argmin()]
            y = self._wide.to_y(knee)
        suspects = self._suspects(y) & self._candidates()
        return self._rounds(knee, suspects) if suspects.any() else None

    def _rounds(self, knee: Vector, suspects: np.ndarray) -> list[Probe] | Tails | None:
        whole, count = self.frame, len(knee)
        weights = np.where(np.eye(count), 1.0, np.where(suspects, PRICE, _TIE_BREAK))
        weights /= weights.sum(axis=1, keepdims=True)
        origin = np.minimum(self._wide.origin, knee)
        scale = np.where(suspects, knee - origin, self._wide.scale)
        scale = np.maximum(scale, RESOLUTION * whole.scale)
        if suspects.all():  # where the knee lies depends only on how long each tail is
            scale = np.where(self._start > 0, self._start, self._variation) * self._wide.scale
        for number in range(1, _ROUNDS + 1):
            if wanted := [end for end in range(count) if (number, end) not in self._found]:
                return [Probe(number, end, weights[end], Frame(origin, scale)) for end in wanted]
            if any(self._found[number, end] is None for end in range(count)):
                return None
            ends = np.array([self._found[number, end] for end in range(count)])
            origin, ranges = np.minimum(origin, ends.min(axis=0)), np.ptp(ends, axis=0)
            before, scale = scale, np.maximum(ranges, RESOLUTION * scale)
            scale = np.where(suspects, scale, np.maximum(ranges, whole.scale))
            is_real = scale > _ROUNDING * np.abs(ends).max(axis=0)
            is_real &= scale > _CANCELLED * self._variation * self._wide.scale
            length = (self._wide.scale / scale)[suspects].max()
            gain = ((ends.diagonal() - origin) / scale)[~suspects].max(initial=0.0)
            if not (is_real[suspects].all() and _is_long(length, gain)):
                return None
            if (np.abs(np.log(scale / before)) < np.log(_SETTLED)).all():
                return Tails(_round_up(ends.max(axis=0), scale, suspects), ends, number)
        return None

    def _candidates(self) -> np.ndarray:
        """Not those of which the user has said what is useful, and not those without a range.

        Without cuts the knee is of no use to the method, so the start must speak for a tail.
        """
        candidates = self._has_range.copy()
        if not self._plan.has_cuts or self._plan.withdrawal:
            candidates &= np.maximum(self._start, self._variation) < 1 / LONG
        if (scale := self._plan.study.method.scale) is not None:
            candidates &= self.frame.scale > LONG * np.array(scale)
        worst = self._plan.worst
        return candidates if worst is None else candidates & np.isinf(worst)

    def _suspects(self, knee: Vector) -> np.ndarray:
        """The objectives that may have a tail. `knee` is in shares of the ranges."""
        is_low = (knee < 1 / LONG) & self._has_range
        if not is_low.any() or (len(knee) == 2 and knee.max() > _GAINS[1]):
            return np.zeros_like(is_low)
        start = np.where(is_low, np.maximum(self._start, self._variation), np.inf)
        suspects = start < min(1 / LONG, max(np.sqrt(start.min()), _SURE))
        if not suspects.any():  # as if a variable has a huge price, or the start is on the tail
            lows = np.maximum(knee, _ROUNDING)
            index = np.where(is_low, lows * self._variation, np.inf).argmin()
            farthest = self._anchors[self._anchors[:, index].argmax()]
            gain = (knee - self.frame.to_y(farthest)).max()
            # With more objectives, it is common that one can be had cheaply.
            is_clear = len(knee) == 2 or knee[index] < _SURE
            suspects[index] = is_clear and _is_long(1 / lows[index], gain)
        return suspects


def _is_long(length: float, gain: float) -> bool:
    """`length` is in useful parts, and `gain` a share of another objective's range."""
    return gain <= _GAINS[1] and length >= LONG * max(1.0, gain / _GAINS[0])


def _round_up(values: Vector, ranges: Vector, among: np.ndarray) -> Vector:
    steps = 10.0 ** np.floor(np.log10(_SETTLED * ranges)) / 2
    return np.where(among, (np.floor(values / steps) + 1) * steps, np.inf)
