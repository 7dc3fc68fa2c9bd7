"""A problem whose Python model is CVXPY's. It needs no probing, since its rules prove convexity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.errors import Findings, ModelError
from paretoq.core.subproblem import RESOLUTION
from paretoq.problems.evaluation import Evaluation, Evaluator
from paretoq.problems.python.loading import load_model
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.variables import Layout, check_variables


class OpenedForm(Evaluator):
    """Raises ModelError if the model may not run here, or is not the one that was checked."""

    def __init__(self, problem: PythonProblem) -> None:
        assert problem.outputs is not None, "the problem has not been checked"
        form: Any = getattr(load_model(problem), "form", None)
        self.form: Any = form
        then = np.array(problem.outputs.samples, float)
        now = np.array(self.form.fingerprint() if self.form else [], float)
        if now.shape != then.shape or not np.allclose(now, then, RESOLUTION, 0.0):
            raise ModelError(
                "the model has other numbers here than when the study was checked; "
                "has its code or its data changed?"
            )
        self.layout = Layout(check_variables(problem.variables, Findings()) or [])
        self.chosen = [self.form.names.index(each.expression) for each in problem.objectives]
        self._stored = problem.stored

    def values(self, x: np.ndarray) -> np.ndarray:
        """Of the study's objectives, in the user's signs."""
        return np.array([self.form.value(index, x) for index in self.chosen])

    def evaluate(self, x: Mapping[str, Any], configuration: Any = None) -> Evaluation:
        flat = self.layout.flat(self._stored(x))
        return Evaluation(self.values(flat), self.form.violation(flat))
