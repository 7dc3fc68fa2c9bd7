"""The level of an even fluence at which the dose is about what the problem asks for."""

import math
from collections.abc import Mapping, Sequence

from paretoq.problems.base import Objective
from paretoq.problems.radiotherapy.base import DOSE, VOLUME, DoseFunction, Form
from paretoq.problems.radiotherapy.expressions import DoseConstraint, DoseSum
from paretoq.problems.radiotherapy.regions import Region


def aims(objectives: Sequence[Objective], sums: Sequence[DoseSum]) -> list[DoseConstraint]:
    """The thresholds and `worst` of dose-volume objectives, which say what dose is wanted too."""
    found = []
    for objective, total in zip(objectives, sums, strict=True):
        if not any(term.is_dose_volume or term.takes is VOLUME for term in total.weights):
            continue
        for limit in {*objective.threshold_values, objective.worst} - {None}:
            bound = (limit or 0.0) - total.constant
            bounds = (-math.inf, bound) if objective.sign > 0 else (bound, math.inf)
            found.append(DoseConstraint(DoseSum(total.weights), *bounds))
    return found


def fluence_level(
    constraints: Sequence[DoseConstraint],
    unit_values: Mapping[DoseFunction, float],
    unit_means: Mapping[Region, float],
) -> float:
    """The least level that meets every demand for dose; without any, the most within the limits.

    `unit_values` and `unit_means` hold each term and each region's mean dose at a fluence of 1.
    """
    demands: list[float] = []
    limits: list[float] = []
    for term in unit_values:
        mean = unit_means[term.region] if term.region else 0.0
        if term.takes is DOSE and mean > 0:
            (limits if term.side > 0 or term.is_dose_volume else demands).append(
                term.parameter / mean
            )
    for constraint in constraints:
        weights = constraint.body.weights
        for term, weight in weights.items():
            bound = constraint.lower if weight > 0 else constraint.upper
            if term.form is Form.VOLUME_AT_DOSE and term.region and math.isfinite(bound):
                demands.append(term.parameter / (unit_means[term.region] or math.inf))
        if all(term.degree == 1 for term in weights):
            unit_value = sum(weight * unit_values[term] for term, weight in weights.items())
            if unit_value:
                low, high = sorted([constraint.lower / unit_value, constraint.upper / unit_value])
                demands.append(low)
                limits.append(high)

    if demands := [level for level in demands if 0 < level < math.inf]:
        return max(demands)
    if limits := [level for level in limits if 0 < level < math.inf]:
        return min(limits)
    return 1 / (max(unit_means.values()) or 1.0)
