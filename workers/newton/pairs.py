"""The inequalities of a program: each has a positive slack and a positive multiplier."""

from dataclasses import dataclass

import numpy as np

from paretoq.subproblem import Vector


@dataclass
class Pairs:
    """On the central path, slack·multiplier = weight·μ."""

    slack: Vector
    multiplier: Vector
    weight: float = 1.0

    @classmethod
    def centred(
        cls, slack: Vector, multiplier: Vector, rate: Vector | float, mu: float, weight: float = 1.0
    ) -> "Pairs":
        """The nearest point of the path, where a unit of multiplier counts as `rate` of slack."""
        lead, product = slack - rate * multiplier, rate * weight * mu
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * product)) / 2
        slack = np.where(lead > 0, larger, product / larger)
        return cls(slack, weight * mu / slack, weight)

    @property
    def stiffness(self) -> Vector:
        return self.multiplier / self.slack

    def room(self, move: "Move") -> tuple[float, float]:
        """The longest primal and dual steps that keep all of them positive."""
        return longest_step(self.slack, move.slack), longest_step(self.multiplier, move.multiplier)

    def gap(self, move: "Move", primal: float, dual: float) -> float:
        """Σ slack·multiplier after these steps."""
        return (self.slack + primal * move.slack) @ (self.multiplier + dual * move.multiplier)

    def move(self, slack_change: Vector, aim: Vector) -> "Move":
        """The Newton step towards slack·multiplier = aim."""
        change = (aim - self.multiplier * slack_change) / self.slack - self.multiplier
        return Move(slack_change, change)

    def advance(self, move: "Move", primal: float, dual: float) -> None:
        self.slack = self.slack + primal * move.slack
        self.multiplier = self.multiplier + dual * move.multiplier


@dataclass
class Move:
    slack: Vector
    multiplier: Vector


def longest_step(values: Vector, change: Vector) -> float:
    fastest = float((-change / values).max(initial=0.0))
    return 1 / fastest if fastest > 0 else np.inf
