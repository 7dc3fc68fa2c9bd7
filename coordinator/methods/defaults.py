"""The defaults of the options that several methods take, which verification needs too."""

from paretoq.study.options import MethodName

MEMORY_MB = 256.0
"""The budget for one outer approximation's vertices. Cuts beyond it are left out of the bound."""

# For 2, 3, … objectives. The last is also for all further numbers.
_HULL_TOLERANCES = (0.01, 0.02, 0.05, 0.1, 0.1, 0.2)
_POINT_TOLERANCES = (0.01, 0.05, 0.15, 0.25, 0.3, 0.4, 0.5)


def default_tolerance(method: MethodName, count: int) -> float:
    """For `count` objectives. Hyperbox's is coarser, since single points have to meet it."""
    tolerances = _POINT_TOLERANCES if method == "hyperbox" else _HULL_TOLERANCES
    return tolerances[min(count - 2, len(tolerances) - 1)]
