"""Two ways to find wide gaps. Either can be told to assume the outcome of a solve.

They only choose weights. No bound is ever taken from them.
"""

from collections.abc import Iterator

import numpy as np

from paretoq.coordinator.methods.sandwich.points_and_cuts import PointsAndCuts
from paretoq.core.geometry.enclosure import Enclosure
from paretoq.core.geometry.lp import Gap, Inner, Relaxation
from paretoq.core.geometry.outer import Outer
from paretoq.core.subproblem import RESOLUTION, Matrix, Vector

CLIMBS = 12
"""Local searches per choice of weights."""

ROUNDS = 12
"""How many sets of local searches must find nothing before the search gives up."""

START_VERTICES = 64
"""How many vertices a local search may start from."""


class VertexEnumeration:
    """Finds the widest gap exactly (section 4.1). The first assumption makes it take a copy."""

    def __init__(self, enclosure: Enclosure) -> None:
        self._real = self._enclosure = enclosure

    @property
    def inner(self) -> Inner:
        return self._enclosure.inner

    def gaps(self, floor: float) -> Iterator[Gap]:
        """The gaps above `floor`, widest first."""
        return self._enclosure.gaps(floor)

    def assume(self, weights: Vector, point: Vector) -> None:
        """Suppose that the weighted sum has its optimum at this point."""
        if self._enclosure is self._real:
            self._enclosure = self._real.copy()
            self._enclosure.outer.max_vertices = np.inf
        self.inner.add(point[None])
        self._enclosure.outer.cut(weights, float(self.inner.support(weights)))


class LocalSearch:
    """Finds wide gaps without vertices, where those are too many to keep or to copy.

    From some weights it goes to the outer approximation's lowest vertex, and from there to the
    inner approximation's normal, in turns. Each turn widens the gap, up to a local maximum.
    """

    def __init__(self, known: PointsAndCuts, outer: Outer) -> None:
        self.inner = Inner(known.points)
        self._outer = Relaxation(outer.corner, known.normals, known.offsets)
        self._vertices = outer.vertices[outer.highest(START_VERTICES)]
        self._random = np.random.default_rng(len(known.asked))

    def gaps(self, floor: float) -> Iterator[Gap]:
        for _ in range(ROUNDS):
            found = [gap for start in self._starts() if (gap := self._climb(start))]
            found.sort(key=lambda gap: -gap.size)
            yield from (gap for gap in found if gap.size > floor)

    def assume(self, weights: Vector, point: Vector) -> None:
        self.inner.add(point[None])
        self._outer.add(weights[None], self.inner.support(weights[None]))

    def _starts(self) -> Matrix:
        """Weights from near the known wide gaps, and from all over the simplex."""
        count = self.inner.points.shape[1]
        spread = self._random.dirichlet(np.ones(count), CLIMBS)
        places = self._random.permutation(self._vertices)[: CLIMBS // 2]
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


GapFinder = VertexEnumeration | LocalSearch
