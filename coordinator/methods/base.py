"""What a method is: a pure state machine from findings to subproblems.

A method does no I/O and has no clock or thread. It sees objective values only as y: all
minimized, and in units of the scale. Its lasting state is a function of the findings absorbed,
never of what it proposed. That one rule gives recovery (checkpoint, then the journal's tail) and
going on at a finer tolerance (the whole journal into a new instance). So `absorb` must take
findings in any order, also those that this instance did not ask for.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from paretoq.coordinator.methods.defaults import default_tolerance
from paretoq.coordinator.methods.tails import Tails
from paretoq.core.codec import Arrays
from paretoq.core.errors import InputError
from paretoq.core.subproblem import (
    RESOLUTION,
    Frame,
    Matrix,
    Outcome,
    OutcomeStatus,
    Subproblem,
    Vector,
)
from paretoq.study.options import MethodOptions
from paretoq.study.schema import Plan

_SHORTER = 0.8


@dataclass(frozen=True, eq=False)
class Finding:
    """An outcome as a method sees it. Retries are over: it is final, and never `cancelled`."""

    subproblem: Subproblem
    status: OutcomeStatus
    y: Vector | None = None
    """The feasible point found, if the status is `solved`."""
    normal: Vector | None = None
    """The multipliers on y, all ≥ 0: the weights of a weighted sum, μ for Pascoletti–Serafini."""
    offset: float = -np.inf
    """If the plan `has_cuts`, the cut normal·y' ≥ offset holds in this configuration."""
    bound: float = -np.inf
    """A lower bound on the scalarization's optimal value, if the solve was global."""
    message: str = ""
    outcome: Outcome | None = None
    """The same in f, for a method that moves its frame."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What a method is built from."""

    plan: Plan
    frame: Frame
    anchors: Matrix | None = None
    """Row i is the y that minimizes objective i. None if the method brought its own frame.

    The anchors also arrive as the first findings, each a weighted sum tagged {"anchor": i}. The
    weighted sums of the search for tails follow, and the useful ends are tagged {"useful": i}.
    With `box`, a front may lack anchors: this is then None, and their findings are `unbounded`.
    """
    tails: Tails | None = None
    """If the front has any. Unless the study gives a scale, it is that of the useful part."""

    @property
    def count(self) -> int:
        """The number of objectives."""
        return len(self.frame.scale)

    @property
    def options(self) -> MethodOptions:
        return self.plan.study.method

    @property
    def tolerance(self) -> float:
        """The error bound to reach: the study's, less what merging twin points may add."""
        if self.plan.is_exact:
            return RESOLUTION
        tolerance = self.options.tolerance or default_tolerance(self.plan.method, self.count)
        return tolerance - min(2 * RESOLUTION, tolerance / 10)

    def had_less_time(self, finding: Finding) -> bool:
        """Whether a shorter time limit than today's stopped it, so that it is worth repeating."""
        outcome, limit = finding.outcome, self.plan.study.limits.solve_seconds or np.inf
        return outcome is not None and outcome.is_stopped and outcome.seconds < _SHORTER * limit

    def from_user(self, values: Any) -> np.ndarray:
        """Objective values in the user's units and signs, as y."""
        return self.frame.to_y(np.asarray(values, float) * self.plan.signs)

    def to_user(self, y: np.ndarray) -> np.ndarray:
        return self.frame.to_f(y) * self.plan.signs

    def describe(self, y: Vector) -> str:
        """A place in objective space, for a message."""
        pairs = zip(self.plan.names, self.to_user(y), strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


@dataclass(frozen=True)
class Verdict:
    """How a study ends. The loop adds the error bound and its condition to the message."""

    status: Literal["converged", "limit_reached", "incomplete", "infeasible", "unbounded", "failed"]
    message: str


def describe_unbounded(plan: Plan, objective: int) -> str:
    """The start of a sentence, without its full stop."""
    side = "below" if plan.signs[objective] > 0 else "above"
    return f"The objective '{plan.names[objective]}' is unbounded {side}"


@dataclass(frozen=True)
class Report:
    """A method's part of the result. All values are in the user's units and signs."""

    points: dict[int, dict[str, Any]] | None = None
    """The subproblems whose points to return, with further fields. None: all non-dominated."""
    details: dict[str, Any] = field(default_factory=dict)
    """The result's `details`."""
    state: dict[str, Any] = field(default_factory=dict)
    """The method's state for `/state` and for plots, cut to a size that a page can show."""
    warnings: list[str] = field(default_factory=list)
    filtered: bool = False
    """The `points` are mutually non-dominated: return them all, in their order, twins included."""


class Method(ABC):
    version: ClassVar[int] = 1
    """Of the checkpoint's layout. A checkpoint of another version is rebuilt from the journal."""
    takes_evaluations: ClassVar[bool] = False
    """It also absorbs the points that solves come across on their way, as findings of their own."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @classmethod
    def for_plan(cls, plan: Plan) -> type["Method"]:
        """The class that runs this plan, if the method has several."""
        return cls

    @classmethod
    def own_frame(cls, plan: Plan) -> Frame | None:
        """A frame that follows from the study alone. If there is one, no anchors are solved."""
        return None

    def frame(self) -> Frame | None:
        """The frame of the subproblems proposed now, and of the engine's tolerances.

        A method that learns its scale from its findings overrides this, with None while it has no
        scale, and with the same object for as long as it can: each move filters all points again.
        """
        return self.setting.frame

    @abstractmethod
    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        """At most `slots` subproblems that are worth solving besides those in flight.

        A proposal may never be sent, and one in flight may vanish without a finding.
        """

    @abstractmethod
    def absorb(self, finding: Finding) -> None:
        """Update the bounds. A `failed` finding leaves its region open, and is not asked again."""

    def take_point(self, finding: Finding) -> None:
        """A feasible point that proves no bound. A method need not have a use for it."""
        return None

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        """The ids of subproblems in flight that can no longer add anything."""
        return []

    @abstractmethod
    def verdict(self) -> Verdict | None:
        """None while anything is left to solve. Called after every finding: keep it cheap."""

    def error_bound(self) -> float | None:
        """The true bound in units of `scale`, if there is one. Called after every finding."""
        return None

    def solves_left(self, done: int) -> float | None:
        """About how many more solves it needs after so many, restarts included.

        With None, the estimate of the time left goes by how the error bound has fallen.
        """
        return None

    def scale(self) -> Vector:
        """The unit of the error bound per objective, in the user's units."""
        return self.setting.frame.scale

    def tails(self) -> Tails | None:
        return self.setting.tails

    def guarantee(self) -> Literal["global", "local", "none"]:
        """A method whose bound needs more than global solves overrides this."""
        return "global" if self.setting.plan.is_global else "local"

    def has_met_local_minima(self) -> bool:
        """Whether its findings show that some solve was not global."""
        return False

    def refine(self, points: Matrix) -> None:
        """Take a user's request for more points around these."""
        raise InputError(f"the {self.setting.plan.method} method cannot refine around points")

    @abstractmethod
    def report(self, in_flight: Collection[Subproblem]) -> Report:
        """The state may show what is being solved. Nothing else may depend on that."""

    @abstractmethod
    def checkpoint(self) -> Arrays:
        """The lasting state as plain arrays."""

    @abstractmethod
    def restore(self, arrays: Arrays) -> None:
        """Take up a checkpoint in a new instance with the same setting."""
