"""The error bound: the returned points against all that the solves have not ruled out."""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.verification.hulls import ideal_of
from paretoq.verification.record import Record, Refuted, Solve
from paretoq.verification.region import Hole, Region, Scope
from paretoq.verification.space import Space


def check(record: Record) -> str | None:
    if (bound := record.result.quality.error_bound) is None:
        return None
    if not 0 <= bound < np.inf or not record.returned:
        raise Refuted(f"this result cannot have a bound of {bound:g}")
    return record.claims.check_bound(record, Space(record), bound)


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


def oldest_first(record: Record) -> list[Solve]:
    """Coarse to fine, which keeps the work small."""
    return sorted(record.returned, key=lambda solve: solve.id)


def finite_ideal(region: Region, bound: float, where: str = "") -> Vector:
    ideal = ideal_of(region)
    if np.isinf(ideal).any():
        raise Refuted(f"{bound:.6g} is claimed, but no solve limits each objective alone{where}")
    return ideal


def judge(space: Space, bound: float, hole: Hole | None, where: str = "") -> None:
    if hole is None:
        return
    if hole.gap == np.inf:
        raise Refuted(f"{bound:.6g} is claimed, but the stored outcomes prove no bound{where}")
    raise Refuted(
        f"{bound:.6g} is claimed, but no solve rules out an outcome{where} at "
        f"{space.describe(hole.place)}, which the returned points miss by {hole.gap:.6g}"
    )
