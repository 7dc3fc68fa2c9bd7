"""How anchors are started, judged and turned into a frame, by the engine or by a method."""

import numpy as np

from paretoq.study.schema import Plan
from paretoq.subproblem import FLAT, RESOLUTION, Frame, Matrix, Outcome, Subproblem, Vector

Solved = tuple[Subproblem, Outcome]

_RESTARTS = 20  # a wrong anchor spoils the scale and hides an end of the front, often for good
_RESTART_SHARE = 0.2  # of `max_solves`, at most
_COLLAPSE = 30  # an anchor solved in a scale this many times too large is solved again
_NOISE_GAPS = 100  # a range within this many duality gaps is no range
_NOISE_ROUNDING = 1e-13
_NOISE_VARIATION = 1e-7


def anchor_restarts(plan: Plan, anchors: int) -> int | None:
    """For the first solve of each of so many anchors. None leaves it to the study's setting."""
    if plan.convex or plan.study.method.restarts is not None:
        return None
    affordable = _RESTART_SHARE * (plan.study.limits.max_solves or np.inf) / anchors
    return int(min(_RESTARTS, affordable))


def frame_of(solved: dict[int, Solved], spread: Vector | float = 0.0) -> Frame:
    """The ideal point and the ranges. For a range that is noise: `spread`, else the variation."""
    f: Matrix = np.array([outcome.f for _, outcome in solved.values()])
    variations = np.array([outcome.variation for _, outcome in solved.values()])
    varies = variations > _NOISE_ROUNDING * variations.max(axis=0)
    for row, (index, (_, outcome)) in enumerate(solved.items()):
        # At its own anchor an objective may vary far less than at a weakly efficient one.
        varies[row, index] |= outcome.is_checked and variations[row, index] > 0
    variation = variations.min(axis=0, where=varies, initial=np.inf)
    variation[np.isinf(variation)] = 0.0
    noise = np.maximum(_NOISE_ROUNDING * np.abs(f).max(axis=0), _NOISE_VARIATION * variation)
    for index, (_, outcome) in solved.items():
        assert outcome.normal is not None
        gap = outcome.gap / outcome.normal[index]
        noise[index] = max(noise[index], _NOISE_GAPS * gap)
        if variation[index] > 0:  # an inexact x moves the other objectives in proportion
            share = min(gap / variation[index], RESOLUTION)
            noise = np.maximum(noise, _NOISE_GAPS * share * variation)
    ranges = np.ptp(f, axis=0)
    stand_in = 10.0 ** np.round(np.log10(np.where(variation > 0, variation, 1.0)))
    stand_in = np.where(spread > noise, spread, stand_in)
    return Frame(f.min(axis=0), np.where(ranges > noise, ranges, stand_in))


def is_sharp(subproblem: Subproblem, outcome: Outcome, scale: Vector) -> bool:
    """Whether an anchor is exact enough for this scale, and surely efficient."""
    if subproblem.frame is not None:
        return bool(np.all(subproblem.frame.scale < _COLLAPSE * scale))
    assert outcome.normal is not None
    unit = outcome.normal @ scale
    if outcome.give is None or outcome.gap / unit > RESOLUTION:
        return False
    return bool(np.all(outcome.give * unit / scale**2 < FLAT))
