"""No returned point is dominated by another, or by a stored one that was left out."""

import numpy as np

from paretoq.core.subproblem import Matrix
from paretoq.verification.record import Record, Refuted, Solve
from paretoq.verification.space import CONTRADICTION, Space


def check(record: Record) -> str | None:
    if not record.claims.filters_dominated or not record.returned:
        return None
    space = Space(record)
    rows, order = np.eye(space.count), ""
    if record.options.cone is not None and record.result.quality.scale is not None:
        rows, order = np.array(record.options.cone) * space.frame.scale, " in method.cone"
        rows = rows[rows.any(axis=1)]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    # A requested point is added to the method's, and never displaces one of them.
    own = [solve for solve in record.returned if not solve.requested]
    requested = [solve for solve in record.returned if solve.requested]
    _compare(space, rows, own, own, space.slack, "point {} is dominated by point {}" + order)
    if record.groups is None:
        usual = np.eye(space.count)
        _compare(space, usual, requested, own, space.slack, "point {} is dominated by point {}")
    reason = "point {} is dominated by the stored solution {}" + order
    _compare(space, rows, own, space.own, CONTRADICTION * space.slack, reason)
    return f"no point is dominated{order}, by another or by a stored solution"


def _compare(
    space: Space, rows: Matrix, points: list[Solve], rivals: list[Solve], margin: float, reason: str
) -> None:
    """A rival dominates if it is worse in no row, and better by the margin in one."""
    columns = rows @ space.y(rivals).T
    for solve, z in zip(points, space.y(points) @ rows.T, strict=True):
        lead = z[:, None] - columns
        for rival in np.flatnonzero((lead.min(axis=0) >= 0) & (lead.max(axis=0) > margin)):
            raise Refuted(reason.format(solve.id, rivals[rival].id))
