"""The problem with all candidate beams together, which no set of them can beat.

A set's plan is one of that problem's too, with no fluence in the other beams. So that problem's
cuts hold for every set, tried or not. Its points are never returned.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from paretoq.coordinator.methods.configurations.coverage import FAR, allowances, upper_corners
from paretoq.coordinator.methods.configurations.front import Front
from paretoq.coordinator.methods.configurations.outer_bounds import Polyhedra
from paretoq.coordinator.methods.configurations.phase import Context
from paretoq.coordinator.methods.configurations.solves import Cuts, Solve
from paretoq.core import codec
from paretoq.core.geometry.lp import Inner
from paretoq.core.subproblem import Frame, Outcome, Subproblem, Vector, WeightedSum
from paretoq.study.schema import Plan

ROLE = "all beams"
MOST_SOLVES = 12
"""For each objective."""

_SAME = 1e-3  # weights this close are not solved again
_WIDENING = 1.15  # of the distance within which mixtures are tried to cover the cuts


class AllBeams:
    def __init__(self, plan: Plan) -> None:
        self._configuration, self._count = tuple(plan.angles), len(plan.names)
        self._history: list[tuple[Subproblem, Outcome]] = []
        self._solves: list[Solve] = []

    def absorb(self, subproblem: Subproblem, outcome: Outcome) -> None:
        self._history.append((subproblem, replace(outcome, solution=None)))
        fields = {"objective": subproblem.tag["number"], "place": subproblem.tag["weights"]}
        self._solves.append(Solve.of(subproblem, outcome, owner=0, role="gap", **fields))

    def checkpoint(self) -> np.ndarray:
        return codec.to_array(self._history)

    def restore(self, array: np.ndarray) -> None:
        for subproblem, outcome in codec.from_array(array):
            self.absorb(subproblem, outcome)

    def first(self, context: Context) -> list[Subproblem]:
        """What is missing of each objective alone and of their middle, which give a first bound."""
        known, axes = {solve.objective for solve in self._solves}, np.eye(self._count)
        weights = [*axes, *[axes.mean(axis=0)] * (self._count > 1)]
        return [self._subproblem(context, k, w) for k, w in enumerate(weights) if k not in known]

    def next(self, context: Context, points: list[Solve]) -> Subproblem | None:
        """A weighted sum at the widest gap, until the cuts there are as good as exact."""
        frame = context.frame
        if len(self._solves) >= MOST_SOLVES * self._count or not (
            found := self._gap(context, points)
        ):
            return None
        own = Cuts.of(self._solves, frame).points
        gap = Inner(own).gap(np.minimum(found[1], own.max(axis=0) + 1))
        tried = np.array([solve.place for solve in self._solves]) * frame.scale
        tried /= tried.sum(axis=1, keepdims=True)
        is_new = np.abs(tried - gap.weights).max(axis=1).min() > _SAME
        if gap.size <= context.setting.tolerance / 2 or not is_new:
            return None
        return self._subproblem(context, len(self._solves), gap.weights)

    def error_bound(self, context: Context, points: list[Solve]) -> float | None:
        """Of these points against every set. None until each objective alone is solved."""
        if (found := self._gap(context, points)) is None:
            return None
        if self._count > 2:
            return self._of_mixtures(context, points, max(found[0], 0.0))
        return max(found[0], 0.0)

    def _floors(self, frame: Frame) -> Vector | None:
        cuts = Cuts.of(self._solves, frame)
        floors = np.where(cuts.normals == 1, cuts.offsets[:, None], -np.inf)
        least = floors.max(axis=0, initial=-np.inf)
        return least if np.isfinite(least).all() else None

    def _gap(self, context: Context, points: list[Solve]) -> tuple[float, Vector] | None:
        """The widest that single points leave, and its place."""
        frame = context.frame
        if not points or self._floors(frame) is None:
            return None
        cuts = Cuts.of(self._solves, frame)
        corners = upper_corners(frame.to_y(np.array([solve.f for solve in points])))
        gaps = allowances(corners, cuts.normals, cuts.offsets, context.setting).min(axis=0)
        widest = gaps.argmax()
        return float(gaps[widest]), np.minimum(corners[widest] - gaps[widest], FAR)

    def _of_mixtures(self, context: Context, points: list[Solve], most: float) -> float:
        """As the study's own bound is meant with more than two objectives: within one set."""
        frame, front = context.frame, Front(np.zeros(self._count))
        for solve in points:
            assert solve.f is not None
            front.add(frame.to_y(solve.f), solve)
        floors = self._floors(frame)
        assert floors is not None
        within = max((front.points.min(axis=0) - floors).max(), context.setting.tolerance)
        while (within := _WIDENING * within) < most:
            outer = Polyhedra({0: floors}, front, frame, within)
            for solve in self._solves:
                if solve.f is not None:
                    outer.add(solve, set())
            if (target := next(outer.targets(), None)) is None:
                return min(max(outer.bound(), 0.0), most)
            within = target.gap
        return most

    def _subproblem(self, context: Context, number: int, weights: Vector) -> Subproblem:
        """Only its cut counts, so it needs no second stage."""
        per_unit = weights / context.frame.scale
        working = per_unit * context.working.scale
        tag: dict[str, Any] = {"role": ROLE, "number": number, "weights": per_unit}
        return Subproblem(WeightedSum(working / working.sum()), self._configuration, tag, False)


def unsent(wanted: list[Subproblem], in_flight: Collection[Subproblem]) -> list[Subproblem]:
    flying = {each.tag["number"] for each in in_flight if each.tag["role"] == ROLE}
    return [each for each in wanted if each.tag["number"] not in flying]
