"""The units that a problem is solved and judged in, so that the user's own do not matter."""

import numpy as np

from paretoq.core.subproblem import Vector

_NEAR = 32.0  # sizes this close to the user's units leave those as they are


def as_units(sizes: Vector) -> Vector:
    """Powers of 2, so that scaling is exact. Where a size is 0 or not finite, 1."""
    with np.errstate(all="ignore"):
        exponents = np.nan_to_num(np.round(np.log2(sizes)), posinf=0.0, neginf=0.0)
    return 2.0**exponents


def are_ordinary(units: Vector) -> bool:
    return bool(np.all((units >= 1 / _NEAR) & (units <= _NEAR)))
