"""The dose functions that need every voxel's dose, with their derivatives in that dose."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from paretoq.core.subproblem import Vector

LEAST_RATIO = 1e-16
"""In gEUD's derivatives, which have a pole at zero dose for a < 2, the least dose per gEUD."""


class Expansion(NamedTuple):
    """A value, its gradient `slope`, and its Hessian diag(curvature) + coupling·slope·slopeᵀ."""

    value: float
    slope: Vector
    curvature: Vector
    coupling: float = 0.0


def geud(dose: Vector, a: float) -> Expansion:
    """(mean of dᵃ)^(1/a), with powers taken of ratios so that none overflows."""
    dose = np.maximum(dose, 0.0)  # a solver may relax the bound on the fluence
    voxels = len(dose)
    peak = dose.max() if a > 0 else dose.min()
    value = peak * np.mean((dose / peak) ** a) ** (1 / a) if peak else 0.0
    if value == 0:
        return _geud_at_zero(dose, a)
    ratio = np.maximum(dose / value, LEAST_RATIO)
    power = ratio ** (a - 2) / voxels
    bend = (a - 1) / value
    return Expansion(value, power * ratio, bend * power, -bend)


def _geud_at_zero(dose: Vector, a: float) -> Expansion:
    """At the kink, the slope's limit as the unlit voxels rise together: a valid tangent."""
    unlit = dose == 0
    slope = unlit * np.mean(unlit) ** (1 / a) / np.count_nonzero(unlit)
    return Expansion(0.0, slope, np.zeros_like(dose))


def extreme(dose: Vector, a: float) -> Expansion:
    """The greatest dose if a > 0, else the least. The slope is that of one voxel that has it."""
    voxel = dose.argmax() if a > 0 else dose.argmin()
    slope = np.zeros_like(dose)
    slope[voxel] = 1.0
    return Expansion(float(dose[voxel]), slope, np.zeros_like(dose))


def underdose(dose: Vector, reference: float) -> Expansion:
    return _mean_square(np.minimum(dose - reference, 0.0))


def overdose(dose: Vector, reference: float) -> Expansion:
    return _mean_square(np.maximum(dose - reference, 0.0))


def _mean_square(excess: Vector) -> Expansion:
    factor = 2 / len(excess)
    return Expansion(float(np.mean(excess**2)), factor * excess, factor * (excess != 0))


VOXEL_FUNCTIONS: dict[str, Callable[[Vector, float], Expansion]] = {
    "geud": geud,
    "max": extreme,
    "min": extreme,
    "underdose": underdose,
    "overdose": overdose,
}
