"""The true values of a plan, from the dose in every voxel."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from paretoq.problems.evaluation import Evaluation, Evaluator, miss
from paretoq.problems.radiotherapy.base import DoseFunction
from paretoq.problems.radiotherapy.cases.case import Angles, Beam
from paretoq.problems.radiotherapy.cases.slices import Slice, dose_slice
from paretoq.problems.radiotherapy.cases.smoothness import differences
from paretoq.problems.radiotherapy.cases.statistics import figures, total_dose
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.expressions import DoseSum, parse_constraints, parse_objective
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem

_KEPT_BEAMS = 32


class DoseEvaluator(Evaluator):
    def __init__(self, problem: RadiotherapyProblem, cases: CaseStore) -> None:
        self.case = case = cases.open(problem.case)
        self._beam = lru_cache(_KEPT_BEAMS)(case.beam)
        self._max_fluence = problem.max_fluence or np.inf
        self._objectives = [parse_objective(each.expression) for each in problem.objectives]
        self._constraints = [c for text in problem.constraints for c in parse_constraints(text)]
        sums = [*self._objectives, *(constraint.body for constraint in self._constraints)]
        self._rows = {r: r.rows(case.structure) for dose_sum in sums for r in dose_sum.regions}
        reported = {name: case.structure(name) for name in case.structures}
        reported |= {str(region): rows for region, rows in self._rows.items() if region.without}
        self._reported = {name: rows for name, rows in reported.items() if len(rows)}

    def evaluate(self, x: Mapping[str, Any], configuration: Any) -> Evaluation:
        beams, fluence = self._beams(configuration), np.asarray(x["fluence"], float)
        dose = total_dose([beam.dose for beam in beams], fluence)

        def term_value(term: DoseFunction) -> float:
            if term.region is None:
                layouts = [beam.layout for beam in beams if beam.layout is not None]
                return term.value(differences(layouts) @ fluence)
            return term.value(dose[self._rows[term.region]])

        def value(total: DoseSum) -> float:
            return total.constant + sum(w * term_value(term) for term, w in total.weights.items())

        misses = [miss(value(each.body), each.lower, each.upper) for each in self._constraints]
        return Evaluation(
            np.array([value(objective) for objective in self._objectives]),
            max([miss(fluence, 0.0, self._max_fluence), *misses]),
            {name: figures(dose[rows]) for name, rows in self._reported.items()},
        )

    @property
    def levels(self) -> list[float]:
        return self.case.geometry.axis(2).tolist() if self.case.geometry else []

    def slice(self, x: Mapping[str, Any], configuration: Any, z: float | None = None) -> Slice:
        return dose_slice(self.case, self._beams(configuration), np.asarray(x["fluence"]), z)

    def _beams(self, configuration: Sequence[Any]) -> list[Beam]:
        return [self._beam(Angles.of(beam)) for beam in configuration]
