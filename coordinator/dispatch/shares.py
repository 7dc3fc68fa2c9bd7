"""Sharing slots among studies, so that none is starved and none of the slots stands idle."""

import math
from collections.abc import Iterable


def fair_share(capacity: int, others: Iterable[float]) -> int:
    """One study's max-min fair share of the slots, given what each other study could use.

    Shares are rounded up, so with more studies than slots each has one job waiting in turn.
    """
    demands = sorted(others)
    remaining = float(capacity)
    for served, demand in enumerate(demands):
        level = remaining / (len(demands) - served + 1)
        if demand >= level:
            return math.ceil(level)
        remaining -= demand
    return math.ceil(remaining)


class Demand:
    """How many slots a study could use, judged by what it did with its last offer."""

    def __init__(self) -> None:
        self.slots = math.inf
        self._allowed = 0
        self._out = 0

    def offer(self, allowed: int, in_flight: int) -> int:
        """Note that the study may have this many jobs out, and return how many more that is."""
        self._allowed, self._out = allowed, in_flight
        return max(0, allowed - in_flight)

    def sent(self, jobs: int) -> None:
        self._out += jobs

    def settle(self) -> None:
        """The study has sent what it had. If that filled its share, it may well have more."""
        self.slots = self._out if self._out < self._allowed else math.inf
