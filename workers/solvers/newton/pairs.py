"""Inequalities, each with a positive slack and a positive multiplier."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoq.core.subproblem import Vector


class Move(NamedTuple):
    slack: Vector
    multiplier: Vector


@dataclass
class Pairs:
    """On the central path, slack·multiplier = weight·μ."""

    slack: Vector
    multiplier: Vector
    weight: float = 1.0

    @classmethod
    def none(cls) -> "Pairs":
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def at(cls, slack: Vector, mu: float) -> "Pairs":
        """The point of the path that has this slack."""
        return cls(slack, mu / slack)

    @classmethod
    def centred(
        cls, lead: Vector, rate: Vector | float, mu: Vector | float, weight: float = 1.0
    ) -> "Pairs":
        """The point of the path at which slack − rate·multiplier = lead."""
        product = rate * weight * mu
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * product)) / 2
        slack = np.where(lead > 0, larger, product / larger)
        return cls(slack, weight * mu / slack, weight)

    def __len__(self) -> int:
        return len(self.slack)

    @property
    def gap(self) -> float:
        return float(self.slack @ self.multiplier)

    def taken(self, places: np.ndarray) -> "Pairs":
        return Pairs(self.slack[places], self.multiplier[places], self.weight)

    def merged(self, others: "Pairs", order: np.ndarray) -> "Pairs":
        """Those at the places `order` among these followed by the others."""
        slack = np.concatenate([self.slack, others.slack])
        multiplier = np.concatenate([self.multiplier, others.multiplier])
        return Pairs(slack[order], multiplier[order], self.weight)

    def fall(self, move: Move) -> tuple[float, float]:
        """The greatest share of a slack, and of a multiplier, that a whole step takes away."""
        primal, dual = move.slack / self.slack, move.multiplier / self.multiplier
        return -primal.min(initial=0.0), -dual.min(initial=0.0)

    def by_slack(self, change: Vector, aim: Vector | float) -> Move:
        """The Newton step towards slack·multiplier = aim that changes the slack so."""
        return Move(change, (aim - self.multiplier * change) / self.slack - self.multiplier)

    def by_multiplier(self, change: Vector, aim: Vector | float) -> Move:
        """The Newton step towards slack·multiplier = aim that changes the multiplier so."""
        return Move((aim - self.slack * change) / self.multiplier - self.slack, change)

    def moved(self, move: Move, primal: float, dual: float) -> "Pairs":
        slack = self.slack + primal * move.slack
        return Pairs(slack, self.multiplier + dual * move.multiplier, self.weight)
