"""The defaults and constants that several methods share. Verification needs some of them too."""

from paretoq.study.options import MethodName

MEMORY_MB = 256.0
"""The budget for one outer approximation's vertices. Cuts beyond it are left out of the bound."""

THOROUGH_RESTARTS = 8
"""Of a local solve whose merely local optimum would mislead."""

STALE = 0.25
"""A forecast for many workers is made anew once this share of the solves in flight has ended."""

SHOWN = 2000
"""The most entries in each list of a method's reported state."""

# For 2, 3, … objectives. The last is also for all further numbers.
_HULL_TOLERANCES = (0.01, 0.02, 0.05, 0.1, 0.1, 0.2)
_POINT_TOLERANCES = (0.01, 0.05, 0.15, 0.25, 0.3, 0.4, 0.5)


def default_tolerance(method: MethodName, count: int) -> float:
    """For `count` objectives. Hyperbox's is coarser, since single points have to meet it."""
    tolerances = _POINT_TOLERANCES if method == "hyperbox" else _HULL_TOLERANCES
    return tolerances[min(count - 2, len(tolerances) - 1)]
