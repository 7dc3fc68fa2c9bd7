"""How far one facet of an outer approximation lies from the points of all configurations.

The distance to one configuration's hull is convex, so it is greatest at a vertex. The distance to
the nearest of several hulls is not. A facet that no single hull covers is therefore cut into
pieces, until each has a hull of its own or a place shows up that none covers.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from paretoq.coordinator.methods.configurations.front import Covering, Front
from paretoq.core.subproblem import Matrix, Vector

SLACK = 2.0
"""A bound above the tolerance is tight enough within this factor of a real gap."""

PIECES = 4
"""A facet that needs a solve anyway is cut into no more pieces than this to tighten its bound."""

FINEST = 0.2
"""Of the tolerance: a piece this small is not cut again, but gets a solve."""


@dataclass(frozen=True, eq=False)
class Patch:
    """What is known of a facet. It stays true as the facet shrinks, until its support is lost."""

    bound: float = np.inf
    targets: list[tuple[float, Vector]] = field(default_factory=list)
    """Places that need a solve, with their gaps, widest first."""
    owners: frozenset[int] = frozenset()
    """The configurations that cover it."""
    support: frozenset[bytes] = frozenset()
    stamp: int = -1
    """The number of findings when it was measured."""


@dataclass(frozen=True, eq=False)
class Piece:
    vertices: Matrix
    faces: np.ndarray
    """Per vertex, the facets and the planes of earlier cuts that it lies on."""

    def split(self, axis: int, level: float, label: int) -> list["Piece"]:
        """Both sides of a plane. Two vertices share an edge if they differ in one face only."""
        low = self.vertices[:, axis] <= level
        below, above = self.vertices[low], self.vertices[~low]
        shared = (self.faces[low][:, None, :, None] == self.faces[~low][None, :, None, :]).any(3)
        starts, ends = np.nonzero(shared.sum(axis=2) == self.faces.shape[1] - 1)
        edges = above[ends] - below[starts]
        shares = (level - below[starts, axis]) / edges[:, axis]
        crossings = below[starts] + shares[:, None] * edges
        faces = np.where(shared[starts, ends], self.faces[low][starts], label)
        return [
            Piece(np.vstack([self.vertices[side], crossings]), np.vstack([self.faces[side], faces]))
            for side in (low, ~low)
        ]


def measure(facet: Piece, normal: Vector, front: Front, tolerance: float, stamp: int) -> Patch:
    """The facet's bound, and where to solve if that exceeds the tolerance."""
    pieces: list[tuple[float, int, Piece, Covering]] = []
    labels = count(-1, -1)
    gaps: dict[bytes, tuple[float, Vector]] = {}
    widest = -np.inf
    top = front.points.max(axis=0)

    def keep(piece: Piece) -> None:
        covering = front.cover(piece.vertices, normal, tolerance)
        heapq.heappush(pieces, (-covering.size, next(labels), piece, covering))

    keep(facet)
    while (size := -pieces[0][0]) > tolerance:
        _, _, piece, covering = pieces[0]
        for place in np.roll(piece.vertices, -covering.witness, axis=0):
            if place.tobytes() not in gaps:
                gap = front.cover(place[None], normal, tolerance).size
                gaps[place.tobytes()], widest = (gap, place), max(widest, gap)
        if widest > tolerance and (size < SLACK * widest or len(pieces) >= PIECES):
            break
        # Beyond the worst of all points, an objective makes no difference.
        clipped = np.minimum(piece.vertices, top)
        axis = int(np.ptp(clipped, axis=0).argmax())
        low, high = clipped[:, axis].min(), clipped[:, axis].max()
        if high - low < FINEST * tolerance:
            place = piece.vertices[covering.witness]
            gaps[place.tobytes()] = (size, place)
            break
        heapq.heappop(pieces)
        for part in piece.split(axis, (low + high) / 2, next(labels)):
            keep(part)

    coverings = [covering for *_, covering in pieces]
    return Patch(
        size,
        sorted((entry for entry in gaps.values() if entry[0] > tolerance), key=lambda e: -e[0]),
        frozenset(covering.owner for covering in coverings),
        frozenset().union(*(covering.support for covering in coverings)),
        stamp,
    )
