"""Many workers: weights are chosen as if the solves in flight had come out as predicted."""

from collections.abc import Collection

import numpy as np

from paretoq.coordinator.methods.defaults import STALE
from paretoq.coordinator.methods.sandwich.approximations import Approximations
from paretoq.coordinator.methods.sandwich.choice import WeightChooser
from paretoq.coordinator.methods.sandwich.gaps import GapFinder
from paretoq.coordinator.methods.sandwich.points_and_cuts import PointsAndCuts
from paretoq.core.subproblem import Subproblem

FEW_VERTICES = 20_000
"""Up to this many, a pass over all vertices for each subproblem in flight is cheap."""

STREAK = 20
"""After this many failures in a row, predictions are worthless: solves go one at a time."""

RECENT, TOUCHES = 16, 3
"""The front counts as polyhedral while this many of the recent cuts touched an earlier point."""


class Forecast:
    """One set of assumptions serves several proposals, since it costs a cut per solve in flight."""

    def __init__(self, known: PointsAndCuts, chooser: WeightChooser) -> None:
        self._known, self._chooser = known, chooser
        self._finder: GapFinder | None = None
        self._assumed: set[bytes] = set()
        self.findings = 0
        """How many findings have come since it was made anew."""

    def propose(
        self, approximations: Approximations, slots: int, in_flight: Collection[Subproblem]
    ) -> list[Subproblem]:
        if np.count_nonzero(np.isinf(self._known.slacks[-STREAK:])) == STREAK:
            return []
        flying = [subproblem.tag["weights"].tobytes() for subproblem in _predicted(in_flight)]
        ended = max(self.findings, len(self._assumed.difference(flying)))
        if self._finder and ended <= STALE * len(flying):
            proposals = self._fill(self._finder, slots, in_flight)
            if proposals or (in_flight and not ended):
                return proposals
        self._finder = approximations.gap_finder(FEW_VERTICES)
        self._assumed, self.findings = set(), 0
        return self._fill(self._finder, slots, in_flight)

    def _fill(
        self, finder: GapFinder, slots: int, in_flight: Collection[Subproblem]
    ) -> list[Subproblem]:
        """Choose one after another, each as if all before it had come out as predicted."""
        for subproblem in _predicted(in_flight):
            self._assume(finder, subproblem)
        proposals: list[Subproblem] = []
        busy = self._known.weights_of(in_flight)
        while len(proposals) < slots and (chosen := self._chooser.choose(finder, busy)):
            proposals.append(chosen)
            self._assume(finder, chosen)
            busy = np.vstack([busy, self._known.weights_of([chosen])])
        return proposals

    def _assume(self, finder: GapFinder, subproblem: Subproblem) -> None:
        """Only the normals of its true facets finish a polyhedral front: there no point is new."""
        known, weights, point = self._known, subproblem.tag["weights"], subproblem.tag["prediction"]
        if weights.tobytes() in self._assumed:
            return
        if np.count_nonzero(known.touching[-RECENT:]) >= TOUCHES:
            point = known.points[(known.points @ weights).argmin()]
        self._assumed.add(weights.tobytes())
        finder.assume(weights, point)


def already_known(
    approximations: Approximations, in_flight: Collection[Subproblem], accuracy: float
) -> list[int]:
    """The ids of the weighted sums whose optimal value other solves have settled."""
    inner, outer, ours = approximations.inner, approximations.outer, _predicted(in_flight)
    if not ours or len(outer) > FEW_VERTICES:
        return []
    weights = np.array([subproblem.tag["weights"] for subproblem in ours])
    widths = inner.support(weights) - (weights @ outer.vertices.T).min(axis=1)
    return [ours[row].id for row in np.flatnonzero(widths <= accuracy)]


def _predicted(subproblems: Collection[Subproblem]) -> list[Subproblem]:
    """Those that are tagged with their weights on z and a prediction."""
    return [subproblem for subproblem in subproblems if "prediction" in subproblem.tag]
