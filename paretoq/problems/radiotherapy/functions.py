"""The dose functions, and their registry."""

from typing import TypeVar

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.base import (
    CONCAVE,
    CONVEX,
    DOSE,
    LINEAR,
    NEITHER,
    VOLUME,
    DoseFunction,
    Expansion,
    Form,
    Parameter,
)

FUNCTIONS: dict[str, type[DoseFunction]] = {}

_LEAST_RATIO = 1e-16  # of a dose to the gEUD, whose derivatives have a pole at 0 for a < 2
_ONE_SIDED = Form.EXTREME, Form.PENALTY, Form.TAIL
_Function = TypeVar("_Function", bound=type[DoseFunction])


def register(function: _Function) -> _Function:
    """Let studies use the function. Raises TypeError if it leaves out a part."""
    missing = [part for part in ("name", "help", "takes", "degree") if not hasattr(function, part)]
    missing += sorted(function.__abstractmethods__)
    if not missing and function.form in _ONE_SIDED and not function.side:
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
        return self.volumes.mean(dose)

    def expand(self, dose: Vector) -> Expansion:
        shares = self.volumes.shares(len(dose))
        return Expansion(shares @ dose, shares, 0 * dose)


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
        return extreme * self.volumes.mean((dose / extreme) ** a) ** (1 / a)

    def expand(self, dose: Vector) -> Expansion:
        a, dose = self.parameter, np.maximum(dose, 0.0)  # a solver may relax the fluence's bound
        peak = dose.max() if a > 0 else dose.min()
        value = peak * self.volumes.mean((dose / peak) ** a) ** (1 / a) if peak else 0.0
        if value == 0:  # a kink: take the slope's limit as the unlit voxels rise together
            unlit = (dose == 0) * self.volumes.shares(len(dose))
            slope = unlit * unlit.sum() ** (1 / a - 1)
            return Expansion(0.0, slope, np.zeros_like(dose))
        ratio = np.maximum(dose / value, _LEAST_RATIO)
        power = ratio ** (a - 2) * self.volumes.shares(len(dose))
        bend = (a - 1) / value
        return Expansion(value, power * ratio, bend * power, -bend)


@register
class Underdose(DoseFunction):
    name, takes, degree = "underdose", DOSE, 2
    help = "the mean squared shortfall from a dose"
    curvature, form, side = CONVEX, Form.PENALTY, -1

    def value(self, dose: Vector) -> float:
        return self.volumes.mean(np.maximum(self.parameter - dose, 0.0) ** 2)

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(self, dose - self.parameter, dose < self.parameter)


@register
class Overdose(DoseFunction):
    name, takes, degree = "overdose", DOSE, 2
    help = "the mean squared excess over a dose"
    curvature, side = CONVEX, 1

    @property
    def form(self) -> Form:
        return Form.PENALTY if self.parameter else Form.MEAN_SQUARE

    def value(self, dose: Vector) -> float:
        return self.volumes.mean(np.maximum(dose - self.parameter, 0.0) ** 2)

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(self, dose - self.parameter, dose > self.parameter)


@register
class Deviation(DoseFunction):
    name, takes, degree = "deviation", DOSE, 2
    help = "the mean squared deviation from a dose"
    curvature, form = CONVEX, Form.MEAN_SQUARE

    def value(self, dose: Vector) -> float:
        return self.volumes.mean((dose - self.parameter) ** 2)

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(self, dose - self.parameter, np.ones(len(dose), bool))


@register
class Smoothness(DoseFunction):
    name, takes, degree, takes_structure = "smoothness", None, 2, False
    help = "the mean squared difference in fluence between neighbouring beamlets"
    curvature, form = CONVEX, Form.MEAN_SQUARE

    def value(self, dose: Vector) -> float:
        return float(dose @ dose) / max(len(dose), 1)

    def expand(self, dose: Vector) -> Expansion:
        return _mean_square(self, dose, np.ones(len(dose), bool))


class _TailMean(DoseFunction):
    """The conditional value at risk of side·dose (Romeijn et al., "A novel linear programming
    approach to fluence map optimization for intensity modulated radiation therapy").
    """

    takes, degree = VOLUME, 1

    @property
    def form(self) -> Form:
        return {0.0: Form.EXTREME, 1.0: Form.MEAN}.get(self.fraction, Form.TAIL)

    def value(self, dose: Vector) -> float:
        heights = self.side * dose
        edge = self.volumes.dose_at(heights, self.fraction)
        beyond = self.volumes.mean(np.maximum(heights - edge, 0.0))
        return self.side * (edge + beyond / self.fraction if self.fraction else edge)

    def expand(self, dose: Vector) -> Expansion:
        tail, slope = self.volumes.covering(self.side * dose, self.fraction), np.zeros_like(dose)
        slope[tail[:-1]] = self.volumes.shares(len(dose))[tail[:-1]] / self.fraction
        slope[tail[-1]] = 1 - slope.sum()
        return Expansion(slope[tail] @ dose[tail], slope, np.zeros_like(dose))


@register
class Hottest(_TailMean):
    name, help = "hottest", "the mean dose in the hottest part"
    curvature, side = CONVEX, 1


@register
class Coldest(_TailMean):
    name, help = "coldest", "the mean dose in the coldest part"
    curvature, side = CONCAVE, -1


@register
class DoseAtVolume(DoseFunction):
    name, takes, degree = "D", VOLUME, 1
    help = "the greatest dose that at least this volume receives"
    curvature, form = NEITHER, Form.DOSE_AT_VOLUME

    def value(self, dose: Vector) -> float:
        return self.volumes.dose_at(dose, self.fraction)

    def expand(self, dose: Vector) -> Expansion:
        return _one_voxel(dose, self.volumes.covering(dose, self.fraction)[-1])


@register
class VolumeAtDose(DoseFunction):
    name, takes, degree = "V", DOSE, 0
    help = "the volume that receives at least this dose"
    curvature, form = NEITHER, Form.VOLUME_AT_DOSE

    def value(self, dose: Vector) -> float:
        volume = self.whole * self.volumes.mean(dose >= self.parameter)
        return float(f"{volume:.14g}")  # so that 7 voxels of 100 are not above 7%

    def expand(self, dose: Vector) -> Expansion:
        return Expansion(self.value(dose), np.zeros_like(dose), np.zeros_like(dose))


def _one_voxel(dose: Vector, voxel: np.intp) -> Expansion:
    slope = np.zeros_like(dose)
    slope[voxel] = 1.0
    return Expansion(float(dose[voxel]), slope, np.zeros_like(dose))


def _mean_square(term: DoseFunction, excess: Vector, counts: np.ndarray) -> Expansion:
    """The mean of excess², in which a voxel that does not count has 0."""
    excess, factor = excess * counts, 2 * term.volumes.shares(max(len(excess), 1))
    return Expansion(term.volumes.mean(excess**2), factor * excess, factor * counts)
