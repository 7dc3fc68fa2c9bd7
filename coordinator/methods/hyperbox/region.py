"""The search region: where outcomes may still lie that no point covers.

Its width, the largest of the boxes' shortest edges, can be read off either side. So only one side's
local bounds are kept, each with its distance to the other side, in place of the paper's lists of
opposing bounds. The opposite corner is built only for the box that is chosen.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.evidence import Facts
from paretoq.core.codec import Arrays
from paretoq.core.geometry import LocalBounds
from paretoq.core.geometry.columns import Columns, above, batches, below
from paretoq.core.subproblem import Matrix, Vector

MAX_BYTES = 2**27
"""Of the local bounds. Beyond it the narrowest are given up, and stay in the error bound."""

MAX_IDLE = 2000
"""So many bounds, and one more per solve, are kept though their boxes are small enough."""

TIE = 1e-9
"""Sizes this close are equal. Then the corners' sums decide, and then their entries."""

_FAR = 1e100  # stands for infinity where it is multiplied by a weight that may be zero
_GAP, _CAP = -2, -1  # the notes on a bound; its box's size is the lesser of the two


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


class Region(ABC):
    """A bound's gap is the largest error that an outcome in its part of the region can have."""

    def __init__(self, scope: Scope, start: Vector, ruler_rows: int) -> None:
        self.scope = scope
        self.bounds = LocalBounds(start, notes=2)
        self._rulers = Columns.empty(ruler_rows)
        """The facts of the other side, against which gaps are measured."""
        self._floor = 0.0
        """The widest gap among the bounds that were dropped."""
        self.overflowed = False
        """Whether bounds were dropped for want of memory."""
        if np.any(scope.lower > scope.upper):
            self.bounds.table.remove(np.array([0]))

    def __len__(self) -> int:
        return len(self.bounds.table)

    def add(self, facts: Facts) -> None:
        """Many at once cost less, since bounds that any of them settles are never split."""
        table = self.bounds.table
        splitters, rulers = self._roles(facts)
        if rulers.shape[1] and len(table):
            self._measure(table.values, rulers)
            table.remove(self._settled(table.values).nonzero()[0])
        self._rulers.extend(rulers)
        for splitter in splitters.T:
            children = self._admit(self.bounds.split(splitter))
            if children.shape[1]:
                self._measure(children, self._rulers.values)
                table.extend(children[:, ~self._settled(children)])
                self._keep_small()

    def error_bound(self) -> float:
        return float(self.gaps.max(initial=self._floor))

    @property
    def gaps(self) -> Vector:
        return self.bounds.table.values[_GAP]

    def sizes(self) -> Vector:
        """Per bound, the shortest edge of its largest box; −inf if it is shelved."""
        return self.bounds.table.values[_GAP:].min(axis=0)

    def largest(self) -> int | None:
        """The bound whose box is to be solved next, if any exceeds the tolerance."""
        sizes = self.sizes()
        size = sizes.max(initial=0.0)
        if size <= self.scope.tolerance:
            return None
        tied = ((sizes >= size - TIE) & (sizes > self.scope.tolerance)).nonzero()[0]
        corners = self.bounds.corners[:, tied]
        return int(tied[np.lexsort([*corners[::-1], -corners.sum(axis=0)])[0]])

    def shelve(self, corner: Vector) -> None:
        """Leave a bound open: it is not chosen again, but counts for the error bound."""
        same = (self.bounds.corners == corner[:, None]).all(axis=0)
        self.bounds.table.values[_CAP, same] = -np.inf

    def widest_shelved(self) -> int | None:
        shelved = (self.bounds.table.values[_CAP] == -np.inf).nonzero()[0]
        return int(shelved[self.gaps[shelved].argmax()]) if len(shelved) else None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.bounds = copy.copy(self.bounds)
        twin.restore(self._arrays())
        return twin

    def checkpoint(self) -> Arrays:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, arrays: Arrays) -> None:
        self.bounds.table = Columns(arrays["bounds"])
        self.bounds.points = Columns(arrays["splitters"])
        self._rulers = Columns(arrays["rulers"])
        self._floor, self.overflowed = float(arrays["floor"]), bool(arrays["overflowed"])

    @abstractmethod
    def box(self, index: int, shares: Vector | float = 1.0) -> Box:
        """A bound's largest box, or the part of it at the bound with these shares of its edges."""

    @abstractmethod
    def meets(self, box: Box) -> bool:
        """Whether any part of the region that is still too wide reaches into the box."""

    @abstractmethod
    def _roles(self, facts: Facts) -> tuple[Matrix, Matrix]:
        """The facts that split the bounds, and those that narrow their gaps."""

    @abstractmethod
    def _admit(self, children: Matrix) -> Matrix:
        """Those of the new bounds that are in scope, with the caps on their sizes."""

    @abstractmethod
    def _measure(self, table: Matrix, rulers: Matrix) -> None:
        """Lower the gaps in the table to what these rulers allow."""

    def _arrays(self) -> Arrays:
        return {
            "bounds": self.bounds.table.values,
            "splitters": self.bounds.points.values,
            "rulers": self._rulers.values,
            "floor": np.array(self._floor),
            "overflowed": np.array(self.overflowed),
        }

    def _settled(self, table: Matrix) -> np.ndarray:
        """Which of these bounds may be dropped. Their gaps stay in the error bound."""
        gaps, tolerance = table[_GAP], self.scope.tolerance
        settled = gaps <= (max(tolerance, self._floor) if self.overflowed else tolerance)
        if self._floor > tolerance:
            settled |= (gaps <= self._floor) & self._idle(table)
        self._floor = float(gaps[settled].max(initial=self._floor))
        return settled

    def _idle(self, table: Matrix) -> np.ndarray:
        return (table[_CAP] <= self.scope.tolerance) & (table[_CAP] > -np.inf)

    def _keep_small(self) -> None:
        table = self.bounds.table
        most = MAX_IDLE + len(self.bounds.points)
        if len(table) > most and (idle := self._idle(table.values)).sum() > most:
            self._drop_narrower_half(idle)
        if table.values.nbytes > MAX_BYTES:
            self.overflowed = True
            self._drop_narrower_half(np.ones(len(table), bool))

    def _drop_narrower_half(self, among: np.ndarray) -> None:
        level = float(np.median(self.gaps[among]))
        self._floor = max(self._floor, level)
        self.bounds.table.remove((among & (self.gaps <= level)).nonzero()[0])


