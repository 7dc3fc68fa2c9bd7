"""From a study's radiotherapy problem and its case to the model of each set of beams."""

from collections import OrderedDict

import numpy as np
from scipy.sparse import csc_array, hstack

from paretoq.cases.case import Angles, Beam
from paretoq.cases.statistics import PlanStatistics, Structures
from paretoq.cases.store import CaseStore
from paretoq.errors import InputError
from paretoq.expressions.dose import Region, parse_dose_constraint, parse_dose_objective
from paretoq.study.problem import RadiotherapyProblem
from paretoq.subproblem import Configuration
from paretoq.workers.models.base import Family
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.radiotherapy.smoothness import roughness
from paretoq.workers.models.radiotherapy.terms import Terms

CACHE_BYTES = 2**29


class RadiotherapyFamily(Family):
    """A problem that `check_radiotherapy` has passed. A configuration is a tuple of beams.

    The models used last are kept within `cache_bytes`; the very last one whatever its size.
    """

    def __init__(
        self, problem: RadiotherapyProblem, cases: CaseStore, cache_bytes: int = CACHE_BYTES
    ) -> None:
        self._problem = problem
        self._case = cases.open(problem.case)
        self._cache_bytes = cache_bytes
        self._models: OrderedDict[tuple[Angles, ...], DoseModel] = OrderedDict()
        self._objectives = [
            parse_dose_objective(objective.expression).times(objective.sign)
            for objective in problem.objectives
        ]
        self._constraints = [
            constraint for text in problem.constraints for constraint in parse_dose_constraint(text)
        ]
        sums = [*self._objectives, *(constraint.body for constraint in self._constraints)]
        self._terms = list(dict.fromkeys(term for dose_sum in sums for term in dose_sum.weights))
        regions = dict.fromkeys(region for dose_sum in sums for region in dose_sum.regions)
        self._rows = {region: region.rows(self._case.structure) for region in regions}
        differences = {str(region): rows for region, rows in self._rows.items() if region.without}
        self._structures = Structures(self._case, differences)

    def model(self, configuration: Configuration | None) -> DoseModel:
        beams = configuration or self._problem.beams
        if beams is None:
            beams, *others = self._problem.configurations or []
            if others:
                raise InputError("the problem has several configurations, and none was chosen")
        key = tuple(map(Angles.of, beams))
        if key not in self._models:
            loaded = [self._case.beam(angles) for angles in key]
            terms, statistics = self._load(loaded), PlanStatistics(self._structures, loaded)
            self._models[key] = DoseModel(
                self._objectives, self._constraints, terms, self._problem.max_fluence, statistics
            )
        self._models.move_to_end(key)
        while len(self._models) > 1 and self._cached_bytes() > self._cache_bytes:
            self._models.popitem(last=False)
        return self._models[key]

    def _cached_bytes(self) -> int:
        return sum(model.nbytes for model in self._models.values())

    def _load(self, beams: list[Beam]) -> Terms:
        """The terms, from each region's rows of these beams' matrices, side by side."""
        parts: dict[Region, list[csc_array]] = {region: [] for region in self._rows}
        layouts = []
        for beam in beams:
            if beam.layout is not None:
                layouts.append(beam.layout)
            for region, rows in self._rows.items():
                parts[region].append(beam.dose[rows])
        matrices = {
            region: hstack(parts.pop(region), format="csc", dtype=np.float64).tocsr()
            for region in self._rows
        }
        has_smoothness = any(term.region is None for term in self._terms)
        return Terms(self._terms, matrices, roughness(layouts) if has_smoothness else None)
