"""The approximations as they would be if some solves came out as predicted.

A forecast only chooses weights. No bound is ever taken from one.
"""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from paretoq.coordinator.methods.sandwich.evidence import Evidence
from paretoq.core.geometry import Enclosure, Gap, Inner, Relaxation
from paretoq.core.subproblem import RESOLUTION, Matrix, Vector

CLIMBS = 12
"""Local searches per choice of weights."""

ROUNDS = 12
"""How many sets of local searches must find nothing before the search gives up."""


class Forecast(Protocol):
    @property
    def inner(self) -> Inner: ...

    def assume(self, weights: Vector, point: Vector) -> None:
        """Suppose that the weighted sum has its optimum at this point."""

    def gaps(self, floor: float) -> Iterator[Gap]:
        """Gaps above `floor`, the most promising first."""


class Outlook:
    """A forecast that serves several proposals, since it costs a cut per solve in flight."""

    def __init__(self, forecast: Forecast) -> None:
        self.forecast = forecast
        self.findings = 0
        """How many findings have come since it was made."""
        self._assumed: set[bytes] = set()

    def assume(self, weights: Vector, point: Vector) -> None:
        if weights.tobytes() not in self._assumed:
            self._assumed.add(weights.tobytes())
            self.forecast.assume(weights, point)

    def age(self, in_flight: Iterable[Vector]) -> int:
        """How many solves have ended or vanished since, given the weights still in flight."""
        gone = self._assumed.difference(weights.tobytes() for weights in in_flight)
        return max(self.findings, len(gone))


class Enumeration:
    """Finds the widest gap exactly. The first assumption makes it take a copy of the vertices."""

    def __init__(self, enclosure: Enclosure) -> None:
        self._real = self._enclosure = enclosure

    @property
    def inner(self) -> Inner:
        return self._enclosure.inner

    def assume(self, weights: Vector, point: Vector) -> None:
        if self._enclosure is self._real:
            self._enclosure = self._real.copy()
            self._enclosure.outer.max_vertices = np.inf
        self.inner.add(point[None])
        self._enclosure.outer.cut(weights, float(self.inner.support(weights)))

    def gaps(self, floor: float) -> Iterator[Gap]:
        return self._enclosure.gaps(floor)


class Search:
    """Finds wide gaps without vertices, where those are too many to keep or to copy.

    From some weights it goes to the outer approximation's lowest vertex, and from there to the
    inner approximation's normal, in turns. Each turn widens the gap, up to a local maximum.
    """

    def __init__(self, evidence: Evidence, corner: Vector, leads: Matrix) -> None:
        self.inner = Inner(evidence.points)
        self._outer = Relaxation(corner, evidence.normals, evidence.offsets)
        self._leads = leads
        self._random = np.random.default_rng(len(evidence.asked))

    def assume(self, weights: Vector, point: Vector) -> None:
        self.inner.add(point[None])
        self._outer.add(weights[None], self.inner.support(weights[None]))

    def gaps(self, floor: float) -> Iterator[Gap]:
        for _ in range(ROUNDS):
            found = [gap for start in self._starts() if (gap := self._climb(start))]
            found.sort(key=lambda gap: -gap.size)
            yield from (gap for gap in found if gap.size > floor)

    def _starts(self) -> Matrix:
        """Weights from near the known wide gaps, and from all over the simplex."""
        count = self.inner.points.shape[1]
        spread = self._random.dirichlet(np.ones(count), CLIMBS)
        places = self._random.permutation(self._leads)[: CLIMBS // 2]
        for row, place in enumerate(places):
            spread[row] = self.inner.gap(place).weights
        return spread

    def _climb(self, weights: Vector) -> Gap | None:
        best = None
        while (vertex := self._outer.lowest(weights)) is not None:
            gap = self.inner.gap(vertex)
            if best and gap.size <= best.size + RESOLUTION:
                break
            best, weights = gap, gap.weights
        return best
