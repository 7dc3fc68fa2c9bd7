"""The non-dominated points of all configurations, and how well they cover other places."""

from dataclasses import dataclass

import numpy as np

from paretoq.coordinator.methods.configurations.solves import Solve
from paretoq.core.dominance import filter_last
from paretoq.core.geometry.lp import LP_TOLERANCE, Gap, Inner
from paretoq.core.subproblem import RESOLUTION, Matrix, Vector

MARGIN = 1.01
"""The front's filter is this much stricter than the engine's, which then drops no point of it."""

REMEMBERED = 20_000
"""The most LP solutions kept per configuration."""


@dataclass(frozen=True, eq=False)
class Covering:
    """Each of some places is within `size` of a convex combination of `owner`'s points."""

    size: float
    owner: int
    witness: int
    """The row of the place that is farthest."""
    support: frozenset[bytes]
    """The points that those combinations use."""


class Hull:
    """The convex combinations of one configuration's non-dominated points."""

    def __init__(self, owner: int, points: Matrix) -> None:
        self.owner = owner
        self.inner = Inner(points)
        self._solved: dict[bytes, Gap] = {}

    def cover(self, places: Matrix, cutoff: float) -> Covering | None:
        """None if that takes `cutoff` or more."""
        bounds, size, witness = np.full(len(places), np.inf), -np.inf, 0
        support: set[bytes] = set()
        while bounds.max() > size + LP_TOLERANCE:
            row = int(bounds.argmax())
            gap = self._gap(places[row])
            if gap.size >= cutoff:
                return None
            if gap.size > size:
                size, witness = gap.size, row
            support.update(point.tobytes() for point in gap.face)
            if len(places) > 1:
                bounds = np.minimum(bounds, gap.bounds(places))
            bounds[row] = -np.inf
        return Covering(max(size, float(bounds.max())), self.owner, witness, frozenset(support))

    def _gap(self, place: Vector) -> Gap:
        """The last solution for this place, unless a newer point lies beyond it."""
        gap = self._solved.get(place.tobytes())
        if gap is None or self.inner.outdates(gap):
            if len(self._solved) >= REMEMBERED:
                self._solved.clear()
            gap = self._solved[place.tobytes()] = self.inner.gap(place.copy())
        return gap


class Front:
    """The points of the result. A bound may rely on no others."""

    def __init__(self, scale: Vector) -> None:
        """`scale` is the engine's, in the points' units."""
        self._noise = MARGIN * RESOLUTION * scale
        self.points = np.empty((0, len(scale)))
        self.owners = np.empty(0, int)
        self.solves: list[Solve] = []
        self.losses = np.empty(0)
        """Per point, the most by which it is worse than a twin that was dropped for it."""
        self._hulls: dict[int, Hull] = {}
        self._screens: dict[bytes, tuple[Matrix, np.ndarray, Matrix]] = {}

    def add(self, y: Vector, solve: Solve) -> set[bytes]:
        """Returns the points that the new one displaces."""
        points, losses = np.vstack([self.points, y]), np.append(self.losses, 0.0)
        stays = np.ones(len(points), bool)
        filter_last(points, stays, losses, self._noise)
        self.losses = losses[stays]
        if not stays[-1]:
            return set()
        if lost := {point.tobytes() for point in points[~stays]}:
            for owner in set(self.owners[~stays[:-1]].tolist()):
                self._hulls.pop(owner, None)
            self.solves = [self.solves[row] for row in np.flatnonzero(stays[:-1])]
        self.points, self.owners = points[stays], np.append(self.owners, solve.owner)[stays]
        self.solves.append(solve)
        self._screens.clear()
        if solve.owner in self._hulls:
            self._hulls[solve.owner].inner.add(y[None])
        return lost

    def cover(self, places: Matrix, normal: Vector, enough: float) -> Covering:
        """The best covering by a single configuration, or the first that is within `enough`.

        `normal` is one that the places face. It only serves to pass over hopeless configurations.
        """
        weights, owners, supports = self._screen(normal)
        at_least = (supports - (places @ weights.T).min(axis=0)).max(axis=1)
        best = None
        for row in np.argsort(at_least):
            if best and (best.size <= enough or at_least[row] >= best.size):
                break
            best = self._hull(int(owners[row])).cover(places, best.size if best else np.inf) or best
        assert best is not None
        return best

    def _screen(self, normal: Vector) -> tuple[Matrix, np.ndarray, Matrix]:
        """The axes and the normal, the configurations, and their least weighted sums."""
        if (key := normal.tobytes()) not in self._screens:
            weights = np.vstack([np.eye(len(normal)), normal])
            owners, rows = np.unique(self.owners, return_inverse=True)
            supports = np.full((len(owners), len(weights)), np.inf)
            np.minimum.at(supports, rows, self.points @ weights.T)
            self._screens = {key: (weights, owners, supports)}
        return self._screens[key]

    def _hull(self, owner: int) -> Hull:
        if owner not in self._hulls:
            self._hulls[owner] = Hull(owner, self.points[self.owners == owner])
        return self._hulls[owner]
