"""SciPy's COBYQA, for models with noise, jumps or kinks. It proves nothing."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Delivery, Problem, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models import build_family
from paretoq.workers.models.base import Family, Model
from paretoq.workers.solvers.base import Backend, Budget
from paretoq.workers.solvers.options import ipopt_options, named_backend


class Cobyqa(Backend):
    """Ragonneau and Zhang's trust-region method, on quadratic models that interpolate values."""

    SUITS = "Python models and formulas in a few continuous variables"
    USES_DERIVATIVES = False

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        is_asked = named_backend(options) or (traits.rough and not ipopt_options(options))
        return bool(is_asked) and not traits.dose

    def reason(self, traits: Traits) -> str:
        return "it needs no derivatives, which finite differences cannot give here"

    def delivers(self, traits: Traits) -> Delivery:
        return Delivery(global_optimum=False, cuts=False, stationary=False)

    def family(self, problem: Problem, cases: CaseStore) -> Family:
        return build_family(problem, cases, problem.FAMILY_OF_VALUES)

    def solve(self, model: Model, job: Job, budget: Budget) -> Outcome:
        from paretoq.workers.solvers.cobyqa.search import search

        return search(model, job, budget)
