"""Which points are vertices of the inner approximation. A solve may end inside a face."""

import numpy as np

from paretoq.core.geometry.lp import Inner
from paretoq.core.subproblem import Matrix, Vector

FLAT = 1e-10
"""A point that stands out from the others' hull by no more than this is no vertex."""

LOST = 1e-9
"""The most that leaving all those out may add to the error bound."""

_ON_CUT = 1e-9
_ROUNDING = 1e-13


def vertices(points: Matrix, normals: Matrix, offsets: Vector) -> np.ndarray:
    """The rows that are vertices, in the order of their points."""
    _, firsts = np.unique(points.round(11), axis=0, return_index=True)
    kept, inner, lost = np.zeros(len(points), bool), None, 0.0
    kept[firsts] = True
    for row in np.sort(firsts)[::-1].tolist():
        point = points[row]
        kept[row] = False
        # The cuts through a vertex add up to weights for which it alone is best.
        weights = normals[normals @ point - offsets < _ON_CUT].sum(axis=0)
        lead = (points @ weights).min(where=kept, initial=np.inf) - weights @ point
        if not kept.any() or lead > FLAT * weights.sum() > 0:
            kept[row] = True
            continue
        inner = inner or Inner(points)
        size = inner.gap_among(point, kept).size
        kept[row] = size > FLAT or (size > _ROUNDING and lost + size > LOST / 2)
        lost += 0.0 if kept[row] else max(size, 0.0)
    rows = np.flatnonzero(kept)
    return rows[np.lexsort(points[rows].T[::-1])]
