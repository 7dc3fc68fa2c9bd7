"""The search region as it would be if the solves in flight came out as predicted."""

import numpy as np

from paretoq.coordinator.methods.defaults import STALE
from paretoq.coordinator.methods.hyperbox.box import Box
from paretoq.coordinator.methods.hyperbox.points_and_supports import PointsAndSupports, Update
from paretoq.coordinator.methods.hyperbox.region import Region
from paretoq.core.subproblem import Vector

RECENT = 50
"""From how many of the latest solves the step is predicted."""

BLENDED = 3
"""From how many cuts a normal is predicted."""

CAUTION = 0.1
"""A predicted cut is taken back by this share of its box, or it would keep workers waiting."""

STREAK = 4
"""After this many setbacks in a row nothing is predicted, lest boxes that will never exist keep
the workers from those that do."""


class Forecast:
    def __init__(self, region: Region, known: PointsAndSupports, busy: list[Box]) -> None:
        self.region = region.copy()
        self.is_exhausted = False
        """Whether it has run out of boxes."""
        self._known = known
        self._assumed: set[bytes] = set()
        self._trusting = known.streak < STREAK
        recent = known.steps.values[-RECENT:]
        self._step = float(np.clip(np.median(recent), -0.9, -0.1)) if len(recent) else -0.5
        if busy:
            self.assume(*busy)

    def suits(self, busy: list[Box]) -> bool:
        """Whether it knows of all these solves, and of few that have ended since."""
        if self._trusting != (self._known.streak < STREAK):
            return False
        flying = {_key(box) for box in busy}
        ended = len(self._assumed - flying)
        return flying <= self._assumed and ended <= (
            0 if self.is_exhausted else STALE * len(flying)
        )

    def assume(self, *boxes: Box) -> None:
        self._assumed.update(map(_key, boxes))
        if self._trusting:
            self.region.add(self._predict(boxes))
        else:
            for box in boxes:
                self.region.leave_open(box.corner)

    def _predict(self, boxes: tuple[Box, ...]) -> Update:
        """Each diagonal meets the front where the latest did. Other entries are a neighbour's."""
        found = self._known.points.values
        supports = np.array([box.at(self._step) for box in boxes]).T
        points = supports.copy()
        for point, box in zip(points.T, boxes, strict=True):
            if not box.closed.all():
                point[~box.closed] = found[~box.closed, box.steps(found).argmin()]
        cuts = [cut for pair in zip(points.T, boxes, strict=True) for cut in self._cut(*pair)]
        return Update(points, supports, np.reshape(cuts, (-1, len(points) + 1)).T)

    def _cut(self, point: Vector, box: Box) -> list[Vector]:
        """The cut to expect at a point, if there are others to go by: a blend of the nearest."""
        cuts = self._known.cuts.values
        normals = cuts[:-1] * box.closed[:, None]
        alike = (normals.sum(axis=0) > 0.5).nonzero()[0]
        if not len(alike):
            return []
        distances = (point @ cuts[:-1] - cuts[-1])[alike]
        normal = normals[:, alike[distances.argsort(kind="stable")[:BLENDED]]].sum(axis=1)
        normal /= normal.sum()
        return [np.append(normal, normal @ point - CAUTION * box.size)]


def _key(box: Box) -> bytes:
    return box.lower.tobytes() + box.upper.tobytes()
