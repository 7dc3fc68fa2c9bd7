"""About how many solves the configurations method still needs, for the estimate of its time."""

import numpy as np

from paretoq.coordinator.methods.base import Setting
from paretoq.coordinator.methods.configurations.anchors import ConfigurationAnchors
from paretoq.coordinator.methods.configurations.solves import SolveLog

_SAMPLED_LEVELS = 32
_NEEDLESS_BY_CHORDS = 0.75
"""Of the pairs that the anchors leave open, the share that the first solves between them close."""


def of_grid(is_open: np.ndarray) -> float:
    """Given a mask of the open pairs of a configuration and an ε.

    At best each ε takes one solve, and at worst each pair. This is the geometric mean.
    """
    return float(np.sqrt(is_open.any(axis=0).sum() * is_open.sum()))


def of_screening(setting: Setting, log: SolveLog, anchors: ConfigurationAnchors) -> float | None:
    """The configurations that are still to be screened, and for two objectives the grid."""
    search = setting.plan.study.problem.local_search
    total = search.max_configurations if search else len(log.configurations)
    owners = len({solve.owner for solve in log.solves})
    f = np.array([solve.f for solve in log.screening()])
    if len(f) < 2:
        return None
    left = max(total * max(len(log.solves) / owners, setting.count) - len(log.solves), 0.0)
    if setting.count != 2 or setting.plan.study.problem.is_discrete:
        return left
    levels = np.linspace(f[:, 1].min(), f[f[:, 0].argmin(), 1], _SAMPLED_LEVELS)
    best = np.where(f[:, [1]] <= levels, f[:, [0]], np.inf).min(axis=0)
    floors = anchors.floors[np.isfinite(anchors.floors).all(axis=1)]
    contenders = ((floors[:, [1]] <= levels) & (floors[:, [0]] < best)).sum(axis=0).mean()
    contenders *= (1 - _NEEDLESS_BY_CHORDS) * total / max(len(floors), 1)
    points = setting.options.points or 1 / setting.tolerance
    return float(left + points * np.sqrt(max(contenders, 1.0)))
