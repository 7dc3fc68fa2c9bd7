"""Problems as functions with derivatives, one module or package per kind."""

from paretoq.cases.store import CaseStore
from paretoq.study.problem import Problem
from paretoq.workers.models.base import Family


def build_family(problem: Problem, cases: CaseStore) -> Family:
    """Each kind is imported only when a study needs it, since they are slow to load."""
    if problem.kind == "radiotherapy":
        from paretoq.workers.models.radiotherapy import RadiotherapyFamily

        return RadiotherapyFamily(problem, cases)
    if problem.kind == "python":
        from paretoq.workers.models.python import PythonFamily

        return PythonFamily(problem)
    from paretoq.workers.models.algebraic import AlgebraicFamily

    return AlgebraicFamily(problem)
