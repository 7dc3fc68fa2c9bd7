"""Comparing points with each other and with lower bounds, up to solver noise.

Points are rows, in y. For many points, pass the transpose of an array of columns: it is faster.
"""

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Matrix, Vector

REFUTATION_MARGIN = 20 * RESOLUTION
"""A point refutes a lower bound if it stays below it when it is worse by this in all objectives."""


def dominating(points: Matrix, y: Vector, noise: Vector | float = RESOLUTION) -> np.ndarray:
    """A mask of the points that are as good as y in every objective. Its twins are among them."""
    return np.asarray((points <= y + noise).all(axis=1))


def dominated(points: Matrix, y: Vector, noise: Vector | float = RESOLUTION) -> np.ndarray:
    """A mask of the points that are no better than y in any objective. Its twins are among them."""
    return np.asarray((points >= y - noise).all(axis=1))


def filter_last(
    points: Matrix, on_front: np.ndarray, losses: Vector, noise: Vector | float = RESOLUTION
) -> None:
    """Merge the last point into the front of those before it. Updates the mask and the losses.

    A point's loss is the most by which it is worse than a twin that was dropped in its favour.
    No loss grows beyond the noise, however long a chain of twins is.
    """
    earlier, y = points[:-1], points[-1]
    better = np.flatnonzero(on_front[:-1] & dominating(earlier, y, noise))
    on_front[-1], losses[-1] = not len(better), 0.0
    if len(better):
        if_kept = (earlier[better] - y).max(axis=1, initial=0.0)
        keeper = better[if_kept.argmin()]
        losses[keeper] = max(losses[keeper], if_kept.min())
    elif len(worse := np.flatnonzero(on_front[:-1] & dominated(earlier, y, noise))):
        if_replaced = losses[worse] + (y - earlier[worse]).max(axis=1)
        is_replaced = if_replaced <= np.max(noise)
        on_front[worse[is_replaced]] = False
        losses[-1] = if_replaced[is_replaced].max(initial=0.0)


def filter_all(points: Matrix) -> tuple[np.ndarray, Vector]:
    """The mask of the non-dominated points, and the losses. Of twins, the first stays."""
    on_front, losses = np.empty(len(points), bool), np.empty(len(points))
    for size in range(1, len(points) + 1):
        filter_last(points[:size], on_front[:size], losses[:size])
    return on_front, losses


def refutes(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Whether a point refutes that nothing is strictly below a corner. Either may be several."""
    return np.asarray((points + REFUTATION_MARGIN < corners).all(axis=-1))


def depth_below_cut(
    points: np.ndarray,
    normals: np.ndarray,
    offsets: Vector | float,
    margin: Vector | float = REFUTATION_MARGIN,
) -> np.ndarray:
    """Positive where a point refutes the cut normal·y ≥ offset. Either may be several."""
    lift = normals @ np.full(normals.shape[-1], margin)
    return np.asarray(offsets - lift - points @ normals.T)
