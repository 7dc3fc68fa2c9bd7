"""Sharing slots among users and their studies, so that none is starved and no slot stands idle.

Users get equal max-min shares of the slots, and each user's studies weighted ones of that. Two
rules enforce them. A study may have its share out as jobs. That is rounded up, so some jobs wait;
those are served by start-time fair queueing, in which each job moves its study back in the queue
by its time over the study's share.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from paretoq.core.subproblem import Outcome

SMOOTHING = 0.2
"""The weight of the latest solve in a study's typical solve time."""
LEAST_SECONDS = 0.001
"""What a job is charged at least, also while its study's solve time is unknown."""
MUCH_LONGER = 3.0
SPARE = 0.5
"""Of its share: a study's spare jobs against another user, whose many studies always have some."""
ABSENCE_SECONDS = 2.0
"""A study that has not asked for slots for this long is busy with its books, and claims none."""

_ROUNDING = 1e-9


class Claim(NamedTuple):
    slots: float
    """How many the study could use."""
    weight: float = 1.0
    """Among its owner's studies."""
    seconds: float = LEAST_SECONDS
    """Its typical solve time."""
    owner: str = ""


class Share(NamedTuple):
    slots: float
    """What is fair on average."""
    jobs: int
    """How many the study may have out."""


def fair_share(capacity: int, own: Claim, others: Iterable[Claim]) -> Share:
    """A study's share if it could use any number of slots, given what each other study claims.

    One that outweighs a rival, or has much quicker solves, gets spare jobs. Otherwise each slot
    that it frees would go to the rival's waiting job before the study could send its next.
    """
    if not capacity:
        return Share(0.0, 0)
    rivals = [each for each in others if each.slots]
    wanted: defaultdict[str, float] = defaultdict(float)
    weights = defaultdict(float, {own.owner: own.weight})
    for rival in rivals:
        wanted[rival.owner] += rival.slots
        weights[rival.owner] += rival.weight
    owners = [Claim(slots) for owner, slots in wanted.items() if owner != own.owner]
    siblings = [rival for rival in rivals if rival.owner == own.owner]
    slots = _max_min(_max_min(capacity, 1.0, owners), own.weight, siblings)
    outranked = {
        rival.owner
        for rival in rivals
        if own.weight / weights[own.owner] > rival.weight / weights[rival.owner] + _ROUNDING
        or MUCH_LONGER * own.seconds < rival.seconds
    }
    spare = math.ceil(SPARE * slots) if outranked - {own.owner} else len(outranked)
    return Share(slots, max(1, math.ceil(slots - _ROUNDING)) + spare)


def _max_min(capacity: float, weight: float, rivals: list[Claim]) -> float:
    """What is left for this weight, when those rivals that need less than their part have it."""
    weights = weight + sum(rival.weight for rival in rivals)
    for rival in sorted(rivals, key=lambda claim: claim.slots / claim.weight):
        if rival.slots >= capacity * rival.weight / weights:
            break
        capacity -= rival.slots
        weights -= rival.weight
    return capacity * weight / weights


class Demand:
    """How many slots a study could use, judged by what it did with its last offer."""

    def __init__(self, priority: int = 0) -> None:
        self.owner, self.priority = "", priority
        self.slots = math.inf
        self.typical_seconds: float | None = None
        self.share = 0.0
        """The slots that were last found fair."""
        self._mean_seconds = 0.0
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
        slots = 0.0 if absent else self.slots / jobs_per_slot
        return Claim(slots, 2.0**self.priority, seconds, self.owner)

    def note(self, outcome: Outcome) -> None:
        """One slow solve raises the typical time at once; it takes several quick ones to fall."""
        if outcome.status != "cancelled" and outcome.solves:
            before = outcome.seconds if self.typical_seconds is None else self.typical_seconds
            smoothed = before + SMOOTHING * (outcome.seconds - before)
            self.typical_seconds = max(smoothed, outcome.seconds)
            mean = self._mean_seconds or outcome.seconds
            self._mean_seconds = mean + SMOOTHING * (outcome.seconds - mean)

    def charge(self) -> float:
        """How far each job moves the study back in the queue."""
        return max(self._mean_seconds, LEAST_SECONDS) / (self.share or 2.0**self.priority)
