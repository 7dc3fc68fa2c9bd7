"""A box in objective space, and the Pascoletti–Serafini problem along its diagonal."""

from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import Matrix, PascolettiSerafini, Subproblem, Vector


@dataclass(frozen=True, eq=False)
class Box:
    """The paper's [l, u]. Where `upper` is infinite, the objective is left out of the solve."""

    lower: Vector
    upper: Vector
    corner: Vector
    """The local bound that it was built on, as the search region keeps it."""

    @classmethod
    def of(cls, subproblem: Subproblem) -> "Box | None":
        """The box that a subproblem was made from, if any."""
        return cls(**subproblem.tag["box"]) if "box" in subproblem.tag else None

    @property
    def closed(self) -> np.ndarray:
        """Per objective, whether the box ends."""
        return self.upper < np.inf

    @property
    def size(self) -> float:
        """The shortest edge."""
        return float((self.upper - self.lower).min())

    @property
    def length(self) -> float:
        """The longest edge that ends."""
        return float((self.upper - self.lower)[self.closed].max())

    def subproblem(self) -> Subproblem:
        """PS(u, u − l): the step is 0 at the upper corner and −1 at the lower."""
        closed = self.closed
        upper = np.where(closed, self.upper, self.lower)
        cone = None if closed.all() else np.eye(len(closed))[closed]
        scalarization = PascolettiSerafini(upper, upper - self.lower, cone)
        return Subproblem(scalarization, tag={"box": vars(self)})

    def at(self, step: float) -> Vector:
        """The place on the diagonal, infinite where the box is."""
        return self.upper + step * np.where(self.closed, self.upper - self.lower, 0.0)

    def steps(self, points: Matrix) -> Vector:
        """Per column, the least step at which the diagonal lies above it."""
        return self._steps_by_axis(points).max(axis=0)

    def neighbours(self, points: Matrix) -> np.ndarray:
        """For each of the upper faces, the column that is nearest beyond it. Nearest first."""
        by_axis = self._steps_by_axis(points)
        steps = by_axis.max(axis=0)
        nearest = np.unique(np.where(by_axis == steps, steps, np.inf).argmin(axis=1))
        return nearest[steps[nearest].argsort(kind="stable")]

    def _steps_by_axis(self, points: Matrix) -> Matrix:
        closed = self.closed
        upper, edges = self.upper[closed, None], (self.upper - self.lower)[closed, None]
        return (points[closed] - upper) / edges
