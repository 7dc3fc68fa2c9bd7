"""The dose functions, and their registry."""

from typing import TypeVar

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.base import (
    CONCAVE,
    CONVEX,
    DOSE,
    LINEAR,
    DoseFunction,
    Expansion,
    Form,
    Parameter,
)

FUNCTIONS: dict[str, type[DoseFunction]] = {}

_LEAST_RATIO = 1e-16  # of a dose to the gEUD, whose derivatives have a pole at 0 for a < 2
_Function = TypeVar("_Function", bound=type[DoseFunction])


def register(function: _Function) -> _Function:
    """Let studies use the function. Raises TypeError if it leaves out a part."""
    missing = [part for part in ("name", "help", "takes", "degree") if not hasattr(function, part)]
    missing += sorted(function.__abstractmethods__)
    if not missing and function.form in (Form.EXTREME, Form.PENALTY) and not function.side:
        missing.append("side")
    if missing:
        raise TypeError(f"the dose function {function.__name__} lacks {', '.join(missing)}")
    FUNCTIONS[function.name] = function
    return function


@register
class Mean(DoseFunction):
    name, takes, degree = "mean", None, 1
    help = "the mean dose"
    curvature, form = LINEAR, Form.MEAN

    def value(self, dose: Vector) -> float:
        return float(dose.mean())

    def expand(self, dose: Vector) -> Expansion:
        return Expansion(dose.sum() / len(dose), np.full_like(dose, 1 / len(dose)), 0 * dose)


@register
class Max(DoseFunction):
    name, takes, degree = "max", None, 1
    help = "the greatest dose"
    curvature, form, side = CONVEX, Form.EXTREME, 1

    def value(self, dose: Vector) -> float:
        return float(dose.max())

    def expand(self, dose: Vector) -> Expansion:
        return _one_voxel(dose, dose.argmax())


@register
class Min(DoseFunction):
    name, takes, degree = "min", None, 1
    help = "the least dose"
    curvature, form, side = CONCAVE, Form.EXTREME, -1

    def value(self, dose: Vector) -> float:
        return float(dose.min())

    def expand(self, dose: Vector) -> Expansion:
        return _one_voxel(dose, dose.argmin())


@register
class Geud(DoseFunction):
    """(mean of dᵃ)^(1/a), with powers taken of ratios so that none overflows."""

    name, degree = "geud", 1
    takes = Parameter("a", lambda a: a != 0, "the exponent of geud must not be 0")
    help = "the generalized equivalent uniform dose"

    @property
    def curvature(self) -> int:
        return int(np.sign(self.parameter - 1))

    @property
    def form(self) -> Form:
        return {1.0: Form.MEAN, 2.0: Form.ROOT_MEAN_SQUARE}.get(self.parameter, Form.SMOOTH)

    @property
    def hessian_bound(self) -> float:
        """It holds because no dose is negative."""
        return abs(self.parameter - 1)

    def value(self, dose: Vector) -> float:
        a = self.parameter
        extreme = float(dose.max() if a > 0 else dose.min())
        if extreme <= 0:
            return extreme
        return extreme * float(np.mean((dose / extreme) ** a)) ** (1 / a)

    def expand(self, dose: Vector) -> Expansion:
        a, dose = self.parameter, np.maximum(dose, 0.0)  # a solver may relax the fluence's bound
        peak = dose.max() if a > 0 else dose.min()
        value = peak * np.mean((dose / peak) ** a) ** (1 / a) if peak else 0.0
        if value == 0:  # a kink: take the slope's limit as the unlit voxels rise together
            unlit = dose == 0
            slope = unlit * np.mean(unlit) ** (1 / a) / np.count_nonzero(unlit)
            return Expansion(0.0, slope, np.zeros_like(dose))
        ratio = np.maximum(dose / value, _LEAST_RATIO)
        power = ratio ** (a - 2) / len(dose)
        bend = (a - 1) / value
        return Expansion(value, power * ratio, bend * power, -bend)


@register
class Underdose(DoseFunction):
    name, takes, degree = "underdose", DOSE, 2
    help = "the mean squared shortfall from a dose"
    curvature, form, side = CONVEX, Form.PENALTY, -1

    def value(self, dose: Vector) -> float:
        return float(np.mean(np.maximum(self.parameter - dose, 0.0) ** 2))

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(dose - self.parameter, dose < self.parameter)


@register
class Overdose(DoseFunction):
    name, takes, degree = "overdose", DOSE, 2
    help = "the mean squared excess over a dose"
    curvature, side = CONVEX, 1

    @property
    def form(self) -> Form:
        return Form.PENALTY if self.parameter else Form.MEAN_SQUARE

    def value(self, dose: Vector) -> float:
        return float(np.mean(np.maximum(dose - self.parameter, 0.0) ** 2))

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(dose - self.parameter, dose > self.parameter)


@register
class Deviation(DoseFunction):
    name, takes, degree = "deviation", DOSE, 2
    help = "the mean squared deviation from a dose"
    curvature, form = CONVEX, Form.MEAN_SQUARE

    def value(self, dose: Vector) -> float:
        return float(np.mean((dose - self.parameter) ** 2))

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(dose - self.parameter, np.ones(len(dose), bool))


@register
class Smoothness(DoseFunction):
    name, takes, degree, takes_structure = "smoothness", None, 2, False
    help = "the mean squared difference in fluence between neighbouring beamlets"
    curvature, form = CONVEX, Form.MEAN_SQUARE

    def value(self, dose: Vector) -> float:
        return float(dose @ dose) / max(len(dose), 1)

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(dose, np.ones(len(dose), bool))


def _one_voxel(dose: Vector, voxel: np.intp) -> Expansion:
    slope = np.zeros_like(dose)
    slope[voxel] = 1.0
    return Expansion(float(dose[voxel]), slope, np.zeros_like(dose))


def _mean_square(excess: Vector, counts: np.ndarray) -> Expansion:
    """The mean of excess², in which a voxel that does not count has 0."""
    excess, factor = excess * counts, 2 / len(excess)
    return Expansion(float(np.mean(excess**2)), factor * excess, factor * counts)
