"""The baseline: the facet-enumerating bound of Rennen, van Dam and den Hertog.

It follows section 5.1 of Bokrantz and Forsgren, and solves one LP per facet of the inner
approximation. The facets come from Qhull, so it shares no polyhedral code with the method.
"""

import numpy as np
from scipy.spatial import HalfspaceIntersection

from paretoq.core.geometry.lp import Relaxation
from paretoq.core.subproblem import Matrix, Vector

DUPLICATE_DIGITS = 7
"""Facets whose normals agree to this many decimals are solved once."""


def facet_normals(points: Matrix) -> Matrix:
    """The normals, summing to 1, of the facets of conv(points) + the positive orthant.

    They are the vertices of {(w, ρ): ρ ≤ w·p for each point}, over the simplex of weights. This
    spares Qhull the n further, degenerate copies of each point that the paper adds.
    """
    size, count = points.shape
    floor = points.min() - 1
    # Rows (a, b) stand for a·(w₁…wₙ₋₁, ρ) + b ≤ 0.
    under = np.column_stack([points[:, -1:] - points[:, :-1], np.ones(size), -points[:, -1]])
    simplex = np.vstack([-np.eye(count - 1, count + 1), np.r_[np.ones(count - 1), 0, -1]])
    bottom = np.r_[np.zeros(count - 1), -1, floor]
    inside = np.r_[np.full(count - 1, 1 / count), floor + 0.5]
    halfspaces = np.vstack([under, simplex, bottom])
    corners = HalfspaceIntersection(halfspaces, inside, qhull_options="QJ").intersections
    weights = corners[corners[:, -1] > floor + 0.5, :-1]
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)]).clip(0)
    weights = np.unique(weights.round(DUPLICATE_DIGITS), axis=0)
    return weights / weights.sum(axis=1, keepdims=True)


def facet_bound(
    points: Matrix, corner: Vector, normals: Matrix, offsets: Vector
) -> tuple[float, int]:
    """The widest gap between the approximations, and the number of LPs solved for it."""
    outer = Relaxation(corner, normals, offsets)
    facets = facet_normals(points)
    gaps = [(points @ facet).min() - facet @ outer.lowest(facet) for facet in facets]
    return max(gaps), len(facets)
