"""Trade-off bounds as a change of coordinates.

The ordering cone is C = {y: T y ≥ 0}. With T's rows scaled to sum to 1, dominance by C in y is
plain dominance in z = T y, and a step of ε in every y is a step of ε in every z. So the method
works on z throughout, and weights π on z are the weights Tᵀπ on y.
"""

import numpy as np

from paretoq.errors import Fault, InputError
from paretoq.subproblem import Matrix, Vector

ROUNDING = 1e-12
"""Weights this close to the cone's surface lie on it."""


class Cone:
    def __init__(self, bounds: float | list[list[float]] | None, count: int) -> None:
        matrix = _matrix(bounds, count)
        matrix /= matrix.sum(axis=1, keepdims=True)
        first = np.unique(matrix, axis=0, return_index=True)[1]
        self.rays: Matrix = matrix[np.sort(first)]
        """The rows of T: the extreme weights on y."""
        self.plain = np.array_equal(self.rays, np.eye(count))
        """Whether every trade-off is allowed, so that z is y."""

    def to_z(self, y: np.ndarray) -> np.ndarray:
        return y @ self.rays.T

    def to_y(self, z: np.ndarray) -> np.ndarray:
        """A y that fits z best; the only one unless T is singular."""
        return z if self.plain else z @ np.linalg.pinv(self.rays).T

    def weights_on_y(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.rays

    def explains(self, on_z: Vector, on_y: Vector) -> bool:
        """Whether the two are the same weights."""
        if len(on_z) != len(self.rays):
            return False
        return bool(np.abs(self.weights_on_y(on_z) - on_y).max() <= ROUNDING)

    def weights_on_z(self, weights: Vector) -> Vector | None:
        """None if the weights stand for a trade-off beyond the bounds."""
        if self.plain:
            return weights
        from scipy.optimize import nnls  # slow to import, and few studies need it

        shares, residual = nnls(self.rays.T, weights)
        return np.where(shares > ROUNDING, shares, 0.0) if residual <= ROUNDING else None


def _matrix(bounds: float | list[list[float]] | None, count: int) -> Matrix:
    if not isinstance(bounds, list):
        return np.where(np.eye(count, dtype=bool), 1.0, bounds or 0.0)
    if len(bounds) != count or any(len(row) != count for row in bounds):
        message = f"expected a number or a {count} × {count} matrix, with a row per objective"
        raise InputError(Fault(message, "method.tradeoff_bounds"))
    matrix = np.array(bounds, float)
    if (matrix.diagonal() != 1).any():
        raise InputError(Fault("the diagonal's entries must be 1", "method.tradeoff_bounds"))
    return matrix
