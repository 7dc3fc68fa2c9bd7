"""CVXPY, the back end for models that are written in it. It is the user's own to install."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Delivery, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family
from paretoq.workers.solvers.base import Backend, Budget


class Cvxpy(Backend):
    SUITS = "models from Model.from_cvxpy"
    USES_DERIVATIVES = False

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        return traits.conic and traits.integers == traits.free_integers

    def reason(self, traits: Traits) -> str:
        return "the model is written in CVXPY"

    def delivers(self, traits: Traits) -> Delivery:
        is_free = traits.free_integers
        return Delivery(global_optimum=True, cuts=not is_free, integers=is_free)

    def family(self, problem: Any, cases: CaseStore) -> Family:
        from paretoq.workers.models.conic import ConicFamily

        return ConicFamily(problem, cases)

    def solve(self, model: Any, job: Job, budget: Budget) -> Outcome:
        from paretoq.workers.solvers.cvxpy.stages import solve

        return solve(model, job, budget)
