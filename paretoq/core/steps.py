"""The step of some numbers: the greatest of which all are whole multiples, as 0.05 of 1.2, 0.35."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

MOST_STEPS = 1e9
"""Numbers of more steps than this are taken to have none: no solver tells such steps apart."""

_ROUNDING = 4 * np.finfo(float).eps
_DENOMINATOR = 10_000  # the greatest that is tried besides the powers of 10


def step_of(values: np.ndarray) -> Fraction | None:
    """0 if all are 0."""
    sizes = np.unique(np.abs(values[values != 0]))
    if not len(sizes):
        return Fraction(0)
    if not np.isfinite(sizes[-1]) or sizes[-1] > MOST_STEPS * sizes[0]:
        return None
    # First as decimals of up to 15 digits, and then as fractions like 1/3 and 5/12.
    first = -math.floor(math.log10(sizes[0]))
    for digits in range(first, 15 - math.ceil(math.log10(sizes[-1]))):
        if abs(digits) < 300 and (step := _in_units(sizes, Fraction(10) ** -digits)):
            return step
    if sizes[-1] < MOST_STEPS and len(sizes) < _DENOMINATOR:
        denominator = 1
        for size in sizes.tolist():
            near = Fraction(size).limit_denominator(_DENOMINATOR)
            if (denominator := math.lcm(denominator, near.denominator)) > _DENOMINATOR:
                return None
        return _in_units(sizes, Fraction(1, denominator))
    return None


def common_step(steps: Iterable[Fraction | None]) -> Fraction | None:
    common = Fraction(0)
    for step in steps:
        if step is None:
            return None
        top = math.gcd(common.numerator * step.denominator, step.numerator * common.denominator)
        common = Fraction(top, common.denominator * step.denominator)
    return common


def _in_units(sizes: np.ndarray, unit: Fraction) -> Fraction | None:
    counts = sizes / float(unit)
    whole = np.rint(counts)
    if (np.abs(counts - whole) > _ROUNDING * counts).any():
        return None
    divisor = int(np.gcd.reduce(whole.astype(np.int64)))
    return unit * divisor if whole[-1] <= MOST_STEPS * divisor else None
