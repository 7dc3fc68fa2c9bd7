"""HiGHS, the back end for linear problems, with integers or without."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Delivery, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family
from paretoq.workers.solvers.base import Backend, Budget
from paretoq.workers.solvers.options import ipopt_options, named_backend


class Highs(Backend):
    SUITS = "linear problems in formulas"

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        """Unasked, not where Ipopt has been given options, or would only have to evaluate."""
        if not (traits.formulas and (traits.linear_program or traits.linear)):
            return False
        if traits.free_integers or named_backend(options):
            return True
        return not (traits.discrete or ipopt_options(options))

    def reason(self, traits: Traits) -> str:
        if traits.free_integers:
            return "the problem is mixed-integer linear"
        return "the problem is linear" + " once its integers are fixed" * traits.integers

    def delivers(self, traits: Traits) -> Delivery:
        is_free = traits.free_integers
        return Delivery(global_optimum=True, cuts=not is_free, integers=is_free)

    def family(self, problem: Any, cases: CaseStore) -> Family:
        from paretoq.workers.models.linear.model import LinearFamily

        return LinearFamily(problem, cases)

    def solve(self, model: Any, job: Job, budget: Budget) -> Outcome:
        from paretoq.workers.solvers.highs.stages import solve

        return solve(model, job, budget)
