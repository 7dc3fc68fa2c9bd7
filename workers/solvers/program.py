"""Every scalarization in one form, which is all that a solver has to know.

minimize    cost·y + t          (t only if there are `steps`)
subject to  rows·y − steps·t ≤ limits,   y = (f(v) − origin) / scale,   v feasible
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from paretoq.core.subproblem import (
    FEASIBILITY,
    EpsilonConstraint,
    Frame,
    Lexicographic,
    Matrix,
    PascolettiSerafini,
    Scalarization,
    Vector,
    WeightedSum,
)
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import feasible_f

Status = Literal["optimal", "stopped", "infeasible", "failed"]

_ROUNDING = 1e-9  # a direction this near a face of the cone lies in it
_EXCESS_PENALTY = 10.0


@dataclass(frozen=True, eq=False)
class Program:
    frame: Frame
    cost: Vector
    rows: Matrix
    limits: Vector
    steps: Vector | None = None

    @classmethod
    def of(cls, scalarization: Scalarization, frame: Frame) -> "Program":
        """The program of a scalarization; of its first stage, if it is lexicographic."""
        axes = np.eye(len(frame.scale))
        free = cls(frame, np.zeros(len(axes)), axes[:0], np.empty(0))
        match scalarization:
            case WeightedSum(weights, upper):
                return replace(free, cost=weights).under(upper)
            case EpsilonConstraint(objective, upper):
                return replace(free, cost=axes[objective]).under(upper)
            case PascolettiSerafini(point, direction, cone, upper):
                rows = axes if cone is None else cone
                steps = rows @ direction
                steps[np.abs(steps) < _ROUNDING * (np.abs(rows) @ np.abs(direction))] = 0.0
                return cls(frame, free.cost, rows, rows @ point, steps).under(upper)
            case Lexicographic(first, _):
                return replace(free, cost=first)
            case _:
                raise ValueError(f"a {type(scalarization).__name__} is not solved")

    @classmethod
    def minimax(cls, count: int) -> "Program":
        """Minimize the greatest of so many objectives."""
        zeros, ones = np.zeros(count), np.ones(count)
        asked = WeightedSum(ones) if count == 1 else PascolettiSerafini(zeros, ones)
        return cls.of(asked, unit_frame(count))

    def under(self, upper: Vector | None) -> "Program":
        """The same with y ≤ upper, wherever that is finite."""
        if upper is None:
            return self
        bounded = np.isfinite(upper)
        steps = None if self.steps is None else np.append(self.steps, np.zeros(bounded.sum()))
        rows = np.vstack([self.rows, np.eye(len(upper))[bounded]])
        return replace(self, rows=rows, limits=np.append(self.limits, upper[bounded]), steps=steps)

    @cached_property
    def hard(self) -> np.ndarray:
        """The rows that no t can satisfy, which may make the program infeasible."""
        return np.ones(len(self.limits), bool) if self.steps is None else self.steps <= 0

    def step(self, y: Vector) -> float:
        """The least t that suits y."""
        if self.steps is None:
            return 0.0
        rows, limits = self._per_step
        return float((rows @ y - limits).max())

    @cached_property
    def _per_step(self) -> tuple[Matrix, Vector]:
        assert self.steps is not None
        soft = ~self.hard
        return self.rows[soft] / self.steps[soft, None], self.limits[soft] / self.steps[soft]

    def slack(self, y: Vector) -> Vector:
        """Of each row, at the least t."""
        slack = self.limits - self.rows @ y
        return slack if self.steps is None else slack + self.steps * self.step(y)

    def row_multipliers(self, normal: Vector) -> Vector:
        """About those with which the rows add up to this normal."""
        return np.maximum(np.linalg.lstsq(self.rows.T, normal)[0], 0.0)

    def value(self, y: Vector) -> float:
        return float(self.cost @ y) + self.step(y)

    def merits(self, y: Matrix) -> Vector:
        """For each row, how well it would do as a start: its value, and more if it misses a row."""
        excess = y @ self.rows[self.hard].T - self.limits[self.hard]
        merits = y @ self.cost + _EXCESS_PENALTY * excess.max(axis=1, initial=0.0)
        if self.steps is None:
            return merits
        rows, limits = self._per_step
        return merits + (y @ rows.T - limits).max(axis=1)

    def without_cost(self) -> "Program":
        """Any feasible point is optimal."""
        return Program(self.frame, 0 * self.cost, self.rows[self.hard], self.limits[self.hard])

    def feasible_f(self, model: Model, v: Vector) -> Vector | None:
        """The true f at v, if v is feasible for the model and meets the rows."""
        f = feasible_f(model, v)
        return f if f is not None and all(self.slack(self.frame.to_y(f)) >= -FEASIBILITY) else None


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solver starts or ends. Multipliers are signed as in cost + multipliers·constraints.

    Their keys: `lower` and `upper` for v's bounds, `constraints` for the model's, and `rows`;
    and for a model with kinks, `voxels` and their `shares`.
    """

    v: Vector
    multipliers: dict[str, Vector] = field(default_factory=dict)
    status: Status = "failed"
    """`infeasible` is only a suspicion, strong enough not to try another start."""
    message: str = ""
    sensitivity: Callable[[], Vector | None] | None = None
    """The solver's own way to `optimality.sensitivity`, if it has one."""
    is_stuck: Callable[[int, Vector], bool] | None = None
    """Of a start. A solver may ask this with each iteration's number and v, and stop if so."""
    is_wary: bool = False
    """Of a start. No iterate should miss the constraints and rows by much more than it does."""


@dataclass(frozen=True)
class Controls:
    """What steers one solve from outside."""

    options: dict[str, Any]
    should_stop: Callable[[], bool]


Minimize = Callable[[Model, Program, Iterate], Iterate]
"""A local solver under its `Controls`."""


def unit_frame(count: int) -> Frame:
    return Frame(np.zeros(count), np.ones(count))


def combine(weights: Vector, gradients: Matrix) -> Vector:
    """weights @ gradients, where an objective without weight may have an infinite gradient."""
    used = weights != 0
    return weights[used] @ gradients[used]


def amplified(multipliers: dict[str, Vector], factor: float) -> dict[str, Vector]:
    """An `Iterate`'s, for a cost that is so many times as large."""
    names = "lower", "upper", "constraints", "rows"
    return multipliers | {name: factor * multipliers[name] for name in names}
