"""The defaults and constants that several methods share. Verification needs some of them too."""

from paretoq.study.methods import METHODS, MethodName

MEMORY_MB = 256.0
"""The budget for one outer approximation's vertices. Cuts beyond it are left out of the bound."""

THOROUGH_RESTARTS = 8
"""Of a local solve whose merely local optimum would mislead."""

STALE = 0.25
"""A forecast for many workers is made anew once this share of the solves in flight has ended."""

SHOWN = 2000
"""The most entries in each list of a method's reported state."""

_RELATIVE_GAP = 1e-4


def default_tolerance(method: MethodName, count: int) -> float:
    """For `count` objectives."""
    if count == 1:
        return _RELATIVE_GAP
    tolerances = METHODS[method].tolerances
    return tolerances[min(count - 2, len(tolerances) - 1)]
