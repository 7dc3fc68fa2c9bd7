"""Pareto fronts with a true error bound, from scalarizations solved in parallel.

The names in `__all__` are the public Python interface. They load on first use, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "solve": "paretoq.api",
    "Model": "paretoq.problems.python.model",
    "from_pyomo": "paretoq.study.reading",
    "Client": "paretoq.client",
    "Result": "paretoq.explore.result",
    "ParetoqError": "paretoq.core.errors",
    "InputError": "paretoq.core.errors",
    "ServerError": "paretoq.core.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'paretoq' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
