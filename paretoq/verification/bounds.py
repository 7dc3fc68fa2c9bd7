"""The error bound: the returned points against all that the solves have not ruled out."""

import numpy as np

from paretoq.coordinator.methods.defaults import MEMORY_MB
from paretoq.core.geometry import Enclosure, Inner, Outer
from paretoq.core.subproblem import Configuration, Matrix, Vector
from paretoq.verification import configurations
from paretoq.verification.hulls import Hull, Polyhedron, TooLarge, ideal_of
from paretoq.verification.record import Record, Refuted, Solve, counted
from paretoq.verification.region import Hole, Region, Scope, hole_among_points
from paretoq.verification.space import Space

MOST_VERTICES = 30_000
"""Beyond this many vertices or facets, the sandwich bound is left to the method's geometry."""

_HEADROOM = 1.25  # on the study's memory budget, so that every cut that it had room for fits
_ON_CONE = 1e-10  # weights this close to the trade-off cone's surface lie on it


def check(record: Record) -> str | None:
    if (bound := record.result.quality.error_bound) is None:
        return None
    if record.plan.method == "categories" or not 0 <= bound < np.inf or not record.returned:
        raise Refuted(f"this result cannot have a bound of {bound:g}")
    space = Space(record)
    if record.plan.method == "sandwich":
        return _check_sandwich(record, space, bound)
    if record.plan.method == "configurations":
        return _check_configurations(record, space, bound)
    region, points = space.region(), space.y(_oldest_first(record))
    _judge(
        space, bound, hole_among_points(region, points, scope(record, space), bound + space.slack)
    )
    against = counted(len(region), "lower bound")
    return f"{bound:.6g} holds for {counted(len(points), 'point')} against {against}"


def scope(record: Record, space: Space) -> Scope:
    """Its upper corner is taken in by the slack, since solves aim at that very level."""
    whole = Scope.everything(space.count)
    if (box := record.options.box) is not None:
        corners = space.from_user([box.lower, box.upper])
        return Scope(corners.min(axis=0), corners.max(axis=0) - space.slack)
    if record.options.range is not None:
        ends = space.from_user(np.column_stack([record.options.range] * 2))[:, 1]
        whole.lower[1], whole.upper[1] = ends.min() - space.slack, ends.max() - space.slack
    return whole


def _check_sandwich(record: Record, space: Space, bound: float) -> str:
    """In z = T y, with T's rows summing to 1, the trade-off cone is the usual order."""
    trade = np.where(np.eye(space.count, dtype=bool), 1.0, record.options.tradeoff_bounds or 0.0)
    trade /= trade.sum(axis=1, keepdims=True)
    region = space.region()
    corner = trade @ _ideal(region, bound)
    weights = np.linalg.solve(trade.T, region.normals.T).T
    inside = weights.min(axis=1) >= -_ON_CONE
    if record.options.tradeoff_bounds:
        weights[weights < _ON_CONE] = 0.0
    region = Region(weights[inside], region.offsets[inside], region.tips)
    points = space.y(_oldest_first(record)) @ trade.T
    try:
        outer = Polyhedron(region, corner, MOST_VERTICES)
        widest, means = outer.widest([Hull.of(points, MOST_VERTICES)]), ""
    except TooLarge:
        widest = _widest_by_method(region, corner, points, record.options.memory_mb or MEMORY_MB)
        means = "; at this size, by the method's own geometry"
    if widest.gap > bound + space.slack:
        _judge(space, bound, Hole(np.linalg.solve(trade, widest.place), widest.gap))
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


def _check_configurations(record: Record, space: Space, bound: float) -> str:
    returned, problem = _oldest_first(record), record.plan.study.problem
    mixes = space.count > 2 and record.plan.convex and not problem.is_discrete
    by_owner: dict[Configuration | None, list[Solve]] = {}
    for solve in returned:
        by_owner.setdefault(solve.asked.configuration, []).append(solve)
    hulls = [Hull.of(space.y(own)) for own in by_owner.values()] if mixes else []
    points, within = space.y(returned), scope(record, space)
    candidates, beaten = configurations.candidates(record), 0
    for configuration in candidates:
        region, limit = space.region(configuration), bound + space.slack
        name = f" with {configurations.name(record, configuration)}"
        if mixes:
            hole = Polyhedron(region, _ideal(region, bound, name)).hole(hulls, limit)
        else:
            hole = hole_among_points(region, points, within, limit)
        _judge(space, bound, hole, name)
        beaten += int(space.contradicted(region.tips, configuration).sum())
    if not mixes:
        _check_known(record, space, points, bound)
    against = counted(len(candidates), "configuration")
    if beaten:
        against += f", but it rests on {counted(beaten, 'solve')} that stored solutions beat"
    return f"{bound:.6g} holds for {counted(len(points), 'point')} against {against}"


def _check_known(record: Record, space: Space, points: Matrix, bound: float) -> None:
    """Local solves may contradict each other, and so rule out outcomes that are known to exist."""
    within = scope(record, space)
    for solve in filter(space.is_own, record.solved.values()):
        y = space.y([solve])[0]
        gap = (points - y).max(axis=1).min()
        if gap > bound + space.slack and np.all((within.lower <= y) & (y <= within.upper)):
            raise Refuted(
                f"{bound:.6g} is claimed, but the returned points miss the stored solution "
                f"{solve.id} by {gap:.6g}"
            )


def _oldest_first(record: Record) -> list[Solve]:
    """Coarse to fine, which keeps the work small."""
    return sorted(record.returned, key=lambda solve: solve.id)


def _ideal(region: Region, bound: float, where: str = "") -> Vector:
    ideal = ideal_of(region)
    if np.isinf(ideal).any():
        raise Refuted(f"{bound:.6g} is claimed, but no solve limits each objective alone{where}")
    return ideal


def _judge(space: Space, bound: float, hole: Hole | None, where: str = "") -> None:
    if hole is None:
        return
    if hole.gap == np.inf:
        raise Refuted(f"{bound:.6g} is claimed, but the stored outcomes prove no bound{where}")
    raise Refuted(
        f"{bound:.6g} is claimed, but no solve rules out an outcome{where} at "
        f"{space.describe(hole.place)}, which the returned points miss by {hole.gap:.6g}"
    )
