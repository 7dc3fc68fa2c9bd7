"""Where the points found so far are thin, and in what scale."""

import numpy as np

from paretoq.core.subproblem import Frame, Matrix, Vector

_TAIL = 2e-3  # an end that gains less than this, for each unit that it loses, sets no scale
_CHUNK = 256


def ends(count: int) -> Matrix:
    """Their weights. With three objectives, a corner may be best only in two of them together."""
    axes = np.eye(count)
    return np.vstack([axes, 1 - axes]) if count > 2 else axes


def frame_of(front: Matrix, fallback: Vector) -> Frame:
    """From the best values to the worst among the front's ends. Rows are points, in f."""
    origin, count = front.min(axis=0), front.shape[1]
    scale = np.ptp(front, axis=0)
    for _ in range(3):
        y = (front - origin) / np.where(scale > 0, scale, 1.0)
        corners = front[(y @ (ends(count).T + _TAIL)).argmin(axis=0)]
        reach = corners.max(axis=0) - origin
        scale = np.where(np.ptp(corners, axis=0) > 1e-9 * scale, reach, scale)
    return Frame(origin, np.where(scale > 1e-12 * np.abs(origin), scale, fallback))


def depths(places: Matrix, front: Matrix) -> Vector:
    """By how much a point at each place would be better than any of the front."""
    parts = (places[i : i + _CHUNK, None] for i in range(0, len(places), _CHUNK))
    return np.concatenate([np.zeros(0), *((front - p).max(axis=2).min(axis=1) for p in parts)])


def neighbours(front: Matrix) -> np.ndarray:
    """Pairs of rows: each point with its nearest one on either side, in each objective."""
    count, size = front.shape
    if size == 2:
        order = front[:, 0].argsort()
        return np.sort(np.column_stack([order[:-1], order[1:]]), axis=1)
    pairs = [np.zeros((0, 2), int)]
    for first in range(0, count, _CHUNK):
        shifts = front - front[first : first + _CHUNK, None]
        lengths = np.linalg.norm(shifts, axis=2)
        for side in np.concatenate([shifts, -shifts], axis=2).transpose(2, 0, 1):
            # A point that is nearly level in this objective lies in another direction.
            ahead = np.where(side > lengths / (2 * np.sqrt(size)), lengths, np.inf)
            rows = np.flatnonzero(np.isfinite(ahead.min(axis=1)))
            pairs.append(np.column_stack([first + rows, ahead.argmin(axis=1)[rows]]))
    return np.unique(np.sort(np.vstack(pairs), axis=1), axis=0)


def dents(front: Matrix) -> Vector:
    """With two objectives, how far each point lies behind the convex hull of all."""
    if front.shape[1] != 2 or len(front) < 3:
        return np.zeros(len(front))
    along, height = (front[:, 0] - front[:, 1]) / 2, front.mean(axis=1)
    hull: list[tuple[float, float]] = []
    for x, z in sorted(zip(along.tolist(), height.tolist(), strict=True)):
        while len(hull) > 1 and (hull[-1][1] - hull[-2][1]) * (x - hull[-2][0]) >= (
            z - hull[-2][1]
        ) * (hull[-1][0] - hull[-2][0]):
            hull.pop()
        hull.append((x, z))
    return height - np.interp(along, *np.transpose(hull))
