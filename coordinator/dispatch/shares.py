"""Sharing slots among studies, so that none is starved and none of the slots stands idle.

Two rules work together. A study may have its weighted max-min share of the slots out as jobs.
Shares are whole numbers, rounded up, so some jobs wait; those are served by start-time fair
queueing, in which each job moves its study back in the queue by its time over the study's weight.
"""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

from paretoq.core.subproblem import Outcome

SMOOTHING = 0.2
"""The weight of the latest solve in a study's typical solve time."""
LEAST_SECONDS = 0.001
"""What a job is charged at least, also while its study's solve time is unknown."""
MUCH_LONGER = 3.0
ABSENCE_SECONDS = 2.0
"""A study that has not asked for slots for this long is busy with its books, and claims none."""

_ROUNDING = 1e-9


class Claim(NamedTuple):
    slots: float
    """How many the study could use."""
    weight: float = 1.0
    seconds: float = LEAST_SECONDS
    """Its typical solve time."""

    def outranks(self, rival: "Claim") -> bool:
        return self.weight > rival.weight or MUCH_LONGER * self.seconds < rival.seconds


def fair_share(capacity: int, own: Claim, others: Iterable[Claim]) -> int:
    """How many jobs a study may have out, given what each other study claims.

    One with a higher priority or much quicker solves than a rival gets a spare job. Otherwise each
    slot that it frees would go to the rival's waiting job before the study could send its next.
    """
    if not capacity:
        return 0
    rivals = sorted((each for each in others if each.slots), key=lambda c: c.slots / c.weight)
    remaining, weights = float(capacity), own.weight + sum(rival.weight for rival in rivals)
    for rival in rivals:
        if rival.slots >= remaining * rival.weight / weights:
            break
        remaining -= rival.slots
        weights -= rival.weight
    spare = any(own.outranks(rival) for rival in rivals)
    return max(1, math.ceil(remaining * own.weight / weights - _ROUNDING)) + spare


class Demand:
    """How many slots a study could use, judged by what it did with its last offer."""

    def __init__(self, priority: int = 0) -> None:
        self.weight = 2.0**priority
        self.slots = math.inf
        self.typical_seconds: float | None = None
        self._allowed = 0
        self._out = 0
        self._asked = time.monotonic()

    def offer(self, allowed: int, in_flight: int) -> int:
        """Note that the study may have this many jobs out, and return how many more that is."""
        self._allowed, self._out, self._asked = allowed, in_flight, time.monotonic()
        return max(0, allowed - in_flight)

    def sent(self, jobs: int) -> None:
        self._out += jobs

    def settle(self) -> None:
        """The study has sent what it had. If that filled its share, it may well have more."""
        self.slots = self._out if self._out < self._allowed else math.inf

    def claim(self, jobs_per_slot: int = 1) -> Claim:
        absent = time.monotonic() - self._asked > ABSENCE_SECONDS
        seconds = max(self.typical_seconds or 0.0, LEAST_SECONDS)
        return Claim(0.0 if absent else self.slots / jobs_per_slot, self.weight, seconds)

    def note(self, outcome: Outcome) -> None:
        """One slow solve raises the typical time at once; it takes several quick ones to fall."""
        if outcome.status != "cancelled" and outcome.solves:
            before = outcome.seconds if self.typical_seconds is None else self.typical_seconds
            smoothed = before + SMOOTHING * (outcome.seconds - before)
            self.typical_seconds = max(smoothed, outcome.seconds)

    def charge(self) -> float:
        """How far each job moves the study back in the queue."""
        return self.claim().seconds / self.weight
