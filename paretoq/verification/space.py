"""The outcomes as scaled, minimized vectors y, with the region that their solves leave possible."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from paretoq.core.subproblem import (
    RESOLUTION,
    Configuration,
    EpsilonConstraint,
    Frame,
    Lexicographic,
    Matrix,
    PascolettiSerafini,
    Vector,
    WeightedSum,
    summing,
)
from paretoq.verification.record import Record, Solve
from paretoq.verification.region import Region

SLACK = 3 * RESOLUTION
"""What a claim may be off by: twins count as one point, and constraints are met inexactly."""

CONTRADICTION = 20
"""A point that lies this many slacks under a lower bound disproves it."""

_ROUNDING = 1e-12
_ON_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Cut:
    """normal·y ≥ offset, with a normal that sums to 1. The solve's point lies `gap` above it."""

    solve: Solve
    normal: Vector
    offset: float
    gap: float
    factor: float
    """From the solve's own Lagrangian to these units."""


class Space:
    """Its axes are the objectives that the method saw: their sums, if they were merged."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._groups = record.groups or tuple((i,) for i in range(len(record.plan.names)))
        self._sums = summing(self._groups)
        self._firsts = [group[0] for group in self._groups]
        self.count = len(self._groups)
        self.by_configuration: dict[Configuration | None, list[Solve]] = defaultdict(list)
        for solve in record.solved.values():
            self.by_configuration[solve.asked.configuration].append(solve)
        self.own = [s for s in record.solved.values() if self.is_own(s) and not s.is_relaxation]

        f = self._f(list(record.solved.values()))
        f = f if len(f) else np.zeros((1, self.count))
        size = np.abs(f).min(axis=0)
        scale = record.result.quality.scale
        unit = np.array(scale)[self._firsts] if scale else np.maximum(np.ptp(f, axis=0), 1.0)
        self.frame = Frame(f.min(axis=0), unit)
        # With a scale from the user, a method that moves its frame still solves in one of its own.
        frames = [s.asked.frame for s in record.solves if s.asked.frame and self.is_own(s)]
        coarseness = 1.0
        if record.claims.moves_frame and frames:
            coarseness = max((frames[-1].scale / unit).max(), 1.0)
        self.slack = float(SLACK * coarseness + _ROUNDING * (size / unit).max())
        if record.plan.is_exact and (steps := record.plan.steps) and all(steps):
            self.slack = min(self.slack, float((steps / unit).min()) / (4 * CONTRADICTION))

    def is_own(self, solve: Solve) -> bool:
        """Whether the method, or the anchors of its objectives, asked for it."""
        return not solve.requested and solve.asked.groups == self._record.groups

    def y(self, solves: list[Solve]) -> Matrix:
        return self.frame.to_y(self._f(solves))

    def from_user(self, values: Any) -> np.ndarray:
        return self.frame.to_y(np.asarray(values, float) * self._record.plan.signs[self._firsts])

    def describe(self, y: Vector) -> str:
        plan = self._record.plan
        values = self.frame.to_f(y) * plan.signs[self._firsts]
        names = (" & ".join(plan.names[i] for i in group) for group in self._groups)
        pairs = zip(names, values, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)

    def cuts(self, configuration: Configuration | None) -> list[Cut]:
        """Of the method's solves. A normal with a negative entry gives none."""
        cuts = []
        for solve in filter(self.is_own, self.by_configuration[configuration]):
            if (normal := solve.outcome.normal) is None or normal.min() < 0 or not normal.any():
                continue
            normal = normal[self._firsts] * self.frame.scale
            factor = 1 / normal.sum()
            normal, gap = factor * normal, factor * solve.outcome.gap
            cuts.append(Cut(solve, normal, normal @ self.y([solve])[0] - gap, gap, factor))
        return cuts

    def region(self, configuration: Configuration | None = None, exact: bool = False) -> Region:
        """Where this configuration's outcomes can lie. If `exact`, as if no solve had a gap."""
        record, axes = self._record, np.eye(self.count)
        solves = [s for s in self.by_configuration[configuration] if self.is_own(s)]
        if solves and record.problem.is_discrete and not record.plan.frees_integers:
            return Region(axes, self.y(solves)[0], axes[:0])
        if record.result.quality.guarantee == "global" and record.plan.has_cuts:
            cuts = self.cuts(configuration)
            offsets = np.array([cut.offset + exact * max(cut.gap, 0.0) for cut in cuts])
            normals = np.reshape([cut.normal for cut in cuts], (-1, self.count))
            return Region(normals, offsets, axes[:0])
        as_found = not (record.claims.withdraws_solves or record.plan.is_global)
        if record.plan.frees_integers:
            solves += [
                s for s in record.solves if s.outcome.status == "infeasible" and self.is_own(s)
            ]
        found = [tip for solve in solves if (tip := self._tip(solve, as_found)) is not None]
        tips = np.reshape(found, (-1, self.count))
        if not as_found:
            tips = tips[~self.contradicted(tips, configuration)]
        return Region(axes[:0], np.empty(0), tips)

    def contradicted(self, tips: Matrix, configuration: Configuration | None) -> np.ndarray:
        """Per tip, whether one of the method's points shows that its solve was not global."""
        y = self.y(list(filter(self.is_own, self.by_configuration[configuration])))
        lifted = y + CONTRADICTION * self.slack
        return np.array([(lifted < tip).all(axis=1).any() for tip in tips], bool)

    def _f(self, solves: list[Solve]) -> Matrix:
        return np.reshape([s.f for s in solves], (-1, self._sums.shape[1])) @ self._sums.T

    def _next_values(self, f: Vector, at_least: bool = False) -> Vector:
        """In each objective that has a step, the least value above f that can occur."""
        steps, known = np.array(self._record.plan.steps), self.frame.origin
        if self._record.groups is not None:
            return f
        with np.errstate(all="ignore"):
            counts = (f - known) / steps
            whole = np.ceil(counts - _ON_STEP) if at_least else np.floor(counts + _ON_STEP) + 1
            return np.where(steps > 0, known + whole * steps, f)

    def _tip(self, solve: Solve, as_found: bool) -> Vector | None:
        """If the solve was global, no outcome is below this in every objective."""
        frame, outcome = solve.asked.frame, solve.outcome
        if outcome.f is None and not isinstance(solve.asked.scalarization, EpsilonConstraint):
            return None
        f = np.full(self.count, np.inf) if outcome.f is None else self._f([solve])[0]
        bound = np.inf if as_found or outcome.bound is None else outcome.bound
        tip = np.full(self.count, np.inf)
        match solve.asked.scalarization:
            case WeightedSum(row, None) | Lexicographic(row, _) if _is_axis(row):
                assert outcome.normal is not None
                axis = row.argmax()
                gap = 0.0 if as_found else outcome.gap / outcome.normal[self._firsts[axis]]
                tip[axis] = f[axis] - max(gap, 0.0)
            case EpsilonConstraint(objective, upper) if frame:
                tip = frame.to_f(upper)
                if self._record.plan.frees_integers:
                    tip = self._next_values(tip)
                least = frame.to_f(bound + 0 * frame.scale)[objective]
                tip[objective] = min(f[objective], least if self._record.plan.is_global else np.inf)
                if self._record.plan.frees_integers:
                    tip[objective] = self._next_values(tip, at_least=True)[objective]
            case PascolettiSerafini(point, direction, cone, None) if frame:
                if cone is not None and not all(map(_is_axis, cone)):
                    return None
                used = np.ones(self.count, bool) if cone is None else cone.any(axis=0)
                moving = used & (direction > 0)
                step = ((frame.to_y(f) - point)[moving] / direction[moving]).max()
                steps = np.where(direction != 0, min(step, bound), 0.0)  # the bound may be −inf
                tip[used] = frame.to_f(point + steps * direction)[used]
            case _:
                return None
        return self.frame.to_y(tip)


def _is_axis(row: Vector) -> bool:
    return np.count_nonzero(row) == 1 and row.max() > 0
