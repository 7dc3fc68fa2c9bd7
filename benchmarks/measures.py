"""How good some points are, by brute force and apart from any method."""

import numpy as np

from paretoq.core.subproblem import Matrix, Vector


def cover_error(points: Matrix, front: Matrix, scale: Vector | float = 1.0) -> float:
    """The least α such that each row of the front has a point ≤ it + α·scale. All is minimized."""
    scaled = np.ascontiguousarray((points / scale).T)
    errors = ((scaled - y[:, None]).max(axis=0).min(initial=np.inf) for y in front / scale)
    return float(max(errors))


def hypervolume(front: Matrix, reference: Vector) -> float:
    """The area that two-objective points dominate, up to the reference."""
    points = np.minimum(front[np.argsort(front[:, 0])], reference)
    widths = np.diff(points[:, 0], append=reference[0])
    return float(widths @ (reference[1] - np.minimum.accumulate(points[:, 1])))
