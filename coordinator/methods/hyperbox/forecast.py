"""The search region as it would be if the solves in flight came out as predicted."""

import numpy as np

from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.evidence import Evidence, Facts
from paretoq.coordinator.methods.hyperbox.region import Region

STALE = 0.25
"""A forecast is made anew once this share of the solves in flight has ended."""

RECENT = 50
"""From how many of the latest solves the step is predicted."""

STREAK = 4
"""After this many setbacks in a row nothing is predicted, lest boxes that will never exist keep
the workers from those that do."""


class Forecast:
    def __init__(self, region: Region, evidence: Evidence, busy: list[Box]) -> None:
        self.region = region.copy()
        self.spent = False
        """Whether it has run out of boxes."""
        self._evidence = evidence
        self._assumed: set[bytes] = set()
        self._trusting = evidence.streak < STREAK
        recent = evidence.steps.values[0, -RECENT:]
        self._step = float(np.clip(np.median(recent), -0.9, -0.1)) if len(recent) else -0.5
        if busy:
            self.assume(*busy)

    def suits(self, busy: list[Box]) -> bool:
        """Whether it knows of all these solves, and of few that have ended since."""
        if self._trusting != (self._evidence.streak < STREAK):
            return False
        flying = {_key(box) for box in busy}
        ended = len(self._assumed - flying)
        return flying <= self._assumed and ended <= (0 if self.spent else STALE * len(flying))

    def assume(self, *boxes: Box) -> None:
        self._assumed.update(map(_key, boxes))
        if self._trusting:
            self.region.add(self._predict(boxes))
        else:
            for box in boxes:
                self.region.shelve(box.corner)

    def _predict(self, boxes: tuple[Box, ...]) -> Facts:
        """Each diagonal meets the front where the latest did. Other entries are a neighbour's."""
        known = self._evidence.points.values
        supports = np.array([box.at(self._step) for box in boxes]).T
        points = supports.copy()
        for point, box in zip(points.T, boxes, strict=True):
            if not box.closed.all():
                point[~box.closed] = known[~box.closed, box.steps(known).argmin()]
        return Facts(points, supports, np.empty((len(points) + 1, 0)))


def _key(box: Box) -> bytes:
    return box.lower.tobytes() + box.upper.tobytes()
