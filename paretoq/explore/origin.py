"""The study behind a result, which true values and some pictures need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from paretoq.core.errors import InputError, ModelError
from paretoq.core.result import Point, ResultData
from paretoq.explore.navigation.models import Choice
from paretoq.explore.view import dose
from paretoq.explore.view.pictures import History
from paretoq.explore.view.style import Picture
from paretoq.problems.base import Problem
from paretoq.problems.evaluation import Evaluator
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study


@dataclass
class Origin:
    problem: Problem
    cases: CaseStore
    history: History = field(default_factory=History)

    @classmethod
    def of_study(cls, study: str | Path | Mapping[str, Any], result: ResultData) -> Self:
        cases = CaseStore()
        plan = load_study(study, cases)
        if plan.names != [objective.name for objective in result.objectives]:
            raise InputError("the result is not of this study: their objectives differ")
        return cls(plan.study.problem, cases)

    @cached_property
    def evaluator(self) -> Evaluator | None:
        """None for a Python model that this process cannot load, or may not run."""
        try:
            return self.problem.evaluator(self.cases)
        except ModelError:
            return None

    @property
    def has_slices(self) -> bool:
        return bool(self.problem.case_id and self.evaluator and self.evaluator.levels)

    def section(self, plan: Point | Choice, top: float, z: float | None = None) -> Picture:
        """A plan's dose slice, on a scale up to `top`, if the study `has_slices`."""
        assert self.evaluator is not None and plan.x is not None
        cut = self.evaluator.slice(plan.x, plan.configuration, z)
        return dose.section(cut, self.evaluator.levels, list(plan.structures or {}), top)

    def __getstate__(self) -> dict[str, Any]:
        """A result can be copied and pickled; the evaluator is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "evaluator"}
