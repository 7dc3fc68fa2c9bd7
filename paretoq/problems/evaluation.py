"""The true objective values of any solution, by NumPy alone and apart from the solvers' models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.core.units import TermUnits
from paretoq.problems.algebraic.expressions.magnitudes import rounding_errors
from paretoq.problems.algebraic.expressions.terms import evaluate, variables_in
from paretoq.problems.algebraic.program import compile_problem
from paretoq.problems.base import AlgebraicProblem, Problem, PythonProblem, RadiotherapyProblem
from paretoq.problems.configurations import hold_exactly
from paretoq.problems.python.opened import OpenedModel
from paretoq.problems.python.units import ModelUnits, units_of
from paretoq.problems.radiotherapy.cases.case import Angles, Beam
from paretoq.problems.radiotherapy.cases.slices import Slice, dose_slice
from paretoq.problems.radiotherapy.cases.smoothness import roughness
from paretoq.problems.radiotherapy.cases.statistics import figures, total_dose
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.expressions import (
    DoseSum,
    Term,
    parse_dose_constraint,
    parse_dose_objective,
)

_KEPT_BEAMS = 32
_ROUNDING = 1e-13
_ROUNDING_OF_ONE = 16 * np.finfo(float).eps
_ROUNDINGS = 10  # a solver's answer may be off by so many rounding errors


@dataclass(frozen=True, eq=False)
class Evaluation:
    f: Vector
    """In the user's units and signs."""
    violation: float
    """The most that a bound or a constraint is missed by, relative to the bound or its unit."""
    structures: dict[str, Any] | None = None


class AlgebraicEvaluator:
    def __init__(self, problem: AlgebraicProblem) -> None:
        self._program = compile_problem(problem)
        self._signs = np.array([objective.sign for objective in problem.objectives])
        integers = {unknown.name for unknown in self._program.unknowns if unknown.integer}
        self._exact = [
            r for r in self._program.rows if integers and variables_in(r.term) <= integers
        ]

    @cached_property
    def units(self) -> TermUnits:
        return TermUnits(self._program)

    def evaluate(self, x: Mapping[str, Any], configuration: Any = None) -> Evaluation:
        program = self._program
        values = evaluate(program.roots, x)
        f, bodies = values[: len(self._signs)], values[len(self._signs) :]
        limited = [(u.term, x[u.name], u.lower, u.upper) for u in program.unknowns]
        limited += [
            (r.term, v, r.lower, r.upper) for v, r in zip(bodies, program.rows, strict=True)
        ]
        worst = 0.0
        for term, value, lower, upper in limited:
            if _miss(value, lower, upper):
                errors = rounding_errors([term], x, np.inf)
                unit = np.minimum(self.units.of(term), np.maximum(1.0, errors / _ROUNDING_OF_ONE))
                room = _ROUNDINGS * errors
                worst = max(worst, _miss(value, lower - room, upper + room, unit))
        if self._exact and not hold_exactly(self._exact, x):
            worst = max(worst, 2 * FEASIBILITY)
        return Evaluation(np.hstack(f) * self._signs + 0.0, worst)


class PythonEvaluator:
    """Raises ModelError unless this process may run the model: see `pymodels.loading`."""

    def __init__(self, problem: PythonProblem) -> None:
        self._model = OpenedModel(problem)

    @cached_property
    def units(self) -> ModelUnits:
        return units_of(self._model)

    def evaluate(self, x: Mapping[str, Any], configuration: Any = None) -> Evaluation:
        model, layout = self._model, self._model.layout
        flat = layout.flat(x)
        f, bodies = model.evaluate(np.clip(flat, layout.lower, layout.upper))
        worst, limits = 0.0, (model.constraint_lower, model.constraint_upper)
        if _miss(flat, layout.lower, layout.upper):
            worst = _miss(flat, layout.lower, layout.upper, self.units.variables)
        if _miss(bodies, *limits):
            # With integers alone, there is no allowance but for rounding.
            strictness = FEASIBILITY / _ROUNDING if layout.is_integer.all() else 1.0
            worst = max(worst, strictness * _miss(bodies, *limits, self.units.constraints))
        return Evaluation(f, worst)


class DoseEvaluator:
    """A configuration is a list of beams, as a result gives it."""

    def __init__(self, problem: RadiotherapyProblem, cases: CaseStore) -> None:
        self.case = case = cases.open(problem.case)
        self._beam = lru_cache(_KEPT_BEAMS)(case.beam)
        self._max_fluence = problem.max_fluence or np.inf
        self._objectives = [parse_dose_objective(each.expression) for each in problem.objectives]
        self._constraints = [c for text in problem.constraints for c in parse_dose_constraint(text)]
        sums = [*self._objectives, *(constraint.body for constraint in self._constraints)]
        self._rows = {r: r.rows(case.structure) for dose_sum in sums for r in dose_sum.regions}
        reported = {name: case.structure(name) for name in case.structures}
        reported |= {str(region): rows for region, rows in self._rows.items() if region.without}
        self._reported = {name: rows for name, rows in reported.items() if len(rows)}

    def evaluate(self, x: Mapping[str, Any], configuration: Any) -> Evaluation:
        beams, fluence = self._beams(configuration), np.asarray(x["fluence"], float)
        dose = total_dose([beam.dose for beam in beams], fluence)

        def term_value(term: Term) -> float:
            if term.region is None:
                layouts = [beam.layout for beam in beams if beam.layout is not None]
                return float(fluence @ roughness(layouts) @ fluence)
            return _dose_function(term, dose[self._rows[term.region]])

        def value(total: DoseSum) -> float:
            return total.constant + sum(w * term_value(term) for term, w in total.weights.items())

        misses = [_miss(value(each.body), each.lower, each.upper) for each in self._constraints]
        return Evaluation(
            np.array([value(objective) for objective in self._objectives]),
            max([_miss(fluence, 0.0, self._max_fluence), *misses]),
            {name: figures(dose[rows]) for name, rows in self._reported.items()},
        )

    def slice(self, x: Mapping[str, Any], configuration: Any, z: float | None = None) -> Slice:
        return dose_slice(self.case, self._beams(configuration), np.asarray(x["fluence"]), z)

    def _beams(self, configuration: Sequence[Any]) -> list[Beam]:
        return [self._beam(Angles.of(beam)) for beam in configuration]


Evaluator = AlgebraicEvaluator | PythonEvaluator | DoseEvaluator


def open_evaluator(problem: Problem, cases: CaseStore) -> Evaluator:
    if problem.kind == "radiotherapy":
        return DoseEvaluator(problem, cases)
    if problem.kind == "python":
        return PythonEvaluator(problem)
    return AlgebraicEvaluator(problem)


def _dose_function(term: Term, dose: Vector) -> float:
    excess = dose - term.parameter
    match term.function:
        case "underdose":
            return float(np.mean(np.minimum(excess, 0.0) ** 2))
        case "overdose":
            return float(np.mean(np.maximum(excess, 0.0) ** 2))
        case "deviation":
            return float(np.mean(excess**2))
    exponent = term.parameter
    extreme = float(dose.max() if exponent > 0 else dose.min())
    if term.is_extreme or extreme <= 0:
        return extreme
    return extreme * float(np.mean((dose / extreme) ** exponent)) ** (1 / exponent)


def _miss(value: Any, lower: Any, upper: Any, unit: Any = 1.0) -> float:
    """Infinite where the value is undefined."""
    nearest = np.clip(value, lower, upper)
    misses = np.abs(value - nearest) / np.maximum(unit, np.abs(nearest))
    return float(np.nan_to_num(misses, nan=np.inf, posinf=np.inf).max(initial=0.0))
