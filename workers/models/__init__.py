"""Problems as functions with derivatives, one module or package per kind."""

import pkgutil

from paretoq.core.subproblem import Subproblem
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family, Model
from paretoq.workers.models.derived import Limited


def build_family(problem: Problem, cases: CaseStore) -> Family:
    return pkgutil.resolve_name(problem.FAMILY)(problem, cases)


def model_for(family: Family, subproblem: Subproblem) -> Model:
    """The model that a subproblem's multipliers belong to, in the study's own objectives."""
    from paretoq.workers.models.radiotherapy.model import DoseModel

    model, worst = family.model(subproblem.configuration), subproblem.worst
    if worst is None:
        return model
    return model.limited(worst) if isinstance(model, DoseModel) else Limited(model, worst)
