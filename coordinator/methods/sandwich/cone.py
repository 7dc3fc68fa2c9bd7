"""Trade-off bounds as a change of coordinates.

The ordering cone is C = {y: T y ≥ 0}. With T's rows scaled to sum to 1, dominance by C in y is
plain dominance in z = T y, and a step of ε in every y is a step of ε in every z. So the method
works on z throughout, and weights π on z are the weights Tᵀπ on y.
"""

import numpy as np

from paretoq.core.subproblem import Matrix, Vector

ROUNDING = 1e-14
"""Times T's condition number: weights this close to the cone's surface lie on it."""


class Cone:
    def __init__(self, bounds: float | list[list[float]] | None, count: int) -> None:
        """`bounds` is the option as checked: a regular matrix, or its entries off the diagonal."""
        matrix = np.where(np.eye(count, dtype=bool), 1.0, bounds or 0.0)
        self.rays: Matrix = matrix / matrix.sum(axis=1, keepdims=True)
        """The rows of T: the extreme weights on y."""
        self.plain = np.array_equal(self.rays, np.eye(count))
        """Whether every trade-off is allowed, so that z is y."""
        self._inverse = np.linalg.inv(self.rays)
        self._noise = 0.0 if self.plain else ROUNDING * np.linalg.cond(self.rays, np.inf)

    def to_z(self, y: np.ndarray) -> np.ndarray:
        return y @ self.rays.T

    def to_y(self, z: np.ndarray) -> np.ndarray:
        return z @ self._inverse.T

    def weights_on_y(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.rays

    def weights_on_z(self, weights: Vector) -> Vector | None:
        """None if the weights stand for a trade-off beyond the bounds."""
        shares = weights @ self._inverse
        shares[np.abs(shares) <= self._noise] = 0.0
        return shares if shares.min() >= 0 else None
