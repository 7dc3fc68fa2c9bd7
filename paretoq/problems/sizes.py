"""The natural size of variables whose bounds do not give it: how far they must move to matter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.variables import REACH, Layout

Batch = Callable[[Matrix], Matrix]
"""Takes a row per point, and returns a row of values for each."""

_LEAST, _GREATEST = 1e-15, 1e15
_SLIGHT, _CLEAR = 1e-4, 1e-1  # changes of a function, relative to its value
_VAST, _MODERATE = 1e3, 10.0
_SMALL = 1e-3  # a size above this is as good as 1
_PARABOLIC, _SATURATED = 0.02, 0.5  # third differences, relative to the change
_SAME_SHAPE = 1e-3
_ROUNDING = 100 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Sizes:
    """A size is 1 unless the functions show that it is far from that."""

    layout: Layout
    sizes: Vector
    centre: Vector
    """The start; but for a variable of another size than 1, where that was measured."""

    @property
    def radius(self) -> Vector:
        return np.maximum(self.sizes, np.abs(self.centre))

    def scattered(self, count: int) -> Matrix:
        return self.layout.scattered_around(self.centre, self.radius, count)


def natural_sizes(function: Batch, layout: Layout, only: np.ndarray | None = None) -> Sizes:
    """It costs three calls for each variable with wide or no bounds, and more for an odd size.

    `only` limits it to these entries of x.
    """
    sizes = np.ones(len(layout.start))
    is_open = ~layout.is_integer & (layout.upper - layout.lower > REACH)
    nearest_zero = np.where(is_open, np.clip(0.0, layout.lower, layout.upper), layout.start)
    wanted = np.flatnonzero(is_open) if only is None else only[is_open[only]]
    for x in (nearest_zero, layout.start) if len(wanted) else ():
        if np.isfinite(at_x := function(x[None])[0]).all():
            for j in wanted.tolist():
                sizes[j] = _Axis(function, layout, x, at_x, j).size()
            return Sizes(layout, sizes, np.where(sizes == 1, layout.start, x))
    return Sizes(layout, sizes, layout.start)


def from_bounds(values: Matrix, lower: Vector, upper: Vector) -> Matrix:
    """The values with the last ones, which are constraints, measured from a bound of theirs."""
    bound = np.where(np.isfinite(upper), upper, np.where(np.isfinite(lower), lower, 0.0))
    return values - np.append(np.zeros(values.shape[-1] - len(bound)), bound)


class _Axis:
    def __init__(self, function: Batch, layout: Layout, x: Vector, at_x: Vector, j: int) -> None:
        self._function, self._x, self._at_x, self._j = function, x, at_x, j
        above, below = layout.upper[j] - x[j], x[j] - layout.lower[j]
        self._sign, self._room = (1.0, above) if above >= below else (-1.0, below)

    def size(self) -> float:
        change, shape = self._over(1.0)
        if self._is_too_long(change, shape, _VAST):
            return self._shortened()
        if not change.any() or ((change > 0) & (change < _SLIGHT)).any():
            return self._lengthened(change, shape)
        return 1.0

    def _shortened(self) -> float:
        size = 0.1
        while size > _LEAST and self._is_too_long(*self._over(size), _MODERATE):
            size /= 10
        return size if max(_LEAST, _ROUNDING * abs(self._x[self._j])) < size < _SMALL else 1.0

    def _lengthened(self, change: Vector, shape: Vector) -> float:
        """As far as some function hardly changes, and a difference stays exact for the others."""
        size = 1.0
        while not change.any() or ((change > 0) & (change < _CLEAR)).any():
            longer = size * (10 if change.any() else 100)
            if longer > min(self._room, _GREATEST):
                break
            new_change, new_shape = self._over(longer)
            # A power of x has the same shape at every size, and so none of its own.
            if not ((new_shape < _PARABOLIC) | (np.abs(new_shape - shape) < _SAME_SHAPE)).all():
                return size if change.any() or np.isnan(new_shape).any() else longer
            size, change, shape = longer, new_change, new_shape
        return size if change.any() else 1.0

    def _is_too_long(self, change: Vector, shape: Vector, most: float) -> bool:
        """For every function that it changes. One that is 0 at x has no size to compare with."""
        telling = (change != 0) & (self._at_x != 0)
        fits = (change <= most) & (shape < _SATURATED)
        return bool(telling.any() and not fits[telling].any())

    def _over(self, distance: float) -> tuple[Vector, Vector]:
        """Each function's change relative to its value, and how far it is from a parabola."""
        points = np.tile(self._x, (3, 1))
        points[:, self._j] += self._sign * distance * np.array([1, 2, 3]) / 3
        changes = self._function(points) - self._at_x
        noise = _ROUNDING * np.abs(self._at_x)
        change = np.abs(changes).max(axis=0)
        third = np.maximum(np.abs(np.array([3, -3, 1]) @ changes) - noise, 0.0)
        with np.errstate(all="ignore"):
            relative, shape = change / np.abs(self._at_x), third / change
        return np.where(change == 0, 0.0, relative), np.where(change == 0, 0.0, shape)
