"""Finite differences that never leave the bounds.

First derivatives are of second order: central, or one-sided beside a bound. They are good to about
1e-10, far below what the check of optimality resolves, unless the values themselves are coarse.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.sizes import Batch

PRECISION = float(np.finfo(float).eps)

_SHRINK = 30.0
_FLOOR = 100.0  # rounding errors in the shortest step
_LEAST_STEP = 1e3 * np.finfo(float).eps  # relative to x
_BENT = 1e-3  # a step is too long if the slope changes by this share over it
_NOISE = 1e-9  # unless that change is as small as this, relative to the values
_ROUNDINGS = 100  # or as so many of their rounding errors
_SECOND_STEP = 16.0  # second differences lose twice the digits, so they need longer steps
_SLANT = 1e-7  # of a slope, by which a smooth function may leave its tangent
_CURVED = 0.05  # or of its second difference
_CHUNK = 256  # variables whose points are held at a time


@dataclass(frozen=True, eq=False)
class Box:
    """The bounds of x, and the indices of the entries to differentiate by."""

    lower: Vector
    upper: Vector
    free: np.ndarray
    sizes: Vector
    """The natural size of each entry of x."""
    precision: float = PRECISION
    """The functions' rounding error, relative to how much they vary."""

    def steps(self, x: Vector) -> Vector:
        """The usual ones, which follow x or its natural size, or narrow bounds."""
        is_small = self.sizes < 1
        # Far beyond their sizes, the small variables make values that would drown a short step.
        beyond = (np.abs(x) / self.sizes).max(where=is_small, initial=1.0)
        natural = np.where(is_small, np.minimum(self.sizes * beyond, 1), self.sizes)
        size = np.minimum(np.maximum(natural, np.abs(x)), self.upper - self.lower)[self.free]
        least = np.minimum(_LEAST_STEP * np.abs(x[self.free]), size / 4)
        return np.maximum(self.precision ** (1 / 3) * size, least)

    def inward(self, x: Vector, steps: Vector) -> Vector:
        """The steps with a sign and a length that leave room for two of them."""
        above, below = (self.upper - x)[self.free], (x - self.lower)[self.free]
        forward = (above >= 2 * steps) | (above >= below)
        return np.where(forward, np.minimum(steps, above / 2), -np.minimum(steps, below / 2))

    def moved(self, x: Vector, columns: np.ndarray, shifts: Vector) -> Matrix:
        """One point for each column, which is shifted in it."""
        points = np.tile(x, (len(columns), 1))
        points[np.arange(len(columns)), columns] += shifts
        return np.clip(points, self.lower, self.upper)


