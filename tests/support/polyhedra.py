"""Plain references for polyhedral bounds, from SciPy alone."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag
from scipy.spatial import HalfspaceIntersection


def distances(points, places, cone=None):
    """Per place, the least η with cone·(place + η − mixture of points) ≥ 0, in one LP."""
    cone = np.eye(points.shape[1]) if cone is None else cone
    block = np.column_stack([-cone.sum(axis=1), cone @ points.T])
    total = np.r_[0, np.ones(len(points))]
    result = linprog(
        np.tile(1 - total, len(places)),
        A_ub=block_diag([block] * len(places)),
        b_ub=(places @ cone.T).ravel(),
        A_eq=block_diag([total[None]] * len(places)),
        b_eq=np.ones(len(places)),
        bounds=([(None, None)] + [(0, None)] * len(points)) * len(places),
    )
    return result.x[:: len(total)]


def qhull_vertices(normals, offsets, far=1e3):
    """The vertices of {y ≥ 0: normals·y ≥ offsets}, which must lie well below `far`."""
    count = normals.shape[1]
    halfspaces = np.vstack(
        [
            np.column_stack([-normals, offsets]),
            np.column_stack([-np.eye(count), np.zeros(count)]),
            np.column_stack([np.eye(count), np.full(count, -far)]),
        ]
    )
    corners = HalfspaceIntersection(halfspaces, np.full(count, 2.0)).intersections
    return corners[corners.max(axis=1) < far - 1]
