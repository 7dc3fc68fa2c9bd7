"""Units for a linear program, in which a solver's absolute tolerances mean something.

The coefficients are balanced as in Curtis and Reid, "On the automatic scaling of matrices for
Gaussian elimination". That leaves one factor open for each independent part, which the part's
limits decide. Integers keep their units.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from paretoq.core.subproblem import Vector
from paretoq.problems.algebraic.linear import LinearForm
from paretoq.workers.models.base import Units

# All in powers of 2.
_ORDINARY = 10  # coefficients this near 1 are left to the solver's own scaling
_NEAR = 5  # and so is a part whose size is this near 1
_ABOVE_LEAST = 4  # a unit is at most so much more than the least limit
_BELOW_USUAL = 16  # and at most so much less than the usual one
_PASSES = 40
_DIGITS = 7  # of a coefficient, in a row that counts in whole steps
_ROUNDING = 4 * np.finfo(float).eps


def natural_units(form: LinearForm) -> Units:
    entries = form.matrix.tocoo()
    on_integers = form.is_integer[entries.col]
    rows, columns, sizes = entries.row, entries.col, np.log2(np.abs(entries.data))
    moving = rows[~on_integers], columns[~on_integers]
    height, width = form.matrix.shape
    of_rows, of_columns = _balanced(*moving, sizes[~on_integers], height, width)

    links = sparse.coo_array(
        (np.ones(len(moving[0])), (moving[0], height + moving[1])), (height + width,) * 2
    )
    count, parts = connected_components(links, directed=False)
    lower = np.append(form.row_lower - form.offsets, form.lower)
    upper = np.append(form.row_upper - form.offsets, form.upper)
    exponents = np.append(of_rows, of_columns)
    owners = np.concatenate([np.tile(np.arange(height + width), 2), rows[on_integers]])
    with np.errstate(divide="ignore"):
        limits = np.append(np.log2(np.abs([lower, upper])), sizes[on_integers]) - exponents[owners]
    keeps_off_zero = np.concatenate([lower > 0, upper < 0, np.zeros(on_integers.sum(), bool)])
    exponents += _shifts(parts[owners], limits, keeps_off_zero, count)[parts]

    is_counting = np.bincount(moving[0], minlength=height) == 0
    exponents[:height][is_counting] = _means(rows, sizes, height)[is_counting]
    exponents[height:][form.is_integer] = 0.0
    units = 2.0 ** np.clip(np.round(exponents), -900, 900)
    return Units(units[height:], units[:height])


def row_steps(matrix: sparse.csr_array, is_integer: np.ndarray) -> Vector:
    """For each row on integers alone, a power of 10 that divides all its coefficients. Else 0."""
    entries, height = matrix.tocoo(), matrix.shape[0]
    steps, least = np.zeros(height), np.full(height, np.inf)
    np.minimum.at(least, entries.row, np.abs(entries.data))
    is_open = np.isfinite(least) & (np.bincount(entries.row, ~is_integer[entries.col], height) == 0)
    first = np.floor(np.log10(np.where(is_open, least, 1.0)))
    for digits in range(_DIGITS):
        if not is_open.any():
            break
        step = 10.0 ** (first - digits)
        counts = np.abs(entries.data) / step[entries.row]
        is_off = np.abs(counts - np.rint(counts)) > _ROUNDING * counts
        fits = is_open & (np.bincount(entries.row, is_off, height) == 0)
        steps[fits], is_open = step[fits], is_open & ~fits
    return steps


def _balanced(
    rows: np.ndarray, columns: np.ndarray, sizes: Vector, height: int, width: int
) -> tuple[Vector, Vector]:
    of_rows, of_columns = np.zeros(height), np.zeros(width)
    for _ in range(_PASSES if np.abs(sizes).max(initial=0.0) > _ORDINARY else 0):
        of_rows = _means(rows, sizes + of_columns[columns], height)
        before, of_columns = of_columns, _means(columns, of_rows[rows] - sizes, width)
        if np.abs(of_columns - before).max() < 0.1:
            break
    return of_rows, of_columns


def _shifts(parts: np.ndarray, limits: Vector, keeps_off_zero: np.ndarray, count: int) -> Vector:
    """A limit that keeps its part from 0 tells its size. Any other may be there only to be safe."""
    exists = np.isfinite(limits)
    least = np.full(count, np.inf)
    np.minimum.at(least, parts[exists], limits[exists])
    telling = exists & keeps_off_zero
    is_told = np.bincount(parts[telling], minlength=count) > 0
    usual = np.where(is_told, _means(parts[telling], limits[telling], count), least)
    shifts = np.maximum(np.minimum(usual, least + _ABOVE_LEAST), usual - _BELOW_USUAL)
    return np.where(np.isfinite(shifts) & (np.abs(shifts) > _NEAR), shifts, 0.0)


def _means(groups: np.ndarray, values: Vector, count: int) -> Vector:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)