def slopes(function: Batch, x: Vector, at_x: Vector, box: Box) -> tuple[Matrix, Vector]:
    """The derivatives, with a column per free variable, and the steps that suited them.

    A step is shortened where a function is undefined or bends sharply, as √x does near 0, but
    for that function alone: the others' slopes would drown in rounding errors.
    """
    steps, result = box.steps(x), np.full((len(box.free), len(at_x)), np.nan)
    if np.isfinite(at_x).all():
        for first in range(0, len(steps), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            part = replace(box, free=box.free[chunk])
            result[chunk], steps[chunk] = _refined(function, x, at_x, part)
    return result.T, steps


def _refined(function: Batch, x: Vector, at_x: Vector, box: Box) -> tuple[Matrix, Vector]:
    steps = box.steps(x)
    least = np.maximum(_LEAST_STEP * np.abs(x[box.free]), _FLOOR * box.precision ** (2 / 3) * steps)
    slope, bend, is_rough = _parabolas(function, x, at_x, box, steps)
    while len(todo := np.flatnonzero(is_rough.any(axis=1) & (steps > _SHRINK * least))):
        part = replace(box, free=box.free[todo])
        finer, finer_bend, still = _parabolas(function, x, at_x, part, steps[todo] / _SHRINK)
        # At its minimum a parabola looks rough at any step, but its slope stays the same.
        moves = is_rough[todo] & ~(np.abs(finer - slope[todo]) <= _BENT * bend[todo])
        moves |= is_rough[todo] & ~np.isfinite(slope[todo])
        slope[todo] = np.where(moves, finer, slope[todo])
        bend[todo], is_rough[todo] = finer_bend, moves & still
        steps[todo[moves.any(axis=1)]] /= _SHRINK
    return slope, steps


def _parabolas(
    function: Batch, x: Vector, at_x: Vector, box: Box, steps: Vector
) -> tuple[Matrix, Matrix, np.ndarray]:
    """Per variable, the parabola through three points: its slope, bend, and roughness."""
    near = box.inward(x, steps)
    opposite = x[box.free] - near
    is_central = (box.lower[box.free] <= opposite) & (opposite <= box.upper[box.free])
    columns = np.tile(box.free, 2)
    points = box.moved(x, columns, np.append(near, np.where(is_central, -near, 2 * near)))
    shifts = (points[np.arange(len(columns)), columns] - x[columns])[:, None]  # as rounded
    a, b = np.split(shifts, 2)
    chord_a, chord_b = np.split((function(points) - at_x) / shifts, 2)
    slope = (chord_a * b - chord_b * a) / (b - a)
    bend = np.abs(chord_a - chord_b)
    noise = max(_NOISE, _ROUNDINGS * box.precision) * np.abs(at_x / a)
    is_smooth = bend <= np.maximum(_BENT * np.abs(slope), noise)
    return slope, bend, ~(is_smooth & np.isfinite(slope))


def is_tangent(function: Batch, x: Vector, at_x: Vector, slope: Matrix, box: Box) -> bool:
    """Whether the slopes also hold askew to the axes, which they do not within a step of a kink."""
    random, free = np.random.default_rng(0), box.free
    inward = box.inward(x, box.steps(x))
    opposite = x[free] - 2 * inward
    back = np.where((box.lower[free] <= opposite) & (opposite <= box.upper[free]), -inward, inward)
    shares = random.uniform(0.2, 1, (2, len(free)))
    either = np.where(random.random(len(free)) < 0.5, [inward, back], [back, inward])
    shifts = np.zeros((4, len(x)))
    shifts[:, free] = np.vstack([shares[0] * [inward, back], shares[1] * either])
    points = np.clip(x + np.vstack([shifts, 2 * shifts]), box.lower, box.upper)
    near, far = np.split(function(points) - at_x - (points - x)[:, free] @ slope.T, 2)
    allowed = _SLANT * np.abs(shifts[:, free]) @ np.abs(slope.T) + _CURVED * np.abs(far - 2 * near)
    allowed += _ROUNDINGS * PRECISION * (np.abs(at_x) + np.abs(slope) @ np.abs(x[free]))
    return bool(np.all(np.abs(2 * near - far / 2) <= allowed))


def curvatures(function: Batch, x: Vector, box: Box, steps: Vector) -> np.ndarray:
    """The Hessians by the free variables, from values alone. The last axis is the function's."""
    shifts = box.inward(x, _SECOND_STEP * steps)
    singles = box.moved(x, box.free, shifts)
    i, j = np.tril_indices(len(shifts))
    pairs = np.clip(singles[i] + (singles[j] - x), box.lower, box.upper)
    values = function(np.vstack([x, singles, pairs]))
    at_singles, at_pairs = np.split(values[1:] - values[0], [len(shifts)])
    differences = at_pairs - at_singles[i] - at_singles[j]
    # Over the short steps that one function needs, the others show only their rounding errors.
    is_short = steps < box.steps(x)
    is_noise = np.abs(differences) < _ROUNDINGS * PRECISION * _magnitudes(values, singles, box, x)
    differences[is_noise & (is_short[i] | is_short[j])[:, None]] = 0.0
    hessians = np.zeros((len(shifts), len(shifts), values.shape[1]))
    hessians[i, j] = hessians[j, i] = differences / (shifts[i] * shifts[j])[:, None]
    return hessians


def _magnitudes(values: Matrix, singles: Matrix, box: Box, x: Vector) -> Vector:
    """Of each function's terms: its value, or what it changes by over the variables' sizes."""
    reach = box.steps(x) / box.precision ** (1 / 3) / np.abs(singles - x).max(axis=1)
    changes = np.abs(values[1 : 1 + len(singles)] - values[0]) * reach[:, None]
    return np.maximum(np.abs(values[0]), changes.max(axis=0, initial=0.0))


def curvature_from(gradient: Callable[[Vector], Vector], x: Vector, box: Box) -> Matrix:
    """The Hessian of a function whose gradient by the free variables is known."""
    shifts = box.inward(x, box.steps(x) / _SHRINK)
    changes = np.array([gradient(point) for point in box.moved(x, box.free, shifts)]) - gradient(x)
    hessian = changes / shifts[:, None]
    return (hessian + hessian.T) / 2
