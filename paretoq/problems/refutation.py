"""Trying a claim of convexity on sampled points. It can refute the claim, but never prove it.

Only feasible points count: a function may bend the wrong way where no solution can lie.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from paretoq.core.errors import Findings
from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.sizes import Sizes, from_bounds, natural_sizes
from paretoq.problems.variables import Layout

_POINTS = 200  # tried in each region, in search of feasible ones
_KEPT = 16
_PAIRS = 120
_PLAINLY = 1e-4  # of the values' spread
_HOLDS = 1e-8  # an equation's error, relative to its spread
_ROUNDINGS = 1e3
_WIDER = 30.0
_MAX_MEASURED = 200  # variables
_MAX_PROJECTED = 500
_PROJECTIONS = 50
_NUDGE = 1e-3
_EPSILON = float(np.finfo(float).eps)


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


def refute(
    claim: Claim, sizes: Sizes | None = None, precision: float = _EPSILON, effort: float = 1.0
) -> Refutation | None:
    """It tries the same points each time: with an `effort` below 1, that share of them."""
    with np.errstate(all="ignore"):
        sizes = sizes or _sizes(claim, effort)
        for i, (centre, radius) in enumerate(_regions(sizes)):
            trial = _Trial(claim, centre, radius, precision, effort / 2 if i else effort)
            if refutation := trial.run():
                return refutation
    return None


def _sizes(claim: Claim, effort: float) -> Sizes:
    def function(points: Matrix) -> Matrix:
        return from_bounds(np.array([claim.values(x) for x in points]), claim.lower, claim.upper)

    count = len(claim.layout.start)
    only = np.arange(count if count <= effort * _MAX_MEASURED else 0)
    return natural_sizes(function, claim.layout, only)


def _regions(sizes: Sizes) -> Iterator[tuple[Vector, Vector]]:
    """Centres and radii. Where the bounds are wide, it is not known which part matters."""
    layout = sizes.layout
    width, usual = layout.upper - layout.lower, np.maximum(1, np.abs(layout.start))
    whole = np.where(np.isfinite(width), width, sizes.radius)
    seen = set()
    for centre, radius in (
        (sizes.centre, sizes.radius),
        (layout.start, usual),
        (sizes.centre, _WIDER * sizes.radius),
        (sizes.centre, whole),
    ):
        if (key := layout.scattered_around(centre, radius, 2).tobytes()) not in seen:
            seen.add(key)
            yield centre, radius


class _Trial:
    """In one region. Each function is measured by how much it varies there."""

    def __init__(
        self, claim: Claim, centre: Vector, radius: Vector, precision: float, effort: float
    ) -> None:
        self._claim, self._layout, self._effort = claim, claim.layout, effort
        self._centre, self._radius = centre, radius
        self._points = claim.layout.scattered_around(centre, radius, self._share(_POINTS))
        self._rounding = _ROUNDINGS * precision
        self._at_centre = claim.values(centre)
        self._first = len(self._at_centre) - len(claim.lower)
        self._equations = np.flatnonzero(claim.lower == claim.upper)
        self._spread = np.zeros(len(claim.lower))
        if len(claim.lower):
            bodies = np.array([claim.values(x)[self._first :] for x in self._points[:5]])
            bodies[~np.isfinite(bodies)] = np.nan
            self._spread = np.nan_to_num(np.fmax.reduce(bodies) - np.fmin.reduce(bodies))

    def run(self) -> Refutation | None:
        feasible = self._feasible_points()
        if len(feasible) < 2:
            return None
        values = np.array([at_x for _, at_x in feasible])
        noise = _PLAINLY * np.ptp(values, axis=0) + self._rounding * np.abs(values).max(axis=0)
        noise += self._drift(feasible)
        for (a, at_a), (b, at_b) in islice(combinations(feasible, 2), self._share(_PAIRS)):
            between = self._claim.values((a + b) / 2)
            missed = np.flatnonzero(self._is_missed(between, _PLAINLY))
            bulging = np.flatnonzero(_exceeds(between - (at_a + at_b) / 2, noise)[: self._first])
            where = f"midway between the feasible points {shown(a)} and {shown(b)}"
            if missed.size:
                return Refutation(self._first + missed[0], f"is violated {where}")
            if bulging.size:
                return Refutation(bulging[0], f"is worse {where} than their average")
        return None

    def _share(self, count: int) -> int:
        return max(round(self._effort * count), 10)

    def _drift(self, feasible: list[tuple[Vector, Vector]]) -> Vector:
        """Equations may leave a function constant, but for the error with which they hold."""
        if not self._equations.size:
            return np.zeros(1)
        changes = np.abs(self._claim.values(self._points[1]) - feasible[0][1])
        return _HOLDS * np.nan_to_num(changes, posinf=0.0)

    def _feasible_points(self) -> list[tuple[Vector, Vector]]:
        centre, project = self._centre, self._projection()
        found: list[tuple[Vector, Vector]] = []
        for i, x in enumerate(self._points):
            # Every third point is drawn towards the centre, near which more may be feasible.
            share = 1.0 if i % 3 else 1 - i / len(self._points)
            x = centre + np.where(self._layout.is_integer, 0.0, share * (x - centre))
            values = self._claim.values(x := project(x))
            if np.isfinite(values).all() and not self._is_missed(values, _HOLDS).any():
                found.append((x, values))
            if len(found) == _KEPT:
                break
        return found

    def _projection(self) -> Callable[[Vector], Vector]:
        """Onto the bounds and the equations, which are affine if the claim is true."""
        layout, centre, rows = self._layout, self._centre, self._first + self._equations
        if not rows.size or len(centre) > self._share(_MAX_PROJECTED):
            return lambda x: x
        slopes = np.zeros((len(rows), len(centre)))
        for j in layout.free.tolist():
            room = max(layout.upper[j] - centre[j], layout.lower[j] - centre[j], key=abs)
            step = np.sign(room) * _NUDGE * min(abs(room), self._radius[j])
            moved = self._claim.values(centre + step * np.eye(1, len(centre), j)[0])
            slopes[:, j] = (moved - self._at_centre)[rows] / step
        missing = self._claim.lower[self._equations] - self._at_centre[rows]
        if not np.isfinite(slopes).all() or not np.isfinite(missing).all():
            return lambda x: x
        lengths = np.ptp(self._points, axis=0)
        units = np.abs(slopes * lengths).max(axis=1)
        units[units == 0] = 1.0
        inverse = lengths[:, None] * np.linalg.pinv(slopes * lengths / units[:, None]) / units

        def project(x: Vector) -> Vector:
            for _ in range(_PROJECTIONS):
                step = inverse @ (missing - slopes @ (x - centre))
                x = np.clip(x + step, layout.lower, layout.upper)
            return np.where(layout.is_integer, centre, x)

        return project

    def _is_missed(self, values: Vector, share: float) -> np.ndarray:
        """Per constraint, whether it is violated by more than this share of its spread."""
        bodies = values[self._first :]
        nearest = np.clip(bodies, self._claim.lower, self._claim.upper)
        allowed = share * self._spread + self._rounding * np.abs(nearest)
        return _exceeds(np.abs(bodies - nearest), allowed)


def _exceeds(amounts: Vector, allowed: Vector) -> np.ndarray:
    """Terms that cancel leave a few multiples of their last bit, which stand for 0."""
    is_residue = (amounts < 1e-9) & (np.frexp(amounts)[0] * 64 % 1 == 0)
    return (amounts > allowed) & ~is_residue


def shown(x: Vector) -> str:
    formatter = {"float_kind": "{:.4g}".format}
    return np.array2string(x, separator=", ", threshold=8, formatter=formatter)  # type: ignore[arg-type]
