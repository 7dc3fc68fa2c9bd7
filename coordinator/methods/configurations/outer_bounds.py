"""The configurations' outer bounds for any number of objectives, and the gaps that they leave."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paretoq.coordinator.methods.configurations.front import Front
from paretoq.coordinator.methods.configurations.patches import Patch, Piece, measure
from paretoq.coordinator.methods.configurations.solves import Cuts, Solve
from paretoq.coordinator.methods.defaults import MEMORY_MB
from paretoq.core.geometry.local_bounds import LocalBounds
from paretoq.core.geometry.outer import Outer
from paretoq.core.subproblem import Frame, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Target:
    """A place that a configuration may reach, and that no point covers."""

    owner: int
    place: Vector
    gap: float
    axes: np.ndarray | None = None
    """The objectives that matter there, if not all do."""


@dataclass
class OuterBounds(ABC):
    """`corners` holds the ideal point of each configuration to bound."""

    corners: dict[int, Vector]
    front: Front
    frame: Frame
    tolerance: float

    @abstractmethod
    def add(self, solve: Solve, displaced: set[bytes]) -> None:
        """Take a solve with a point, and the points that it has displaced from the front."""

    @abstractmethod
    def bound(self) -> float: ...

    @abstractmethod
    def targets(self) -> Iterator[Target]:
        """The gaps above the tolerance, about the widest first."""

    @abstractmethod
    def rivals(self, owner: int) -> list[int] | None:
        """The configurations that cover this one within the tolerance; None if they do not."""

    @abstractmethod
    def vertices(self, owner: int) -> Matrix: ...


@dataclass
class Polyhedra(OuterBounds):
    """For convex configurations: their cuts, against the hulls of all. Facets are measured late."""

    def __post_init__(self) -> None:
        axes = np.eye(len(self.frame.scale))
        capacity = Outer.capacity(len(axes), MEMORY_MB)
        self._outers = {owner: Outer(corner, capacity) for owner, corner in self.corners.items()}
        self._normals = {owner: list(axes) for owner in self.corners}
        self._patches = {owner: dict.fromkeys(range(len(axes)), Patch()) for owner in self.corners}
        self._stamp = 0

    def add(self, solve: Solve, displaced: set[bytes]) -> None:
        self._stamp += 1
        if displaced:
            for patches in self._patches.values():
                patches.update({f: Patch() for f, p in patches.items() if p.support & displaced})
        if solve.role == "anchor" or solve.owner not in self._outers:
            return
        cuts, outer = Cuts.of([solve], self.frame), self._outers[solve.owner]
        outer.cut(cuts.normals[0], cuts.offsets[0])
        facets, held = np.unique(outer.facets).tolist(), self._patches[solve.owner]
        if facets[-1] == len(self._normals[solve.owner]):
            self._normals[solve.owner].append(cuts.normals[0])
        self._patches[solve.owner] = {facet: held.get(facet) or Patch() for facet in facets}

    def bound(self) -> float:
        if (widest := next(self._wide(), None)) is not None:
            return widest[1].bound
        return max(p.bound for patches in self._patches.values() for p in patches.values())

    def targets(self) -> Iterator[Target]:
        for owner, patch in self._wide():
            yield from (Target(owner, place, gap) for gap, place in patch.targets)

    def rivals(self, owner: int) -> list[int] | None:
        patches = self._patches[owner].values()
        if any(patch.bound > self.tolerance for patch in patches):
            return None
        return sorted(frozenset().union(*(patch.owners for patch in patches)))

    def vertices(self, owner: int) -> Matrix:
        return self._outers[owner].vertices

    def _wide(self) -> Iterator[tuple[int, Patch]]:
        """The patches above the tolerance, up to date and widest first."""
        queue = [
            (-patch.bound, owner, facet)
            for owner, patches in self._patches.items()
            for facet, patch in patches.items()
            if patch.bound > self.tolerance
        ]
        heapq.heapify(queue)
        while queue:
            _, owner, facet = heapq.heappop(queue)
            if (patch := self._patches[owner][facet]).stamp == self._stamp:
                yield owner, patch
                continue
            outer, normal = self._outers[owner], self._normals[owner][facet]
            rows = (outer.facets == facet).any(axis=1)
            piece = Piece(outer.vertices[rows], outer.facets[rows])
            patch = measure(piece, normal, self.front, self.tolerance, self._stamp)
            self._patches[owner][facet] = patch
            if patch.bound > self.tolerance:
                heapq.heappush(queue, (-patch.bound, owner, facet))


@dataclass
class Staircases(OuterBounds):
    """Without convexity: local lower bounds, each against its own configuration's points."""

    def __post_init__(self) -> None:
        # A bound's note is its gap.
        self._bounds = {
            owner: LocalBounds(corner, notes=1) for owner, corner in self.corners.items()
        }
        self._points = {owner: np.empty((0, len(self.frame.scale))) for owner in self.corners}

    def add(self, solve: Solve, displaced: set[bytes]) -> None:
        if solve.owner not in self._bounds or solve.f is None:
            return
        bounds, y = self._bounds[solve.owner], self.frame.to_y(solve.f)
        self._points[solve.owner] = points = np.vstack([self._points[solve.owner], y])
        gaps = bounds.table.values[-1]
        np.minimum(gaps, (y[:, None] - bounds.corners).max(axis=0), out=gaps)
        if solve.reached is not None:
            reached = self.frame.to_y(solve.reached)
            # A local solve may have stopped short of a point that is known.
            reached += min(float((points - reached).max(axis=1).min()), 0.0)
            children = bounds.split(reached)
            children = children[:, np.isfinite(children[:-1]).all(axis=0)]
            children[-1] = (points[:, :, None] - children[:-1]).max(axis=1).min(axis=0)
            bounds.table.extend(children)

    def bound(self) -> float:
        return max(map(self._widest, self._bounds)) + float(self.front.losses.max(initial=0.0))

    def targets(self) -> Iterator[Target]:
        return heapq.merge(*map(self._targets, self._bounds), key=lambda target: -target.gap)

    def rivals(self, owner: int) -> list[int] | None:
        if self._widest(owner) > self.tolerance:
            return None
        front = self.front
        nearest = [(front.points - y).max(axis=1).argmin() for y in self._points[owner]]
        return sorted(set(front.owners[nearest].tolist()))

    def vertices(self, owner: int) -> Matrix:
        return self._bounds[owner].corners.T

    def _widest(self, owner: int) -> float:
        return float(self._bounds[owner].table.values[-1].max(initial=0.0))

    def _targets(self, owner: int) -> Iterator[Target]:
        table, top = self._bounds[owner].table.values, self._points[owner].max(axis=0)
        wide = np.flatnonzero(table[-1] > self.tolerance)
        for column in wide[np.argsort(-table[-1, wide])]:
            place = table[:-1, column].copy()
            # Past the worst known value, only leaving an objective out ends the search along it.
            axes = place < top - self.tolerance
            yield Target(owner, place, table[-1, column], axes if axes.any() else None)
