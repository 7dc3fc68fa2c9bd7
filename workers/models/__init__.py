"""Problems as functions with derivatives, one module or package per kind."""

import pkgutil

from paretoq.core.subproblem import Subproblem
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family, Model


def build_family(problem: Problem, cases: CaseStore, name: str | None = None) -> Family:
    return pkgutil.resolve_name(name or problem.FAMILY)(problem, cases)


def model_for(family: Family, subproblem: Subproblem) -> Model:
    """The model that a subproblem's multipliers belong to, in the study's own objectives."""
    model = family.model(subproblem.configuration)
    return model if subproblem.worst is None else model.limited(subproblem.worst)
