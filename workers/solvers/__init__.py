"""The registry of the back ends."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.errors import Fault, InputError
from paretoq.problems.base import Delivery, Traits
from paretoq.workers.solvers.base import Backend
from paretoq.workers.solvers.ipopt import Ipopt
from paretoq.workers.solvers.newton import Newton

BACKENDS: dict[str, Backend] = {"ipopt": Ipopt(), "newton": Newton()}
"""From the general to the special: the last that takes a problem solves it."""


def choose_backend(traits: Traits, options: Mapping[str, Any]) -> tuple[str, Delivery]:
    for name, backend in reversed(BACKENDS.items()):
        if backend.takes(traits, options):
            return name, backend.delivers(traits)
    raise InputError(
        Fault(f"no back end takes this problem; tried {', '.join(BACKENDS)}", "solver")
    )


def backend_named(name: str | None) -> Backend:
    """A plan of version 0.1.0 names none. Newton passes on to Ipopt what it does not take."""
    if (backend := BACKENDS.get(name or "newton")) is None:
        raise InputError(f"this worker has no back end '{name}'")
    return backend
