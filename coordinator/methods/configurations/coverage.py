"""How well single points cover all that some cuts allow: a bound that needs no further solve.

What no point dominates is a union of boxes {y < u}. An outcome that the points miss by δ lies
below some u − δ, so δ is at most normal·u − offset for each cut whose normal sums to 1.
"""

import numpy as np

from paretoq.coordinator.methods.base import Setting
from paretoq.core.geometry.local_bounds import LocalBounds
from paretoq.core.subproblem import Matrix, Vector

FAR = 1e100
"""Stands for infinity, where a weight may be zero."""

_MOST_CORNERS = 2000  # further points are left out, which only widens the gaps


def upper_corners(points: Matrix) -> Matrix:
    """The u of those boxes, a row each."""
    if points.shape[1] == 2:
        first, second = points[np.lexsort(points.T[::-1])].T
        return np.column_stack([[*first, FAR], [FAR, *np.minimum.accumulate(second)]])
    bounds = LocalBounds(np.full(points.shape[1], -FAR))
    order = [*points.argmin(axis=0), *np.argsort(points.max(axis=1))]
    for row in dict.fromkeys(order):
        bounds.table.extend(bounds.split(-points[row]))
        if bounds.corners.shape[1] > _MOST_CORNERS:
            break
    return -bounds.corners.T


def allowances(corners: Matrix, normals: Matrix, offsets: Vector, setting: Setting) -> Matrix:
    """The δ that each cut allows at each corner. Only outcomes within `range` count."""
    gaps = normals @ corners.T - offsets[:, None]
    if (span := setting.options.range) is None:
        return gaps
    low, high = np.sort(setting.from_user(np.column_stack([span, span]))[:, 1])
    spare = normals[:, :1] * corners[:, 0] + (normals[:, 1] * high - offsets)[:, None]
    at_limit = np.divide(spare, normals[:, :1], out=FAR * np.sign(spare), where=normals[:, :1] > 0)
    return np.minimum(np.minimum(gaps, at_limit), corners[:, 1] - low)
