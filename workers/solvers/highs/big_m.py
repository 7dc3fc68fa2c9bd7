"""Shrinking a big M to what the other constraints leave it to do. The front stays as it is.

See Savelsbergh, "Preprocessing and probing techniques for mixed integer programming problems".
HiGHS's presolve does the like, but is not safe beside the very coefficients that need it.
"""

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Matrix, Vector

_BIG = 1e3  # times what is needed
_ROUNDS = 6
_MARGIN = 1e-9


def shrink_big_m(
    matrix: sparse.csr_array,
    sides: np.ndarray,
    bounds: np.ndarray,
    is_integer: np.ndarray,
    costs: Matrix,
) -> None:
    """Changes the matrix and its `sides`. These and `bounds` are lower ones, and then upper."""
    rows, columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    if np.abs(matrix.data[is_integer[columns]]).max(initial=0.0) < _BIG:
        return
    with np.errstate(invalid="ignore"):
        is_unwanted = ~is_integer & (costs >= 0).all(axis=0)
        enough = np.where(is_unwanted, _enough(rows, columns, matrix.data, sides, bounds), np.inf)
        useful = np.array([bounds[0], np.minimum(bounds[1], enough)])
        implied = _implied_bounds(rows, columns, matrix.data, sides, useful)
        implied[:, is_integer] = bounds[:, is_integer]
        is_one_sided = np.isinf(sides).sum(axis=0) == 1
        signs = np.where(np.isfinite(sides[1]), 1.0, -1.0)
        values, limits = signs[rows] * matrix.data, np.where(signs > 0, sides[1], -sides[0])
        highest = np.where(values > 0, implied[1, columns], implied[0, columns])
        terms = values * highest
        excess = np.bincount(rows, terms, len(limits)) - limits
        excess += 1e-14 * np.bincount(rows, np.abs(terms), len(limits))
        # One step away from its highest value, such an integer frees the row with room to spare.
        needed = 2.0 ** np.ceil(np.log2(2 * np.where(excess > 0, excess, np.inf)))[rows]
        big = is_integer[columns] & is_one_sided[rows] & (np.abs(values) > _BIG * needed)
    shrunk = np.sign(matrix.data[big]) * needed[big]
    sides -= np.bincount(rows[big], matrix.data[big] * highest[big], len(limits))
    sides += np.bincount(rows[big], shrunk * highest[big], len(limits))
    matrix.data[big] = shrunk


def _enough(
    rows: np.ndarray, columns: np.ndarray, data: Vector, sides: np.ndarray, bounds: np.ndarray
) -> Vector:
    """Per variable, the value at which it meets each row that it helps, whatever the others are."""
    enough = bounds[0].copy()
    for values, limits in ((data, sides[0]), (-data, -sides[1])):
        least = values * np.where(values > 0, bounds[0, columns], bounds[1, columns])
        lack = limits - np.bincount(rows, least, len(limits))
        helps = (values > 0) & np.isfinite(limits)[rows]
        ends = np.nan_to_num((lack[rows] + least) / values, nan=np.inf, posinf=np.inf)
        np.maximum.at(enough, columns[helps], ends[helps])
    return np.where(np.isfinite(enough), enough, np.inf)


def _implied_bounds(
    rows: np.ndarray, columns: np.ndarray, data: Vector, sides: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """From each row, with all its other variables at the bounds that leave the most room."""
    bounds, height = bounds.copy(), sides.shape[1]
    for _ in range(_ROUNDS):
        for values, limits in ((data, sides[1]), (-data, -sides[0])):
            least = values * np.where(values > 0, bounds[0, columns], bounds[1, columns])
            is_open, finite = np.isinf(least), np.where(np.isinf(least), 0.0, least)
            room = limits - np.bincount(rows, finite, height)
            room += _MARGIN * (np.abs(limits) + np.bincount(rows, np.abs(finite), height))
            is_known = np.bincount(rows, is_open, height)[rows] == is_open
            ends = np.where(is_known, room[rows] + finite, np.inf) / values
            np.minimum.at(bounds[1], columns[values > 0], ends[values > 0])
            np.maximum.at(bounds[0], columns[values < 0], ends[values < 0])
    return bounds
