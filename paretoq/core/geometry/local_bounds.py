"""Local lower bounds without redundant ones.

After Klamroth, Lacour and Vanderpooten, "On the representation of the search region in
multi-objective optimization", as Dächert and Teichert apply it in their section 4.1.
"""

import numpy as np

from paretoq.core.geometry.table import Table, batches, below
from paretoq.core.subproblem import Matrix, Vector


class LocalBounds:
    """The minimal y with start ≤ y < ∞ that are not strictly below any of the points.

    Points may tie, dominate each other, and have infinite entries. For local upper bounds, negate
    everything. A column of `table` is a bound followed by the owner's notes on it, which its
    children inherit. The owner may leave out any bound; the others' children are still exact.
    """

    def __init__(self, start: Vector, notes: int = 0) -> None:
        self.start = start
        self._axes = np.arange(len(start))
        self.points = Table.empty(len(start))
        self.table = Table(np.append(start, np.full(notes, np.inf))[:, None])

    @property
    def corners(self) -> Matrix:
        return self.table.values[: len(self.start)]

    def split(self, point: Vector) -> Matrix:
        """Take out the bounds below the point, and return their children to be put in."""
        columns = below(self.corners, point)
        parents = self.table.values[:, columns]
        if len(columns):
            self.table.remove(columns)
            parent, axis = (point < self._reach(parents[: len(point)])).nonzero()
            parents = parents[:, parent]
            parents[axis, np.arange(len(axis))] = point[axis]
        self.points.append(point)
        return parents

    def _reach(self, corners: Matrix) -> Matrix:
        """Per bound and axis, how far it can rise before it could be lowered along another axis.

        A point defines a bound's entry k if it equals it there and is greater in all others. The
        bound stays minimal while each entry that is not the start's keeps a defining point. They
        are looked up, not stored: that costs no memory, and any number of them may tie.
        """
        count, size = corners.shape
        points = self.points.values
        points = points[:, (points >= corners.min(axis=1)[:, None]).all(axis=0)]
        reach = np.empty((size, count))
        for batch in batches(size, points.shape[1]):
            some = corners[:, batch]
            touching = (points[:, None, :] >= some[:, :, None]).all(axis=0)
            bound, point = np.divmod(np.flatnonzero(touching), points.shape[1])
            equal = points[:, point] == some[:, bound]
            axis, pair = (equal & (equal.sum(axis=0) == 1)).nonzero()
            # farthest[k, b, j]: the greatest entry j among the points that define entry k of b.
            farthest = np.full((count, some.shape[1], count), -np.inf)
            np.maximum.at(farthest, (axis, bound[pair]), points.T[point[pair]])
            farthest[some == self.start[:, None]] = np.inf
            farthest[self._axes, :, self._axes] = np.inf
            reach[batch] = farthest.min(axis=0)
        return reach


def staircase_gap(points: Matrix, corners: Matrix) -> float:
    """The most by which a corner's nearest point is worse. The points rise in y₂ and fall in y₁."""
    after = np.searchsorted(points[:, 1] - points[:, 0], corners[:, 1] - corners[:, 0])
    around = points[np.clip([after - 1, after], 0, len(points) - 1)]
    return float((around - corners).max(axis=2).min(axis=0).max(initial=0.0))
