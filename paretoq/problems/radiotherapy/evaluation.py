"""The true values of a plan, from the dose in every voxel."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import IO, Any

import numpy as np

from paretoq.core.errors import InputError
from paretoq.problems.evaluation import Evaluation, Evaluator, miss
from paretoq.problems.radiotherapy.cases.case import Angles, Beam
from paretoq.problems.radiotherapy.cases.exporting import WRITERS, Treatment
from paretoq.problems.radiotherapy.cases.slices import Slice, dose_slice
from paretoq.problems.radiotherapy.cases.statistics import total_dose
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.plans import Plan, Prescription
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem

_KEPT_BEAMS = 32


class DoseEvaluator(Evaluator):
    formats = tuple(WRITERS)

    def __init__(self, problem: RadiotherapyProblem, cases: CaseStore) -> None:
        self.case = case = cases.open(problem.case)
        self._beam = lru_cache(_KEPT_BEAMS)(case.beam)
        self._max_fluence = problem.max_fluence or np.inf
        self._prescription = Prescription(problem, case)

    def evaluate(self, x: Mapping[str, Any], configuration: Any) -> Evaluation:
        beams, fluence = self._beams(configuration), np.asarray(x["fluence"], float)
        dose, asked = total_dose([beam.dose for beam in beams], fluence), self._prescription
        plan = Plan(asked, beams, fluence, dose)
        misses = [miss(plan.value(each.body), each.lower, each.upper) for each in asked.constraints]
        return Evaluation(
            np.array([plan.value(objective) for objective in asked.objectives]),
            max([miss(fluence, 0.0, self._max_fluence), *misses]),
            plan.structures(),
            plan.goals() or None,
        )

    @property
    def levels(self) -> list[float]:
        return self.case.geometry.axis(2).tolist() if self.case.geometry else []

    def slice(self, x: Mapping[str, Any], configuration: Any, z: float | None = None) -> Slice:
        return dose_slice(self.case, self._beams(configuration), np.asarray(x["fluence"]), z)

    def write(self, x: Mapping[str, Any], configuration: Any, ending: str, file: IO[bytes]) -> None:
        beams = dict(zip(map(Angles.of, configuration), self._beams(configuration), strict=True))
        fluence = np.asarray(x["fluence"], float)
        if len(fluence) != sum(beam.dose.shape[1] for beam in beams.values()):
            raise InputError("the plan is not of this study's case: their beamlets differ")
        WRITERS[ending](Treatment(self.case, beams, fluence), file)

    def _beams(self, configuration: Sequence[Any]) -> list[Beam]:
        return [self._beam(Angles.of(beam)) for beam in configuration]
