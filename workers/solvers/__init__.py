"""The registry of the back ends."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.errors import Fault, InputError
from paretoq.problems.base import Delivery, Problem, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.base import Family
from paretoq.workers.solvers.base import Backend
from paretoq.workers.solvers.cobyqa import Cobyqa
from paretoq.workers.solvers.cvxpy import Cvxpy
from paretoq.workers.solvers.dose_volume import DoseVolume
from paretoq.workers.solvers.highs import Highs
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.newton import Newton
from paretoq.workers.solvers.options import named_backend
from paretoq.workers.solvers.piqp import Piqp
from paretoq.workers.solvers.scip import Scip

BACKENDS: dict[str, Backend] = {
    "ipopt": Ipopt(),
    "newton": Newton(),
    "piqp": Piqp(),
    "scip": Scip(),
    "dose-volume": DoseVolume(),
    "highs": Highs(),
    "cobyqa": Cobyqa(),
    "cvxpy": Cvxpy(),
}
"""From the general to the special: the last that takes a problem solves it."""


def choose_backend(traits: Traits, options: Mapping[str, Any]) -> tuple[str, Delivery]:
    """The one that the study's `solver` section names, if any. Raises InputError."""
    named = named_backend(options)
    for name in [named] if named else reversed(BACKENDS):
        if _takes(name, traits, options):
            return name, BACKENDS[name].delivers(traits)
    if not named:
        cause = f"no back end takes this problem; tried {', '.join(BACKENDS)}"
        raise InputError(Fault(cause, "solver"))
    others = [name for name in BACKENDS if _takes(name, traits, {"backend": name})]
    cause = f"{named} is for {BACKENDS[named].SUITS}, and does not take this one"
    if traits.free_integers and not BACKENDS[named].delivers(traits).integers:
        cause = f"{named} cannot solve for integer variables"
    hint = f"; name {' or '.join(others)}, or leave this out" if others else ""
    raise InputError(Fault(cause + hint, "solver.backend"))


def _takes(name: str, traits: Traits, options: Mapping[str, Any]) -> bool:
    backend = BACKENDS[name]
    if not backend.takes(traits, options) or (traits.conic and name != "cvxpy"):
        return False
    return backend.delivers(traits).integers or not traits.free_integers


def backend_named(name: str | None) -> Backend:
    """A plan of version 0.1.0 names none. Newton passes on to Ipopt what it does not take."""
    if (backend := BACKENDS.get(name or "newton")) is None:
        raise InputError(f"this worker has no back end '{name}'")
    return backend


def family_for(backend: str | None, problem: Problem, cases: CaseStore) -> Family:
    """The models that this back end solves, and that its multipliers belong to."""
    return backend_named(backend).family(problem, cases)
