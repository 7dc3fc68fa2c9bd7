"""The true values of a Python model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from paretoq.core.subproblem import FEASIBILITY
from paretoq.problems.evaluation import Evaluation, Evaluator, miss
from paretoq.problems.python.opened import OpenedModel
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.python.units import ModelUnits, units_of

_ROUNDING = 1e-13


class PythonEvaluator(Evaluator):
    def __init__(self, problem: PythonProblem) -> None:
        self._stored = problem.stored
        self._model = OpenedModel(problem)

    @cached_property
    def units(self) -> ModelUnits:
        return units_of(self._model)

    def evaluate(self, x: Mapping[str, Any], configuration: Any = None) -> Evaluation:
        model, layout = self._model, self._model.layout
        flat = layout.flat(self._stored(x))
        f, bodies = model.evaluate(np.clip(flat, layout.lower, layout.upper))
        worst, limits = 0.0, (model.constraint_lower, model.constraint_upper)
        if miss(flat, layout.lower, layout.upper):
            worst = miss(flat, layout.lower, layout.upper, self.units.variables)
        if miss(bodies, *limits):
            # With integers alone, there is no allowance but for rounding.
            strictness = FEASIBILITY / _ROUNDING if layout.is_integer.all() else 1.0
            worst = max(worst, strictness * miss(bodies, *limits, self.units.constraints))
        return Evaluation(f, worst)
