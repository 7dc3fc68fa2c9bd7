"""PIQP, the back end for large convex quadratic programs. Its answers are checked like Ipopt's."""

from collections.abc import Mapping
from typing import Any

from paretoq.problems.base import Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family, Model
from paretoq.workers.solvers.ipopt import SMALL, Ipopt
from paretoq.workers.solvers.local.backend import LocalBackend
from paretoq.workers.solvers.options import ipopt_options, named_backend
from paretoq.workers.solvers.program import Controls, Iterate, Program


class Piqp(LocalBackend):
    SUITS = "convex quadratic objectives with linear constraints, in formulas without integers"
    TAKES_IPOPT_OPTIONS = True
    fallback: Ipopt = Ipopt()

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        is_wanted = traits.variables >= SMALL and not ipopt_options(options)
        return (
            traits.quadratic_program and traits.convex and bool(named_backend(options) or is_wanted)
        )

    def reason(self, traits: Traits) -> str:
        return "the problem is a convex quadratic program"

    def family(self, problem: Any, cases: CaseStore) -> Family:
        from paretoq.workers.models.quadratic import QuadraticFamily

        return QuadraticFamily(problem, cases)

    def minimize(
        self, model: Model, program: Program, start: Iterate, controls: Controls
    ) -> Iterate:
        """Ipopt takes a program that limits a quadratic objective, and any that PIQP gives up."""
        from paretoq.workers.solvers.piqp import working_set

        end = working_set.minimize(model, program, start, controls.should_stop)
        return end or self.fallback.minimize(model, program, start, controls)
