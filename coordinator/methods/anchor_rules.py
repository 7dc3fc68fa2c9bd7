"""How anchors are started, judged and turned into a frame, by the engine or by a method."""

from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import FLAT, RESOLUTION, Frame, Matrix, Outcome, Subproblem, Vector
from paretoq.study.schema import Plan

Solved = tuple[Subproblem, Outcome]

_RESTARTS = 20  # a wrong anchor spoils the scale and hides an end of the front, often for good
_RESTART_SHARE = 0.2  # of `max_solves`, at most
_COLLAPSE = 30  # an anchor solved in a scale this many times too large is solved again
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


def frame_of(solved: dict[int, Solved], spread: Vector | float = 0.0) -> Frame:
    """The ideal point and the ranges. For a range that is noise: `spread`, else the variation."""
    ranges = _Ranges.of(solved)
    stand_in = 10.0 ** np.round(np.log10(np.where(ranges.variation > 0, ranges.variation, 1.0)))
    stand_in = np.where(spread > ranges.noise, spread, stand_in)
    return Frame(ranges.ideal, np.where(ranges.is_real, ranges.sizes, stand_in))


def finer_frame(solved: dict[int, Solved], spread: Vector | float = 0.0) -> Frame | None:
    """The frame to solve all anchors in again, if a range may be hiding in the noise.

    The variation says nothing of the front where a variable has a huge price, or a unit that was
    guessed far too large. A real range stays when the anchors are solved in its own scale.
    """
    if not all(outcome.is_checked for _, outcome in solved.values()):
        return None
    ranges, frame = _Ranges.of(solved), frame_of(solved, spread)
    hidden = ranges.sizes + ranges.inexactness / _NOISE_GAPS
    finest = np.minimum(_FINEST * ranges.variation, RESOLUTION)
    is_finer = ~ranges.is_real & (spread <= ranges.noise) & (hidden > ranges.rounding)
    is_finer &= (hidden > finest) & (_COLLAPSE * hidden < ranges.posed)
    return Frame(frame.origin, np.where(is_finer, hidden, frame.scale)) if is_finer.any() else None


def noise_of(index: int, anchor: Outcome) -> Vector:
    """By how much an anchor's values may exceed those of an exact one."""
    assert anchor.normal is not None and anchor.variation is not None
    own = np.eye(len(anchor.normal))[index] * anchor.gap / anchor.normal[index]
    return np.maximum(_NOISE_VARIATION * anchor.variation, own)


@dataclass(frozen=True)
class _Ranges:
    """Per objective, its range over the anchors and what else could account for that."""

    ideal: Vector
    sizes: Vector
    variation: Vector
    rounding: Vector
    inexactness: Vector
    """What the duality gap of the objective's own anchor allows."""
    noise: Vector
    posed: Vector
    """The coarsest scale that an anchor was solved in; inf if one had none."""

    @property
    def is_real(self) -> np.ndarray:
        least = np.max([self.rounding, self.inexactness, _CONFIRMED * self.posed], axis=0)
        return self.sizes > np.minimum(self.noise, least)

    @classmethod
    def of(cls, solved: dict[int, Solved]) -> "_Ranges":
        f: Matrix = np.array([outcome.f for _, outcome in solved.values()])
        variation = _variation(solved)
        rounding, inexactness = _NOISE_ROUNDING * np.abs(f).max(axis=0), np.zeros(f.shape[1])
        noise, posed = np.maximum(rounding, _NOISE_VARIATION * variation), np.zeros(f.shape[1])
        for index, (subproblem, outcome) in solved.items():
            assert outcome.normal is not None
            gap = outcome.gap / outcome.normal[index]
            inexactness[index] = _NOISE_GAPS * gap
            if variation[index] > 0:  # an inexact x moves the other objectives in proportion
                share = min(gap / variation[index], RESOLUTION)
                noise = np.maximum(noise, _NOISE_GAPS * share * variation)
            frame = subproblem.frame if outcome.is_checked else None
            posed = np.maximum(posed, np.inf if frame is None else frame.scale)
        noise = np.maximum(noise, inexactness)
        return cls(f.min(axis=0), np.ptp(f, axis=0), variation, rounding, inexactness, noise, posed)


def _variation(solved: dict[int, Solved]) -> Vector:
    """The least over the anchors at which an objective varies at all."""
    variations = np.array([outcome.variation for _, outcome in solved.values()])
    varies = variations > _NOISE_ROUNDING * variations.max(axis=0)
    for row, (index, (_, outcome)) in enumerate(solved.items()):
        # At its own anchor an objective may vary far less than at a weakly efficient one.
        varies[row, index] |= outcome.is_checked and variations[row, index] > 0
    variation = variations.min(axis=0, where=varies, initial=np.inf)
    return np.where(np.isinf(variation), 0.0, variation)


def is_sharp(subproblem: Subproblem, outcome: Outcome, scale: Vector) -> bool:
    """Whether an anchor is exact enough for this scale, and surely efficient."""
    if subproblem.frame is not None:
        return bool(np.all(subproblem.frame.scale < _COLLAPSE * scale))
    assert outcome.normal is not None
    unit = outcome.normal @ scale
    if outcome.give is None or outcome.gap / unit > RESOLUTION:
        return False
    return bool(np.all(outcome.give * unit / scale**2 < FLAT))
