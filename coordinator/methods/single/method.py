"""The optimum of one objective, as a state machine."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from paretoq.coordinator.methods.anchor_rules import PayoffTable, SolveRecord, anchor_restarts
from paretoq.coordinator.methods.base import (
    Finding,
    Method,
    Report,
    Setting,
    Verdict,
    describe_unbounded,
)
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import RESOLUTION, Frame, Outcome, Subproblem, Vector, WeightedSum
from paretoq.study.schema import Plan

TRIES = 4


class Single(Method):
    """Minimizes the only objective. The error bound is the duality gap, relative to the optimum.

    The first solve has no scale. If its gap is too wide, it is repeated in the scale of its value.

    Options: `tolerance`.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._history: list[tuple[Subproblem, Outcome]] = []
        self._solves: list[SolveRecord] = []
        self._frame: Frame | None = None

    @classmethod
    def own_frame(cls, plan: Plan) -> Frame:
        """Findings are taken in f."""
        return Frame(np.zeros(1), np.ones(1))

    def frame(self) -> Frame | None:
        return self._frame

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        if in_flight or self.verdict() is not None:
            return []
        asked = Subproblem(WeightedSum(np.ones(1)), polish=False)
        if (best := self._best) is None:
            return [replace(asked, restarts=anchor_restarts(self.setting.plan, 1))]
        unit = self.setting.options.scale or [max(abs(self._value), self._gap)]
        frame = Frame(np.array([self._value]), np.array(unit))
        return [replace(asked, restarts=0, neighbour=best.id, frame=frame)]

    def absorb(self, finding: Finding) -> None:
        assert finding.outcome is not None
        self._history.append((finding.subproblem, replace(finding.outcome, solution=None)))
        self._solves.append(SolveRecord.of(finding.subproblem, finding.outcome))
        if self._best is not None:
            self._frame = Frame(np.array([self._value]), self._unit())

    def verdict(self) -> Verdict | None:
        plan, statuses = self.setting.plan, [solve.status for solve in self._solves]
        if "unbounded" in statuses:
            return Verdict("unbounded", f"{describe_unbounded(plan, 0)}.")
        if self._best is None:
            return self._without_point(self._solves[-1]) if statuses else None
        is_spent = len(statuses) >= TRIES or set(statuses) != {"solved"}
        is_within = self._gap <= self.setting.tolerance * self.scale()[0]
        if not is_spent and (not is_within or self._may_hide_its_value()):
            return None
        found = f"{plan.names[0]} = {self._value * plan.signs[0] + 0.0:.6g}"
        if is_within:
            what = "optimum" if plan.is_global else "best value found"
            return Verdict("converged", f"The {what} is {found}.")
        return Verdict("limit_reached", f"The solves did not close the gap at {found}.")

    def error_bound(self) -> float | None:
        if self._best is None or any(solve.status == "unbounded" for solve in self._solves):
            return None
        return self._gap / float(self.scale()[0])

    def scale(self) -> Vector:
        return (self._frame or self.setting.frame).scale

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        return Report({} if self._best is None else {self._best.id: {}}, filtered=True)

    def checkpoint(self) -> Arrays:
        return {"history": codec.to_array(self._history)}

    def restore(self, arrays: Arrays) -> None:
        for subproblem, outcome in codec.from_array(arrays["history"]):
            self.absorb(Finding(subproblem, outcome.status, outcome=outcome))

    @property
    def _best(self) -> SolveRecord | None:
        solved = [solve for solve in self._solves if solve.f is not None]
        return min(solved, key=_value, default=None)

    @property
    def _value(self) -> float:
        assert self._best is not None
        return _value(self._best)

    @property
    def _gap(self) -> float:
        """From the best point down to the best lower bound."""
        solved = [solve for solve in self._solves if solve.f is not None]
        floor = max(_value(s) - (np.inf if s.normal is None else s.own_gap) for s in solved)
        return max(self._value - floor, 0.0)

    @property
    def _may_be_zero(self) -> bool:
        return abs(self._value) <= 2 * self._gap < np.inf

    def _may_hide_its_value(self) -> bool:
        """Whether the optimum looks like 0 only because the gap is wide."""
        return self.setting.options.scale is None and self._may_be_zero and self._gap > RESOLUTION

    def _unit(self) -> Vector:
        """The optimum's size. For an optimum of about 0, how much the objective varies there."""
        if self.setting.options.scale is not None:
            return np.array(self.setting.options.scale)
        first = next(solve for solve in self._solves if solve.f is not None)
        size = abs(self._value)
        variation = np.ones(1) if first.normal is None else PayoffTable([first]).frame().scale
        is_tiny = size < RESOLUTION * min(variation[0], 1.0)
        return variation if self._may_be_zero or is_tiny or not size else np.array([size])

    def _without_point(self, solve: SolveRecord) -> Verdict:
        if solve.status != "infeasible":
            name = self.setting.plan.names[0]
            return Verdict("failed", f"Optimizing '{name}' failed. The last cause: {solve.message}")
        if self.setting.plan.is_global:
            return Verdict("infeasible", f"The problem is infeasible: {solve.message}.")
        return Verdict(
            "infeasible",
            f"No feasible point was found from any start: {solve.message}. "
            "The problem is not known to be convex, so this is no proof.",
        )


def _value(solve: SolveRecord) -> float:
    assert solve.f is not None
    return float(solve.f[0])
