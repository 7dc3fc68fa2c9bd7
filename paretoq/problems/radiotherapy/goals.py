"""A plan's table of goals: its constraints, its thresholds, and what the study wants reported."""

import math
from dataclasses import dataclass
from typing import Any

from paretoq.core.subproblem import FEASIBILITY
from paretoq.problems.base import Objective, Threshold
from paretoq.problems.evaluation import miss
from paretoq.problems.radiotherapy.expressions import (
    DoseSum,
    has_comparison,
    parse_constraints,
    parse_objective,
)
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Goal:
    """lower ≤ figure ≤ upper. With neither bound, it is only a figure to report."""

    text: str
    figure: DoseSum
    lower: float = -math.inf
    upper: float = math.inf
    label: str | None = None

    def row(self, value: float) -> dict[str, Any]:
        """A limit on `D` or `V` has to be met exactly, and any other as a constraint has."""
        is_exact = self.figure.has_dose_volume and self.lower < self.upper
        allowed = _ROUNDING if is_exact else FEASIBILITY
        is_goal = math.isfinite(self.lower) or math.isfinite(self.upper)
        return {
            "goal": self.text,
            "value": value if math.isfinite(value) else None,
            "unit": self.figure.unit or None,
            "met": miss(value, self.lower, self.upper) <= allowed if is_goal else None,
        } | ({"label": self.label} if self.label else {})


def goals_of(problem: RadiotherapyProblem) -> list[Goal]:
    """Of a problem that has passed its checks. One that is stated twice is listed once."""
    goals = [goal for text in problem.constraints for goal in parse_goals(text)]
    goals += [goal for objective in problem.objectives for goal in _of_thresholds(objective)]
    goals += [goal for text in problem.report or () for goal in parse_goals(text)]
    return list({goal.text: goal for goal in goals}.values())


def parse_goals(text: str) -> list[Goal]:
    """A figure, or one goal for each comparison. Raises ExpressionError."""
    if not has_comparison(text):
        return [Goal(" ".join(text.split()), parse_objective(text, "figure"))]
    return [Goal(c.text, *c.as_written()) for c in parse_constraints(text)]


def _of_thresholds(objective: Objective) -> list[Goal]:
    figure, goals = parse_objective(objective.expression), []
    for given, limit in zip(objective.thresholds or (), objective.threshold_values, strict=True):
        if limit is not None:
            sign, bounds = ("<=", (-math.inf, limit))
            if objective.sign < 0:
                sign, bounds = (">=", (limit, math.inf))
            text = f"{' '.join(objective.expression.split())} {sign} {limit:.10g}"
            label = given.label if isinstance(given, Threshold) else None
            goals.append(Goal(text, figure, *bounds, label))
    return goals
