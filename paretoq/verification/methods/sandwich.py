"""The sandwich method's bound, which holds for mixtures of its points."""

import numpy as np

from paretoq.coordinator.methods.defaults import MEMORY_MB
from paretoq.core.geometry.enclosure import Enclosure
from paretoq.core.geometry.lp import Inner
from paretoq.core.geometry.outer import Outer
from paretoq.core.subproblem import Matrix, Vector
from paretoq.verification.bounds import finite_ideal, judge, oldest_first
from paretoq.verification.hulls import Hull, Polyhedron, TooLarge
from paretoq.verification.methods.base import Claims
from paretoq.verification.record import Record, counted
from paretoq.verification.region import Hole, Region
from paretoq.verification.space import Space

MOST_VERTICES = 30_000
"""Beyond this many vertices or facets, the sandwich bound is left to the method's geometry."""

_HEADROOM = 1.25  # on the study's memory budget, so that every cut that it had room for fits
_ON_CONE = 1e-10  # weights this close to the trade-off cone's surface lie on it


class SandwichClaims(Claims):
    has_local_guarantee = False

    def check_bound(self, record: Record, space: Space, bound: float) -> str:
        """In z = T y, with T's rows summing to 1, the trade-off cone is the usual order."""
        options = record.options
        trade = np.where(np.eye(space.count, dtype=bool), 1.0, options.tradeoff_bounds or 0.0)
        trade /= trade.sum(axis=1, keepdims=True)
        region = space.region()
        corner = trade @ finite_ideal(region, bound)
        weights = np.linalg.solve(trade.T, region.normals.T).T
        inside = weights.min(axis=1) >= -_ON_CONE
        if options.tradeoff_bounds:
            weights[weights < _ON_CONE] = 0.0
        region = Region(weights[inside], region.offsets[inside], region.tips)
        points = space.y(oldest_first(record)) @ trade.T
        try:
            outer = Polyhedron(region, corner, MOST_VERTICES)
            widest, means = outer.widest([Hull.of(points, MOST_VERTICES)]), ""
        except TooLarge:
            widest = _widest_by_method(region, corner, points, options.memory_mb or MEMORY_MB)
            means = "; at this size, by the method's own geometry"
        if widest.gap > bound + space.slack:
            judge(space, bound, Hole(np.linalg.solve(trade, widest.place), widest.gap))
        facts = f"{counted(len(points), 'point')} and {counted(len(region), 'cut')}"
        return f"{bound:.6g} holds: {facts} give {max(widest.gap, 0.0):.6g}{means}"


def _widest_by_method(region: Region, corner: Vector, points: Matrix, megabytes: float) -> Hole:
    """Cuts beyond the memory budget are left out, which only widens the gap."""
    outer = Outer(corner, _HEADROOM * Outer.capacity(len(corner), megabytes))
    for normal, offset in zip(region.normals, region.offsets, strict=True):
        if not outer.cut(normal, offset):
            break
    gap = Enclosure(outer, Inner(points)).bound()
    return Hole(outer.vertices[outer.bounds.argmax()], gap)