class LowerRegion(Region):
    """The local lower bounds l of the supports. A gap is min over points z of maxᵢ(zᵢ − lᵢ)."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope, scope.lower, len(scope.lower))
        self.bounds.table = Columns(self._admit(self.bounds.table.values))

    def box(self, index: int, shares: Vector | float = 1.0) -> Box:
        """All edges grow at one pace, and each stops where it would take in a point."""
        lower, upper = self.bounds.corners[:, index].copy(), self.scope.ceiling.copy()
        points = self._rulers.values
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
        return len(below(self.bounds.corners, box.upper)) > 0

    def _roles(self, facts: Facts) -> tuple[Matrix, Matrix]:
        return facts.supports, facts.points

    def _admit(self, children: Matrix) -> Matrix:
        scope = self.scope
        children = children[:, (children[:_GAP] <= scope.upper[:, None]).all(axis=0)]
        if scope.start is None:
            children[_CAP] = np.inf
        else:
            children[_CAP] = (scope.start[:, None] - children[:_GAP]).min(axis=0)
        return children

    def _measure(self, table: Matrix, rulers: Matrix) -> None:
        corners, gaps = table[:_GAP], table[_GAP]
        if rulers.shape[1] > 1:
            rulers = rulers[:, below(rulers, (corners + gaps).max(axis=1))]
        for batch in batches(len(gaps), rulers.shape[1]):
            heights = rulers[0, :, None] - corners[0, batch]
            for ruler, corner in zip(rulers[1:], corners[1:, batch], strict=True):
                np.maximum(heights, ruler[:, None] - corner, out=heights)
            _lower(gaps[batch], heights)


class UpperRegion(Region):
    """For convex problems: the local upper bounds u of the points, negated.

    A gap is the largest t for which u − t·(1, …, 1) satisfies all cuts, and that cube is the
    bound's box. A cut rules out all that its solve's support does and more, so the local lower
    bounds have nothing to add.
    """

    def __init__(self, scope: Scope) -> None:
        count = len(scope.lower)
        super().__init__(scope, np.full(count, -np.inf), count + 1)

    def box(self, index: int, shares: Vector | float = 1.0) -> Box:
        corner = self.bounds.corners[:, index].copy()
        upper = np.minimum(-corner, self.scope.ceiling)
        gap, cap = self.bounds.table.values[_GAP:, index]
        if gap == np.inf:  # without anchors, nothing but the user's box is known at first
            gap = (upper - self.scope.lower).max()
        lower = upper - shares * (cap if 0 < cap < gap else gap)
        return Box(np.where(upper < np.inf, lower, self.scope.lower), upper, corner)

    def meets(self, box: Box) -> bool:
        return len(above(-self.bounds.corners, box.lower)) > 0

    def _roles(self, facts: Facts) -> tuple[Matrix, Matrix]:
        return -facts.points, facts.cuts

    def _admit(self, children: Matrix) -> Matrix:
        scope = self.scope
        room = (-children[:_GAP] - scope.lower[:, None]).min(axis=0)
        children[_GAP] = np.minimum(children[_GAP], room)
        children[_CAP] = np.inf if scope.start is None else (scope.start - scope.lower).min()
        return children[:, ~self._settled(children)]

    def _measure(self, table: Matrix, rulers: Matrix) -> None:
        scope, normals, offsets = self.scope, rulers[:-1].T, rulers[-1, :, None]
        highest = np.minimum(scope.upper + scope.tolerance, _FAR)[:, None]
        for batch in batches(table.shape[1], len(offsets)):
            uppers = np.minimum(-table[:_GAP, batch], highest)
            depths = normals @ uppers - offsets
            if highest.min() < _FAR:
                # As t passes the tolerance, the entries that the user's box holds down stay put.
                pace = np.maximum(normals @ (uppers < highest), 1 / _FAR)
                depths = scope.tolerance + (depths - scope.tolerance) / pace
            _lower(table[_GAP, batch], depths)
            if scope.start is not None:
                inside = np.minimum(uppers, scope.start[:, None])
                _lower(table[_CAP, batch], normals @ inside - offsets)


def _lower(values: Vector, candidates: Matrix) -> None:
    """Lower each value to the least in its column."""
    np.minimum(values, candidates.min(axis=0, initial=np.inf), out=values)
