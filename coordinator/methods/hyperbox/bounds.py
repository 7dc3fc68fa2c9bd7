"""Local lower bounds without redundant ones. Nothing here is particular to a method.

After Klamroth, Lacour and Vanderpooten, "On the representation of the search region in
multi-objective optimization", as Dächert and Teichert apply it in their section 4.1.
"""

import numpy as np

from paretoq.coordinator.methods.hyperbox.columns import Columns, batches, below
from paretoq.subproblem import Matrix, Vector


class LocalBounds:
    """The minimal y ≥ `start` that are not strictly below any of the points.

    Points may tie, dominate each other, and have infinite entries. For local upper bounds, negate
    everything. A column of `table` is a bound followed by the owner's notes on it, which its
    children inherit. The owner may leave out any bound; the others' children are still exact.
    """

    def __init__(self, start: Vector, notes: int = 0) -> None:
        self.start = start
        self.points = Columns.empty(len(start))
        self.table = Columns(np.append(start, np.full(notes, np.inf))[:, None])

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
        self.points.extend(point[:, None])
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
            greater = (points[:, None, :] > some[:, :, None]).sum(axis=0, dtype=np.uint8)
            bound, point = (greater == count - 1).nonzero()
            axis, pair = (points[:, point] == some[:, bound]).nonzero()
            # farthest[b, k, j]: the greatest entry j among the points that define entry k of b.
            farthest = np.full((some.shape[1], count, count), -np.inf)
            np.maximum.at(farthest, (bound[pair], axis), points.T[point[pair]])
            farthest[self.start == some.T] = np.inf
            farthest.reshape(-1, count * count)[:, :: count + 1] = np.inf
            reach[batch] = farthest.min(axis=1)
        return reach
