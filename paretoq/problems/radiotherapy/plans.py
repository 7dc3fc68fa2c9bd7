"""What is said of a plan, from its dose in every voxel: values, structures' figures, and goals."""

from collections.abc import Sequence
from typing import Any

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.base import DoseFunction
from paretoq.problems.radiotherapy.cases.case import Beam, Case
from paretoq.problems.radiotherapy.cases.smoothness import differences
from paretoq.problems.radiotherapy.cases.statistics import figures
from paretoq.problems.radiotherapy.expressions import DoseSum, parse_constraints, parse_objective
from paretoq.problems.radiotherapy.goals import goals_of
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.problems.radiotherapy.regions import Region


class Prescription:
    """A checked problem's sums, with the voxels that they are taken over."""

    def __init__(self, problem: RadiotherapyProblem, case: Case) -> None:
        self.objectives = [parse_objective(each.expression) for each in problem.objectives]
        self.constraints = [c for text in problem.constraints for c in parse_constraints(text)]
        self.goals = goals_of(problem)
        sums = [*self.objectives, *(goal.figure for goal in self.goals)]
        regions = [*map(Region, case.structures), *(r for each in sums for r in each.regions)]
        self.voxels = {region: region.voxels(case) for region in dict.fromkeys(regions)}


class Plan:
    def __init__(
        self, prescription: Prescription, beams: Sequence[Beam], fluence: Vector, dose: Vector
    ) -> None:
        self._prescription, self._beams = prescription, beams
        self._fluence, self._dose = fluence, dose

    def value(self, total: DoseSum) -> float:
        return total.constant + sum(w * self._term(term) for term, w in total.weights.items())

    def structures(self) -> dict[str, Any]:
        """Those of the case that have voxels, and the study's combinations of them."""
        return {
            str(region): figures(self._dose.take(rows), volumes)
            for region, (rows, volumes) in self._prescription.voxels.items()
            if len(rows)
        }

    def goals(self) -> list[dict[str, Any]]:
        return [goal.row(self.value(goal.figure)) for goal in self._prescription.goals]

    def _term(self, term: DoseFunction) -> float:
        if term.region is None:
            layouts = [beam.layout for beam in self._beams if beam.layout is not None]
            return term.value(differences(layouts) @ self._fluence)
        rows, volumes = self._prescription.voxels[term.region]
        return term.over(volumes).value(self._dose.take(rows))
