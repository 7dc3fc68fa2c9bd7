"""Trying a claim of convexity on sampled points. It can refute the claim, but never prove it.

Only feasible points count: a function may bend the wrong way where no solution can lie.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from paretoq.study.findings import Findings
from paretoq.study.layout import Layout
from paretoq.subproblem import FEASIBILITY, Vector

SECONDS = 1.0
"""For finding feasible points, and again for comparing them. A slow model is tried less."""

_POINTS = 200
_KEPT = 25
_PAIRS = 200
_PLAINLY = 1e-4  # of the values' spread
_ROUNDING = 1e-9
_MAX_PROJECTED = 500  # variables
_PROJECTIONS = 50
_NUDGE = 1e-3


@dataclass(frozen=True)
class Refutation:
    index: int
    """Among the objectives and then the constraints."""
    cause: str

    def report(self, findings: Findings, place: str, subject: str) -> None:
        findings.withdraw(
            place,
            f"{subject} {self.cause}; 'convex: true' is mistaken, so there is no error bound",
            "The problem is not convex as claimed, so nothing is guaranteed: remove the claim.",
        )


@dataclass(frozen=True, eq=False)
class Claim:
    values: Callable[[Vector], Vector]
    """The objectives, as they are minimized, and then the constraints."""
    layout: Layout
    lower: Vector
    upper: Vector
    """The constraints' bounds."""


def refute(claim: Claim) -> Refutation | None:
    with np.errstate(all="ignore"):
        return _Trial(claim).run()


class _Trial:
    def __init__(self, claim: Claim) -> None:
        self._claim, self._layout = claim, claim.layout
        self._deadline = time.monotonic() + SECONDS
        self._at_start = claim.values(claim.layout.start)
        self._first = len(self._at_start) - len(claim.lower)
        self._equations = np.flatnonzero(claim.lower == claim.upper)

    def run(self) -> Refutation | None:
        feasible = self._feasible_points()
        if len(feasible) < 2:
            return None
        self._deadline = time.monotonic() + SECONDS
        values = np.array([at_x for _, at_x in feasible])
        noise = _PLAINLY * np.ptp(values, axis=0) + _ROUNDING * np.abs(values).max(axis=0)
        for (a, at_a), (b, at_b) in islice(combinations(feasible, 2), _PAIRS):
            if time.monotonic() > self._deadline:
                break
            between = self._claim.values((a + b) / 2)
            missed = np.flatnonzero(self._misses(between) > _PLAINLY)
            bulging = np.flatnonzero((between - (at_a + at_b) / 2 > noise)[: self._first])
            where = f"midway between the feasible points {_shown(a)} and {_shown(b)}"
            if missed.size:
                return Refutation(self._first + missed[0], f"is violated {where}")
            if bulging.size:
                return Refutation(bulging[0], f"is worse {where} than their average")
        return None

    def _feasible_points(self) -> list[tuple[Vector, Vector]]:
        layout = self._layout
        found: list[tuple[Vector, Vector]] = []
        project = self._projection()
        for i, x in enumerate(layout.scattered(_POINTS)):
            if len(found) == _KEPT or time.monotonic() > self._deadline:
                break
            # Every third point is drawn towards the start, near which more may be feasible.
            share = 1.0 if i % 3 else 1 - i / _POINTS
            x = layout.start + np.where(layout.is_integer, 0.0, share * (x - layout.start))
            values = self._claim.values(x := project(x))
            if np.isfinite(values).all() and not (self._misses(values) > FEASIBILITY).any():
                found.append((x, values))
        return found

    def _projection(self) -> Callable[[Vector], Vector]:
        """Onto the bounds and the equations, which are affine if the claim is true."""
        layout, rows = self._layout, self._first + self._equations
        if not rows.size or len(layout.start) > _MAX_PROJECTED:
            return lambda x: x
        start, slopes = layout.start, np.zeros((len(rows), len(layout.start)))
        for j in np.flatnonzero(~layout.is_integer & (layout.lower < layout.upper)).tolist():
            if time.monotonic() > self._deadline:
                break
            room = max(layout.upper[j] - start[j], layout.lower[j] - start[j], key=abs)
            step = np.sign(room) * _NUDGE * min(abs(room), max(1, abs(start[j])))
            moved = self._claim.values(start + step * np.eye(1, len(start), j)[0])
            slopes[:, j] = (moved - self._at_start)[rows] / step
        missing = self._claim.lower[self._equations] - self._at_start[rows]
        if not np.isfinite(slopes).all() or not np.isfinite(missing).all():
            return lambda x: x
        inverse = np.linalg.pinv(slopes)

        def project(x: Vector) -> Vector:
            for _ in range(_PROJECTIONS):
                x = np.clip(
                    x + inverse @ (missing - slopes @ (x - start)), layout.lower, layout.upper
                )
            return np.where(layout.is_integer, start, x)

        return project

    def _misses(self, values: Vector) -> Vector:
        bodies = values[self._first :]
        nearest = np.clip(bodies, self._claim.lower, self._claim.upper)
        return np.abs(bodies - nearest) / np.maximum(1, np.abs(nearest))


def _shown(x: Vector) -> str:
    formatter = {"float_kind": "{:.4g}".format}
    return np.array2string(x, separator=", ", threshold=8, formatter=formatter)  # type: ignore[arg-type]
