"""From a study's radiotherapy problem and its case to the model of each set of beams."""

from dataclasses import replace
from typing import Any

import numpy as np

from paretoq.core.errors import InputError
from paretoq.core.subproblem import Configuration, Job, Outcome, Vector
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.plans import Plan, Prescription
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.workers.models.base import Family, recall
from paretoq.workers.models.radiotherapy.level import aims
from paretoq.workers.models.radiotherapy.loading import Loader
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.radiotherapy.swaps import carried_over, promises

CACHE_BYTES = 2**29


class RadiotherapyFamily(Family):
    """A problem that `check_radiotherapy` has passed. A configuration is a tuple of beams.

    The models used last are kept within `cache_bytes`; the very last one whatever its size.
    As much again holds single beams, and what sets of them share.
    """

    def __init__(
        self, problem: RadiotherapyProblem, cases: CaseStore, cache_bytes: int = CACHE_BYTES
    ) -> None:
        self._problem = problem
        self._case = cases.open(problem.case)
        self._cache_bytes = cache_bytes
        self._models: dict[tuple[Angles, ...], DoseModel] = {}
        self._prescription = asked = Prescription(problem, self._case)
        pairs = zip(asked.objectives, problem.objectives, strict=True)
        self._objectives = [total.times(objective.sign) for total, objective in pairs]
        sums = [*self._objectives, *(constraint.body for constraint in asked.constraints)]
        terms = list(dict.fromkeys(term for dose_sum in sums for term in dose_sum.weights))
        voxels = {region: asked.voxels[region] for each in sums for region in each.regions}
        self._aims = aims(problem.objectives, asked.objectives)
        self._loader = Loader(self._case, terms, voxels, bool(problem.choices), cache_bytes)

    def model(self, configuration: Configuration | None) -> DoseModel:
        key = self._key(configuration)
        return recall(self._models, key, self._build, lambda model: model.nbytes, self._cache_bytes)

    def started(self, job: Job) -> Job:
        own, theirs = job.subproblem.configuration, job.subproblem.neighbour_configuration
        if job.start is None or theirs is None:
            return job
        old, new = (
            {angles: self._loader.beam(angles).dose.shape[1] for angles in self._key(beams)}
            for beams in (theirs, own)
        )
        start = carried_over(job.start, old, new, keeps_voxels=self._case.geometry is not None)
        return replace(job, start=start)

    def priced(self, model: DoseModel, job: Job, outcome: Outcome) -> Outcome:
        candidates, solution = list(map(Angles.of, job.subproblem.candidates)), outcome.solution
        if not candidates or solution is None or "normal" not in solution.multipliers:
            return outcome
        if not self._loader.can_keep(len(candidates), like=model.beams.beams[0]):
            return outcome
        beams = {angles: self._loader.beam(angles) for angles in candidates}
        found = promises(model, solution, self._key(job.subproblem.configuration), beams)
        return replace(outcome, promises=found) if np.isfinite(found).all() else outcome

    def _key(self, configuration: Configuration | None) -> tuple[Angles, ...]:
        beams = configuration or self._problem.listed_beams
        if not beams:
            beams, *others = self._problem.configurations or []
            if others:
                raise InputError("the problem has several configurations, and none was chosen")
        return tuple(map(Angles.of, beams))

    def _build(self, key: tuple[Angles, ...]) -> DoseModel:
        beams, asked = self._loader.beam_set(key), self._prescription

        def details(fluence: Vector) -> dict[str, Any]:
            plan = Plan(asked, beams.beams, fluence, beams.dose(fluence))
            goals = {"goals": plan.goals()} if asked.goals else {}
            return {"structures": plan.structures(), **goals}

        terms, voxels = self._loader.terms(key, beams)
        most = self._problem.max_fluence
        model = DoseModel(self._objectives, asked.constraints, terms, most, details, self._aims)
        model.beams, model.voxels = beams, voxels
        model.nbytes += beams.nbytes
        return model
