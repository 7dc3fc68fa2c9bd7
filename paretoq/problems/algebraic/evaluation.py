"""The true values of a problem in formulas."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from paretoq.core.subproblem import FEASIBILITY
from paretoq.problems.algebraic.enumeration import hold_exactly
from paretoq.problems.algebraic.expressions.magnitudes import rounding_errors
from paretoq.problems.algebraic.expressions.terms import evaluate
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.algebraic.program import TermUnits, compile_problem
from paretoq.problems.evaluation import Evaluation, Evaluator, miss

_ROUNDING_OF_ONE = 16 * np.finfo(float).eps
_ROUNDINGS = 10  # a solver's answer may be off by so many rounding errors


class AlgebraicEvaluator(Evaluator):
    def __init__(self, problem: AlgebraicProblem) -> None:
        self._program = compile_problem(problem)
        self._stored = problem.stored
        self._signs = np.array([objective.sign for objective in problem.objectives])
        self._exact = self._program.on_integers() if problem.integers else []

    @cached_property
    def units(self) -> TermUnits:
        return TermUnits(self._program)

    def evaluate(self, x: Mapping[str, Any], configuration: Any = None) -> Evaluation:
        program, x = self._program, self._stored(x)
        values = evaluate(program.roots, x)
        f, bodies = values[: len(self._signs)], values[len(self._signs) :]
        limited = [(u.term, x[u.name], u.lower, u.upper) for u in program.unknowns]
        limited += [
            (r.term, v, r.lower, r.upper) for v, r in zip(bodies, program.rows, strict=True)
        ]
        worst = 0.0
        for term, value, lower, upper in limited:
            if miss(value, lower, upper):
                errors = rounding_errors([term], x, np.inf)
                unit = np.minimum(self.units.of(term), np.maximum(1.0, errors / _ROUNDING_OF_ONE))
                room = _ROUNDINGS * errors
                worst = max(worst, miss(value, lower - room, upper + room, unit))
        if self._exact and not hold_exactly(self._exact, x):
            worst = max(worst, 2 * FEASIBILITY)
        return Evaluation(np.hstack(f) * self._signs + 0.0, worst)
