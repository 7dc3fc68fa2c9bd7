"""Where outcomes can still lie, and whether single points cover all of that."""

from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import Matrix, Vector

_FAR = 1e100  # stands for infinity where a weight may be zero
_BATCH = 2**22  # entries of an array of all pairs
_BISECTIONS = 50
_WIDEST = 1e6  # a gap beyond this counts as unbounded


@dataclass(frozen=True, eq=False)
class Region:
    """The y with normals·y ≥ offsets that are not below any tip in every objective."""

    normals: Matrix
    offsets: Vector
    tips: Matrix

    def __len__(self) -> int:
        return len(self.offsets) + len(self.tips)

    def excludes(self, places: Matrix) -> np.ndarray:
        """Per row, whether no outcome is as good as it."""
        excluded = np.zeros(len(places), bool)
        size = _BATCH // (len(self) + 1) + 1
        for start in range(0, len(places), size):
            some = np.minimum(places[start : start + size], _FAR)
            cut_off = (some @ self.normals.T < self.offsets).any(axis=1)
            excluded[start : start + size] = cut_off | pairs(np.less, some, self.tips).any(axis=1)
        return excluded


@dataclass(frozen=True, eq=False)
class Hole:
    """A place where an outcome may lie, and how much worse the result is than that."""

    place: Vector
    gap: float


@dataclass(frozen=True, eq=False)
class Scope:
    """The outcomes that a bound is about. Either corner may be infinite."""

    lower: Vector
    upper: Vector

    @classmethod
    def everything(cls, count: int) -> "Scope":
        return cls(np.full(count, -np.inf), np.full(count, np.inf))


def pairs(compare: np.ufunc, first: Matrix, second: Matrix) -> np.ndarray:
    """For each row of the first and each of the second, whether all entries compare so."""
    holds = np.ones((len(first), len(second)), bool)
    for left, right in zip(first.T, second.T, strict=True):
        holds &= compare(left[:, None], right)
    return holds


def hole_among_points(region: Region, points: Matrix, scope: Scope, bound: float) -> Hole | None:
    """The widest gap above `bound`, if there is one.

    What no point dominates is a union of boxes {y < u}. A box holds an outcome that is farther
    than the bound from all points unless u − bound is ruled out, and then so are all its parts.
    """

    def still_open(corners: Matrix, gap: float) -> Matrix:
        places = np.minimum(corners - gap, scope.upper)
        return corners[(places >= scope.lower).all(axis=1) & ~region.excludes(places)]

    corners = still_open(np.full((1, points.shape[1]), np.inf), bound)
    for point in points:
        split = (point < corners).all(axis=1)
        parents, parts = corners[split], [corners[~split]]
        for axis in range(len(point)) if len(parents) else ():
            children = parents.copy()
            children[:, axis] = point[axis]
            parts.append(_maximal(still_open(children, bound)))
        corners = np.vstack(parts)
    if not len(corners):
        return None
    if len(unbounded := still_open(corners, _WIDEST)):
        return Hole(np.minimum(unbounded[0], scope.upper), np.inf)
    low, high = bound, _WIDEST
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if len(wider := still_open(corners, middle)):
            corners, low = wider, middle
        else:
            high = middle
    return Hole(np.minimum(corners[0] - low, scope.upper), low)


def _maximal(corners: Matrix) -> Matrix:
    """Without those that lie within another's box."""
    if len(corners) < 2:
        return corners
    corners = np.unique(corners, axis=0)
    batches = np.array_split(corners, len(corners) ** 2 // _BATCH + 1)
    within = [pairs(np.less_equal, batch, corners).sum(axis=1) for batch in batches]
    return corners[np.concatenate(within) == 1]
