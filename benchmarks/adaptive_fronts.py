"""Curves of two objectives, solved globally by brute force, as stand-ins for a worker."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import (
    Frame,
    Lexicographic,
    Matrix,
    Outcome,
    PascolettiSerafini,
    Subproblem,
    Vector,
    WeightedSum,
)

_SAMPLES = 2001
_ZOOMS = 3
_ACTIVE = 1e-6
_HARD = 1e-9  # the rate of a row that the direction does not relax
_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Arc:
    """The feasible outcomes are `image`(s) for s in [0, 1]."""

    image: Callable[[Vector], tuple[Vector, Vector]]

    def __call__(self, subproblem: Subproblem) -> Outcome:
        frame = subproblem.frame or Frame(np.zeros(2), np.ones(2))
        match subproblem.scalarization:
            case WeightedSum(weights, None) | Lexicographic(weights, _):
                rows, limits = weights[None], np.zeros(1)
            case PascolettiSerafini(point, direction, cone, None):
                rows = np.eye(2) if cone is None else cone
                rows = rows / np.maximum(rows @ direction, _HARD)[:, None]
                limits = rows @ point
            case other:
                raise NotImplementedError(f"no brute force for {other}")
        s = np.linspace(0, 1, _SAMPLES)
        for _ in range(_ZOOMS):
            values = frame.to_y(self.at(s)) @ rows.T - limits
            best = values.max(axis=1).argmin()
            found, value = s[best], values[best]
            s = np.linspace(s[max(best - 1, 0)], s[min(best + 1, _SAMPLES - 1)], _SAMPLES)
        nearby = np.clip(found + _DIFFERENCE * np.array([-1, 0, 1]), 0, 1)
        before, f, after = self.at(nearby)
        normal = rows[value.argmax()]
        if len(rows) == 2 and np.all(value.max() - value < _ACTIVE * np.abs(rows).sum(axis=1)):
            normal = ((after - before) / frame.scale)[::-1] * [1, -1]
            normal /= normal @ direction
        return Outcome("solved", f, normal / frame.scale, 0.0, value.max(), np.zeros(2), np.ones(2))

    def at(self, s: Vector) -> Matrix:
        return np.column_stack(self.image(s))

    def front(self, size: int = 20_001) -> Matrix:
        """A dense sample of the non-dominated part, by rising first objective."""
        f = self.at(np.linspace(0, 1, size))
        f = f[np.lexsort(f.T[::-1])]
        return f[f[:, 1] <= np.minimum.accumulate(f[:, 1])]


def _first_problem(s: Vector) -> tuple[Vector, Vector]:
    x = 2 - np.sqrt(2.5) * s
    return np.sqrt(1 + x**2), x**2 - 4 * x + 5


def _tanaka(s: Vector) -> tuple[Vector, Vector]:
    """The wavy arc, as far as it lies in the disc."""
    rim = 0.0401
    angle = rim + (np.pi / 2 - 2 * rim) * s
    radius = np.sqrt(1 + 0.1 * np.cos(16 * angle))
    return radius * np.sin(angle), radius * np.cos(angle)


SMOOTH = {
    "equidistant": Arc(_first_problem),
    "van-veldhuizen": Arc(lambda s: (1 - np.exp(-4 * s**2), 1 - np.exp(-4 * (1 - s) ** 2))),
    "circle": Arc(lambda s: (-np.cos(s * np.pi / 2), -np.sin(s * np.pi / 2))),
    "concave": Arc(lambda s: (s, 1 - s**2)),
    "knee": Arc(lambda s: (50**s, 50**-s)),
    "wave": Arc(lambda s: (s, 1 - s + 0.06 * np.sin(4 * np.pi * s))),
}
BROKEN = {
    "tanaka": Arc(_tanaka),
    "zdt3": Arc(lambda s: (s**2, 1 - s - s**2 * np.sin(10 * np.pi * s**2))),
    "corner": Arc(lambda s: (s, np.maximum(1 - 8 * s, (1 - s) / 8))),
}
