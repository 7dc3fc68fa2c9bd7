"""SCIP, the back end that proves the optima of non-convex formulas, and solves for integers."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.errors import Findings
from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Delivery, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family
from paretoq.workers.solvers.base import Backend, Budget
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.options import named_backend


class Scip(Backend):
    SUITS = "problems in formulas"
    TAKES_IPOPT_OPTIONS = True  # for the local solves that give it starts, and finish its points

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        return traits.formulas and (traits.free_integers or bool(named_backend(options)))

    def reason(self, traits: Traits) -> str:
        return "the problem has integers and nonlinear terms"

    def check(self, problem: Any, findings: Findings) -> None:
        from paretoq.workers.solvers.scip.checks import check

        check(problem, findings)

    def delivers(self, traits: Traits) -> Delivery:
        return Delivery(global_optimum=True, cuts=traits.convex, integers=traits.free_integers)

    def family(self, problem: Any, cases: CaseStore) -> Family:
        from paretoq.workers.solvers.scip.model import FormulaFamily

        return FormulaFamily(problem, cases)

    def solve(self, model: Any, job: Job, budget: Budget) -> Outcome:
        """The local solve that a search would begin with already proves a convex optimum."""
        from paretoq.workers.solvers.scip.stages import Attempt

        if job.convex and not model.has_free_integers:
            return Ipopt().solve(model, job, budget)
        return Attempt(model, job, budget).outcome()
