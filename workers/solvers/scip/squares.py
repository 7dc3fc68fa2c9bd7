"""A convex quadratic form as a sum of squares, with as much as possible on the diagonal.

Where a binary switches a variable off, SCIP bounds that variable's own square far more tightly. See
Frangioni and Gentile, "Perspective cuts for a class of convex 0–1 mixed integer programs".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Matrix, Vector

_SIZES = range(4, 1001)
_DENSE = 4  # entries per row
_ROUNDING = 1e-12


class Squares(NamedTuple):
    """u·Q·u = factors·(u, directions·u)²."""

    factors: Vector
    directions: Matrix


def as_squares(matrix: Any) -> Squares | None:
    """None unless the matrix is dense and positive semidefinite."""
    size = matrix.shape[0]
    if size not in _SIZES or (matrix != 0).sum() < _DENSE * size or matrix.diagonal().min() < 0:
        return None
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    matrix = matrix / np.outer(units, units)
    values, diagonal = np.linalg.eigvalsh(matrix), np.zeros(size)
    if values[0] < -_ROUNDING * values[-1]:
        return None
    if values[0] > np.sqrt(_ROUNDING) * values[-1]:
        diagonal = 1 / np.linalg.inv(matrix).diagonal()  # what the others leave unexplained
        diagonal *= np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0]
    rest, vectors = np.linalg.eigh(matrix - np.diag(diagonal))
    kept = rest > _ROUNDING * values[-1]
    directions = vectors.T[kept] * units / units.max()
    return Squares(np.append(diagonal * units**2, rest[kept] * units.max() ** 2), directions)
