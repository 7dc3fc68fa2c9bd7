"""The adaptive method's distances between neighbours, which a missing point changes."""

import numpy as np
from pydantic import BaseModel
from scipy.spatial import KDTree

from paretoq.coordinator.engine.anchors import Anchors
from paretoq.verification.methods.base import Claims, Step
from paretoq.verification.quality import anchored
from paretoq.verification.record import Record, Refuted, are_close
from paretoq.verification.space import Space


class _Gap(BaseModel):
    points: tuple[int, int]


class _Distances(BaseModel):
    min: float
    median: float
    max: float


class _Details(BaseModel):
    distances: _Distances | None = None
    gaps: list[_Gap] = []


class AdaptiveClaims(Claims):
    def steps(self) -> dict[str, Step]:
        return {"spacing": _check_spacing}

    def check_converged(self, record: Record) -> None:
        """It has no tolerance to meet."""


def _check_spacing(record: Record) -> str | None:
    space, details = Space(record), record.details(_Details)
    own = [solve for solve in record.returned if not solve.requested]
    count = len(own)
    if (method := anchored(record)) and (tails := method.tails()):
        ends = {solve.id for solve in own if Anchors.owns(solve.asked)}
        beyond = tails.holds(space.frame.to_f(space.y(own)))
        own = [s for s, is_far in zip(own, beyond, strict=True) if not (is_far and s.id in ends)]
    if details.distances is None:
        return None
    if len(own) < 2:
        raise Refuted("details.distances is given, but there are no two points")
    y = space.y(own)
    if space.count > 2:
        distances = KDTree(y).query(y, k=2)[0][:, 1]
    elif record.options.cone and count < len(record.returned):
        return None  # sorting a requested point in has lost the order along the curve
    else:
        edges = {gap.points[0] for gap in details.gaps}
        is_step = [solve.id not in edges for solve in own[:-1]]
        distances = np.linalg.norm(np.diff(y, axis=0), axis=1)[is_step]
    found = np.quantile(distances if len(distances) else [0.0], [0, 0.5, 1])
    shown = f"from {found[0]:.4g} to {found[2]:.4g} apart, with a median of {found[1]:.4g}"
    if not are_close(list(details.distances.model_dump().values()), found, 0.0, space.slack):
        raise Refuted(f"details.distances does not fit the points, which are {shown}")
    return f"neighbours are {shown}"
