"""The adapter for pymoo's problems, and the only module that imports pymoo."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer

from paretoq.core.errors import InputError


def describe(problem: Problem) -> dict[str, Any]:
    """The arguments for a `Model` that stands for this problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a pymoo problem, not {type(problem).__name__}")
    evaluator = _Evaluator(problem)
    arguments = {
        "objectives": evaluator.objectives,
        "variables": _variables(problem),
        "vectorized": True,
    }
    if problem.n_ieq_constr or problem.n_eq_constr:
        lower = [-np.inf] * problem.n_ieq_constr + [0.0] * problem.n_eq_constr
        arguments |= {
            "constraints": evaluator.constraints,
            "constraint_lower": lower,
            "constraint_upper": 0.0,
        }
    return arguments


def _variables(problem: Problem) -> list[dict[str, Any]]:
    if named := getattr(problem, "vars", None):
        return [{"name": name, **_domain(variable)} for name, variable in named.items()]
    kinds = {"b": "binary", "i": "integer", "u": "integer"}
    kind = kinds.get(np.dtype(problem.vtype or float).kind, "continuous")
    bounds = {"lower": problem.xl, "upper": problem.xu}
    return [{"name": "x", "size": problem.n_var, "type": kind, **bounds}]


def _domain(variable: Any) -> dict[str, Any]:
    """A choice becomes the index of its option."""
    if isinstance(variable, Binary):
        return {"type": "binary"}
    if isinstance(variable, Choice):
        return {"type": "integer", "lower": 0, "upper": len(variable.options) - 1}
    lower, upper = variable.bounds
    kind = "integer" if isinstance(variable, Integer) else "continuous"
    return {"type": kind, "lower": lower, "upper": upper}


class _Evaluator:
    """pymoo computes objectives and constraints together, so the latter are kept for their call."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._kept: tuple[bytes, np.ndarray] | None = None

    def objectives(self, points: np.ndarray) -> np.ndarray:
        key = points.tobytes()
        values = self._problem.evaluate(self._native(points), return_values_of=["F", "G", "H"])
        self._kept = key, np.hstack(values[1:])
        return values[0]

    def constraints(self, points: np.ndarray) -> np.ndarray:
        if self._kept is None or self._kept[0] != points.tobytes():
            self.objectives(points)
        assert self._kept is not None
        return self._kept[1]

    def _native(self, points: np.ndarray) -> np.ndarray:
        named = getattr(self._problem, "vars", None)
        if not named:
            return points.astype(self._problem.vtype or float)
        return np.array(
            [
                {name: _native(named[name], value) for name, value in zip(named, x, strict=True)}
                for x in points
            ]
        )


def _native(variable: Any, value: float) -> Any:
    if isinstance(variable, Choice):
        return variable.options[int(value)]
    return variable.vtype(value)
