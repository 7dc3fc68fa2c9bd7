"""The search region: where outcomes may still lie that no point covers.

The paper keeps the local lower bounds L, the local upper bounds U, and lists of those that oppose
each other (section 4.2). But the largest box can be read off either side. So only one side's bounds
are kept, each with its distance to what opposes it. The other corner is built for the chosen box.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.points_and_supports import Update
from paretoq.core.geometry.local_bounds import LocalBounds
from paretoq.core.geometry.table import Table, batches, below
from paretoq.core.subproblem import Matrix, Vector

MAX_BYTES = 2**27
"""Of the local bounds. Beyond it the narrowest are given up, and stay in the error bound."""

MAX_SMALL_BOXES = 2000
"""So many bounds, and one more per solve, are kept though their boxes are small enough."""

TIE = 1e-9
"""Sizes this close are equal. Then the corners' sums decide, and then their entries."""

_FAR = 1e100  # stands for infinity where it is multiplied by a weight that may be zero
_LEFT_OPEN = -np.inf  # the size limit of a box that is not to be chosen again


@dataclass(frozen=True, eq=False)
class Scope:
    """What is to be covered, and how finely."""

    lower: Vector
    upper: Vector
    """The error bound is for the outcomes between these two. It may be infinite."""
    tolerance: float
    start: Vector | None = None
    """The paper's u₀, if boxes are to be cut off there and judged by their size."""

    @property
    def ceiling(self) -> Vector:
        """Where boxes end. A point may lie this high and still cover an outcome in scope."""
        return self.upper + self.tolerance if self.start is None else self.start


class Bounds:
    """A table of local bounds, one per column, with names for its rows. They may be written to."""

    def __init__(self, table: Matrix) -> None:
        self.corners = table[:-2]
        self.gaps = table[-2]
        """The largest error that an outcome in the bound's part of the region can have."""
        self.size_limits = table[-1]
        """The room that the start box leaves. A box's size is the lesser of this and its gap."""


class Region(LocalBounds, Checkpointed, ABC):
    """One side's local bounds, with a gap and a size limit as the notes on each."""

    def __init__(self, scope: Scope, start: Vector, opposing_rows: int) -> None:
        super().__init__(start, notes=2)
        self.scope = scope
        self.opposing = Table.empty(opposing_rows)
        """The other side's points or cuts, against which gaps are measured."""
        self.dropped_gap = 0.0
        """The widest gap among the bounds that were dropped."""
        self.overflowed = False
        """Whether bounds were dropped for want of memory."""
        if np.any(scope.lower > scope.upper):
            self.table.remove(np.array([0]))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.table.values)

    def largest(self) -> int | None:
        """The bound whose box has the greatest shortest edge, if that exceeds the tolerance."""
        bounds = self.bounds
        sizes = np.minimum(bounds.gaps, bounds.size_limits)
        size = sizes.max(initial=0.0)
        if size <= self.scope.tolerance:
            return None
        tied = ((sizes >= size - TIE) & (sizes > self.scope.tolerance)).nonzero()[0]
        corners = bounds.corners[:, tied]
        return int(tied[np.lexsort([*corners[::-1], -corners.sum(axis=0)])[0]])

    def add(self, update: Update) -> None:
        """The paper's newLowerBounds and newUpperBounds.

        Many at once cost less, since bounds that any of them settles are never split.
        """
        defining, opposing = self._defining_and_opposing(update)
        if opposing.shape[1] and len(self):
            self._narrow(self.bounds, opposing)
            self.table.remove(self._settled(self.bounds).nonzero()[0])
        self.opposing.extend(opposing)
        for point in defining.T:
            children = self._admit(self.split(point))
            if children.shape[1]:
                self._narrow(Bounds(children), self.opposing.values)
                self.table.extend(children[:, ~self._settled(Bounds(children))])
                self._keep_small()

    def error_bound(self) -> float:
        return float(self.bounds.gaps.max(initial=self.dropped_gap))

    def leave_open(self, corner: Vector) -> None:
        """The bound is not chosen again, but counts for the error bound."""
        bounds = self.bounds
        bounds.size_limits[(bounds.corners == corner[:, None]).all(axis=0)] = _LEFT_OPEN

    def widest_left_open(self) -> int | None:
        left_open = (self.bounds.size_limits == _LEFT_OPEN).nonzero()[0]
        return int(left_open[self.bounds.gaps[left_open].argmax()]) if len(left_open) else None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.restore(self.checkpoint())
        return twin

    @abstractmethod
    def box(self, index: int, shares: Vector | float = 1.0) -> Box:
        """A bound's largest box, or the part of it at the bound with these shares of its edges."""

    @abstractmethod
    def meets(self, box: Box) -> bool:
        """Whether any part of the region that is still too wide reaches into the box."""

    @abstractmethod
    def _defining_and_opposing(self, update: Update) -> tuple[Matrix, Matrix]:
        """This side's defining points (section 4.1), and the other side's points or cuts."""

    @abstractmethod
    def _admit(self, children: Matrix) -> Matrix:
        """Those of the new bounds that are in scope, with their size limits."""

    @abstractmethod
    def _narrow(self, bounds: Bounds, opposing: Matrix) -> None:
        """Lower the gaps to what these points or cuts allow."""

    def _settled(self, bounds: Bounds) -> np.ndarray:
        """Which of these bounds may be dropped. Their gaps stay in the error bound."""
        gaps, tolerance, dropped = bounds.gaps, self.scope.tolerance, self.dropped_gap
        settled = gaps <= (max(tolerance, dropped) if self.overflowed else tolerance)
        if dropped > tolerance:
            settled |= (gaps <= dropped) & self._has_small_box(bounds)
        self.dropped_gap = float(gaps[settled].max(initial=dropped))
        return settled

    def _has_small_box(self, bounds: Bounds) -> np.ndarray:
        return (bounds.size_limits <= self.scope.tolerance) & (bounds.size_limits != _LEFT_OPEN)

    def _keep_small(self) -> None:
        most = MAX_SMALL_BOXES + len(self.points)
        if len(self) > most and (small := self._has_small_box(self.bounds)).sum() > most:
            self._drop_narrower_half(small)
        if self.table.values.nbytes > MAX_BYTES:
            self.overflowed = True
            self._drop_narrower_half(np.ones(len(self), bool))

    def _drop_narrower_half(self, among: np.ndarray) -> None:
        level = float(np.median(self.bounds.gaps[among]))
        self.dropped_gap = max(self.dropped_gap, level)
        self.table.remove((among & (self.bounds.gaps <= level)).nonzero()[0])


