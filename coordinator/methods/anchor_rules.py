"""The anchor machine, which the engine runs for one problem and a method for each configuration.

An objective is first minimized alone, before any scale is known. These solves form a payoff table,
which gives the ideal point and a scale. An anchor that is too inexact for that scale, or may be
only weakly efficient, is solved again lexicographically. A weakly efficient anchor can lie
arbitrarily far out and inflate the scale, so this repeats for as long as the scale collapses. It
does so too, in a finer frame, where an objective seems to have no range.

When to solve which anchor is left to the user of the machine.
"""

from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

import numpy as np

from paretoq.core.subproblem import (
    FLAT,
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
from paretoq.study.schema import Plan

_RESTARTS = 20  # a wrong anchor spoils the scale and hides an end of the front, often for good
_RESTART_SHARE = 0.2  # of `max_solves`, at most
_BETTER = 10 * RESOLUTION  # a point that was solved again stays if it is lower by this, in y
_COLLAPSE = 30  # an anchor solved in a scale this many times too large is solved again
_TILTED = 2e-3  # the gap that an anchor may keep whose second stage was a weighted sum
_NOISE_GAPS = 100  # a range within this many duality gaps is no range
_NOISE_ROUNDING = 1e-13
_NOISE_VARIATION = 1e-7
_CONFIRMED = 1e-2  # of the scale that the anchors were solved in
_FINEST = 1e-18  # of the variation, unless that is still much in the user's units


def anchor_restarts(plan: Plan, anchors: int) -> int | None:
    """For the first solve of each of so many anchors. None leaves it to the study's setting."""
    if plan.is_global or plan.study.method.restarts is not None:
        return None
    affordable = _RESTART_SHARE * (plan.study.limits.max_solves or np.inf) / anchors
    return int(min(_RESTARTS, affordable))


@dataclass(frozen=True, eq=False, kw_only=True)
class SolveRecord(Outcome):
    """An outcome without its solution, and with what was asked."""

    id: int
    objective: int = 0
    """Of an anchor."""
    tries: int = 0
    """Numbers the solves for the same purpose, from 0."""
    unit: Vector | None = None
    """The scale that it was solved in, if there was one yet."""

    @classmethod
    def of(cls, subproblem: Subproblem, outcome: Outcome, **fields: Any) -> Self:
        """For want of multipliers, a weighted sum has its weights as its normal."""
        frame, normal, gap = subproblem.frame, outcome.normal, outcome.gap
        match subproblem.scalarization, outcome.f, normal:
            case WeightedSum(weights, None) | Lexicographic(weights), np.ndarray() as f, None:
                normal = weights / (frame.scale if frame else 1.0)
                if frame and outcome.bound is not None:
                    gap = max(float(weights @ frame.to_y(f)) - outcome.bound, 0.0)
        fields |= {"id": subproblem.id, "unit": frame.scale if frame else None}
        fields |= {"normal": normal, "gap": gap, "solution": None}
        return cls(**(vars(outcome) | fields))

    @property
    def own_gap(self) -> float:
        """By how much an anchor may miss the least value of its objective."""
        assert self.normal is not None
        return float(self.gap / self.normal[self.objective])

    @property
    def noise(self) -> Vector:
        """By how much an anchor's values may exceed those of an exact one."""
        assert self.f is not None
        own = np.eye(len(self.f))[self.objective] * self.own_gap
        return np.maximum(0.0 if self.variation is None else _NOISE_VARIATION * self.variation, own)

    def is_exact(self, scale: Vector, within: float = RESOLUTION) -> bool:
        """False for a solve without a point."""
        return self.f is not None and bool(self.gap <= within * (self.normal @ scale))

    def is_strictly_efficient(self, scale: Vector) -> bool:
        """Whether that is sure, and the solve was exact enough for this scale.

        Only a solve without a frame lacks the second stage, and is judged by its sensitivity.
        """
        if self.unit is not None:
            return bool(np.all(self.unit < _COLLAPSE * scale))
        if self.is_tilted:
            return self.is_exact(scale, _TILTED)
        if (sensitivity := self.give) is None or not self.is_exact(scale):
            return False
        return bool(np.all(sensitivity * (self.normal @ scale) / scale**2 < FLAT))


Record = TypeVar("Record", bound=SolveRecord)


@dataclass
class Anchor(Generic[Record]):
    """The solves that minimize one of `count` objectives, in one configuration."""

    objective: int
    count: int
    configuration: Configuration | None = None
    solves: list[Record] = field(default_factory=list)

    def latest(self, before: float = np.inf) -> Record | None:
        """The last try that gave a point, of all or of those before this one."""
        solved = (solve for solve in self.solves if solve.f is not None and solve.tries < before)
        return max(solved, key=lambda solve: solve.tries, default=None)

    def alone(self, tag: dict[str, Any], restarts: int | None) -> Subproblem:
        """The first stage only. It needs no frame."""
        scalarization = WeightedSum(np.eye(self.count)[self.objective])
        return Subproblem(scalarization, self.configuration, tag, polish=False, restarts=restarts)

    def lexicographic(
        self,
        tag: dict[str, Any],
        frame: Frame | None,
        start: SolveRecord | None,
        restarts: int | None = None,
    ) -> Subproblem:
        """With the second stage, which removes weak dominance. It restarts until it has a point."""
        axis = np.eye(self.count)[self.objective]
        return Subproblem(
            Lexicographic(axis, 1 - axis),
            self.configuration,
            tag,
            restarts=0 if self.latest() else restarts,
            neighbour=start.id if start else None,
            frame=frame,
        )

    def supersedes(self, solve: Record, scale: Vector, is_global: bool = False) -> bool:
        """Whether a later try replaces this point. A local one may have found a worse minimum."""
        latest, index = self.latest(), self.objective
        if latest is None or latest.f is None or solve.f is None or latest.id == solve.id:
            return False
        unit = scale if latest.unit is None else np.maximum(latest.unit, scale)
        margin = max(_BETTER * unit[index], solve.own_gap)
        return is_global or not solve.f[index] < latest.f[index] - margin


class PayoffTable:
    """A solved anchor per objective, or for some of them, and the ranges that they span."""

    def __init__(self, anchors: list[Record]) -> None:
        self.f: Matrix = np.array([anchor.f for anchor in anchors])
        zeros = np.zeros(self.f.shape[1])
        self.variations: Matrix = np.array(
            [zeros if anchor.variation is None else anchor.variation for anchor in anchors]
        )
        self._is_checked = all(anchor.is_checked for anchor in anchors)
        self._ranges = np.ptp(self.f, axis=0)
        self._variation = variation = _least_variation(anchors, self.variations)
        self._rounding = _NOISE_ROUNDING * np.abs(self.f).max(axis=0)
        self._gaps, self._coarsest_unit = zeros.copy(), zeros
        self._noise = np.maximum(self._rounding, _NOISE_VARIATION * variation)
        for anchor in (each for each in anchors if not each.is_stopped):  # their gaps are no noise
            index, unit = anchor.objective, anchor.unit if anchor.is_checked else None
            self._gaps[index] = anchor.own_gap
            if variation[index] > 0:  # an inexact x moves the other objectives in proportion
                share = min(anchor.own_gap / variation[index], RESOLUTION)
                self._noise = np.maximum(self._noise, _NOISE_GAPS * share * variation)
            self._coarsest_unit = np.maximum(self._coarsest_unit, np.inf if unit is None else unit)
        inexactness = _NOISE_GAPS * self._gaps
        self._noise = np.maximum(self._noise, inexactness)
        confirmed = np.max([self._rounding, inexactness, _CONFIRMED * self._coarsest_unit], axis=0)
        self.has_range = self._ranges > np.minimum(self._noise, confirmed)
        """Per objective, whether its range is more than noise."""

    def frame(self, spread: Vector | float = 0.0) -> Frame:
        """The ideal point and the ranges. For want of a range: `spread`, else the variation."""
        stand_in = 10.0 ** np.round(np.log10(np.where(self._variation > 0, self._variation, 1.0)))
        stand_in = np.where(spread > self._noise, spread, stand_in)
        return Frame(self.f.min(axis=0), np.where(self.has_range, self._ranges, stand_in))

    def finer_frame(self, spread: Vector | float = 0.0) -> Frame | None:
        """The frame to solve all anchors in again, if a range may be hiding in the noise.

        The variation says nothing of the front where a variable has a huge price, or a unit that
        was guessed far too large. A real range stays when the anchors are solved in its own scale.
        """
        frame, hidden = self.frame(spread), self._ranges + self._gaps
        finest = np.minimum(_FINEST * self._variation, RESOLUTION)
        is_finer = ~self.has_range & (spread <= self._noise) & (hidden > self._rounding)
        is_finer &= (hidden > finest) & (_COLLAPSE * hidden < self._coarsest_unit)
        if not (self._is_checked and len(self.f) == len(hidden) and is_finer.any()):
            return None
        return Frame(frame.origin, np.where(is_finer, hidden, frame.scale))


def _least_variation(anchors: list[Record], variations: Matrix) -> Vector:
    """Per objective, over the anchors at which it varies at all."""
    varies = variations > _NOISE_ROUNDING * variations.max(axis=0)
    for row, anchor in enumerate(anchors):
        # At its own anchor an objective may vary far less than at a weakly efficient one.
        varies[row, anchor.objective] |= anchor.is_checked and variations[row, anchor.objective] > 0
    variation = variations.min(axis=0, where=varies, initial=np.inf)
    return np.where(np.isinf(variation), 0.0, variation)
