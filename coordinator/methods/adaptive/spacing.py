"""The distance α that points should keep, which is smaller around those that a user picked."""

import numpy as np

from paretoq.core.subproblem import Matrix, Vector


class Spacing:
    def __init__(self, base: float) -> None:
        self.base = base
        self.picks: list[tuple[Vector, float]] = []
        """Each picked point, with the spacing that held there before, which is also its reach."""

    def at(self, y: np.ndarray) -> np.ndarray:
        """α at one point, or at each of an array of them."""
        spacing = np.full(y.shape[:-1], self.base)
        for centre, before in self.picks:
            inside = np.linalg.norm(y - centre, axis=-1) <= before
            spacing = np.where(inside, np.minimum(spacing, before / 2), spacing)
        return spacing

    def halve(self, centres: Matrix) -> None:
        self.picks += zip(centres, self.at(centres).tolist(), strict=True)