class LowerRegion(Region):
    """L: the local lower bounds l of the supports. A gap is min over points z of maxᵢ(zᵢ − lᵢ)."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope, scope.lower, len(scope.lower))
        self.table = Table(self._admit(self.table.values))

    def box(self, index: int, shares: Vector | float = 1.0) -> Box:
        """All edges grow at one pace, and each stops where it would take in a point."""
        lower, upper = self.corners[:, index].copy(), self.scope.ceiling.copy()
        points = self.opposing.values
        if upper.min() < np.inf:
            points = points[:, below(points, upper)]
        heights = points - lower[:, None]
        while heights.shape[1]:
            nearest = heights.max(axis=0).argmin()
            axis = heights[:, nearest].argmax()
            height = heights[axis, nearest]
            upper[axis] = lower[axis] + height
            heights = heights[:, heights[axis] < height]
            heights[axis] = -np.inf
        return Box(lower, lower + shares * (upper - lower), lower)

    def meets(self, box: Box) -> bool:
        return len(below(self.corners, box.upper)) > 0

    def _defining_and_opposing(self, update: Update) -> tuple[Matrix, Matrix]:
        return update.supports, update.points

    def _admit(self, children: Matrix) -> Matrix:
        bounds, start = Bounds(children), self.scope.start
        room = np.inf if start is None else (start[:, None] - bounds.corners).min(axis=0)
        bounds.size_limits[:] = room
        return children[:, (bounds.corners <= self.scope.upper[:, None]).all(axis=0)]

    def _narrow(self, bounds: Bounds, opposing: Matrix) -> None:
        corners, gaps, points = bounds.corners, bounds.gaps, opposing
        if points.shape[1] > 1:
            points = points[:, below(points, (corners + gaps).max(axis=1))]
        for batch in batches(len(gaps), points.shape[1]):
            heights = points[0, :, None] - corners[0, batch]
            for entries, corner in zip(points[1:], corners[1:, batch], strict=True):
                np.maximum(heights, entries[:, None] - corner, out=heights)
            _lower(gaps[batch], heights)


class UpperRegion(Region):
    """U, where solves give cuts: the local upper bounds u of the points, negated.

    A gap is the largest t for which u − t·(1, …, 1) satisfies all cuts, and that cube is the
    bound's box. A cut rules out all that its solve's support does and more, so the local lower
    bounds have nothing to add.
    """

    def __init__(self, scope: Scope) -> None:
        count = len(scope.lower)
        super().__init__(scope, np.full(count, -np.inf), count + 1)

    def box(self, index: int, shares: Vector | float = 1.0) -> Box:
        bounds = self.bounds
        corner = bounds.corners[:, index].copy()
        upper = np.minimum(-corner, self.scope.ceiling)
        gap, limit = bounds.gaps[index], bounds.size_limits[index]
        if gap == np.inf:  # without anchors, nothing but the user's box is known at first
            gap = (upper - self.scope.lower).max()
        lower = upper - shares * (limit if 0 < limit < gap else gap)
        return Box(np.where(upper < np.inf, lower, self.scope.lower), upper, corner)

    def meets(self, box: Box) -> bool:
        return len(below(self.corners, -box.lower)) > 0

    def _defining_and_opposing(self, update: Update) -> tuple[Matrix, Matrix]:
        return -update.points, update.cuts

    def _admit(self, children: Matrix) -> Matrix:
        bounds, scope = Bounds(children), self.scope
        room = (-bounds.corners - scope.lower[:, None]).min(axis=0)
        np.minimum(bounds.gaps, room, out=bounds.gaps)
        bounds.size_limits[:] = np.inf if scope.start is None else (scope.start - scope.lower).min()
        return children[:, ~self._settled(bounds)]

    def _narrow(self, bounds: Bounds, opposing: Matrix) -> None:
        scope, normals, offsets = self.scope, opposing[:-1].T, opposing[-1, :, None]
        highest = np.minimum(scope.upper + scope.tolerance, _FAR)[:, None]
        for batch in batches(len(bounds.gaps), len(offsets)):
            uppers = np.minimum(-bounds.corners[:, batch], highest)
            depths = normals @ uppers - offsets
            if highest.min() < _FAR:
                # As t passes the tolerance, the entries that the user's box holds down stay put.
                pace = np.maximum(normals @ (uppers < highest), 1 / _FAR)
                depths = scope.tolerance + (depths - scope.tolerance) / pace
            _lower(bounds.gaps[batch], depths)
            if scope.start is not None:
                inside = np.minimum(uppers, scope.start[:, None])
                _lower(bounds.size_limits[batch], normals @ inside - offsets)


def _lower(values: Vector, candidates: Matrix) -> None:
    """Lower each value to the least in its column."""
    np.minimum(values, candidates.min(axis=0, initial=np.inf), out=values)
