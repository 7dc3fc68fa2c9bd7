"""Problem 6.1 of Bokrantz and Forsgren as an oracle for weighted sums."""

import numpy as np
from scipy.optimize import minimize

from paretoq.core.subproblem import Lexicographic, Outcome, Subproblem, Vector, WeightedSum


class Paraboloids:
    """Minimize x subject to Σ_{j≠i} (x_j − a_j)² ≤ x_i for each i, with random a in {1…n}ⁿ."""

    def __init__(self, count: int, seed: int = 0) -> None:
        self.centre = np.random.default_rng(seed).integers(1, count + 1, count).astype(float)
        self._others = 1 - np.eye(count)

    def __call__(self, subproblem: Subproblem) -> Outcome:
        match subproblem.scalarization:
            case WeightedSum(weights, None) | Lexicographic(weights, _):
                normal = weights if subproblem.frame is None else weights / subproblem.frame.scale
            case other:
                raise NotImplementedError(f"not a weighted sum: {other}")
        x = self._minimize(normal)
        if self._slack(x).min() < -1e-7:
            return Outcome("failed", message="SLSQP ended outside the feasible set")
        still, unit = np.zeros_like(x), np.ones_like(x)
        return Outcome("solved", x, normal, 1e-9 * normal.sum(), None, still, unit)

    def _slack(self, x: Vector) -> Vector:
        return x - self._others @ (x - self.centre) ** 2

    def _minimize(self, normal: Vector) -> Vector:
        constraint = {
            "type": "ineq",
            "fun": self._slack,
            "jac": lambda x: np.eye(len(x)) - 2 * self._others * (x - self.centre),
        }
        return minimize(
            lambda x: (normal @ (x - self.centre), normal),
            self.centre,
            jac=True,
            method="SLSQP",
            constraints=constraint,
            options={"ftol": 1e-11, "maxiter": 500},
        ).x
