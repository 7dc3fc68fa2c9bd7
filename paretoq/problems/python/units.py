"""The natural units of a Python model's variables and constraints."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.core.units import are_ordinary, as_units
from paretoq.problems.python.opened import OpenedModel
from paretoq.problems.sizes import from_bounds
from paretoq.problems.variables import start_of

_POINTS = 7


class ModelUnits(NamedTuple):
    variables: Vector
    constraints: Vector
    start: Vector
    """The default start in these units."""


def units_of(opened: OpenedModel) -> ModelUnits:
    """A constraint's unit is its usual distance from its bound."""
    layout, count = opened.layout, len(opened.constraint_lower)
    variables = as_units(np.minimum(opened.sizes.sizes, layout.upper - layout.lower))
    start = layout.start
    if are_ordinary(variables):
        variables = np.ones(len(variables))
    else:
        moved = start_of(layout.unknowns, layout.lower, layout.upper, variables)
        start = np.where(layout.is_integer, start, moved)
    constraints = np.ones(count)
    if count:
        points = replace(opened.sizes, sizes=variables, centre=start).scattered(_POINTS)
        values = opened.calls.aside().all_at(points)[:, -count:]
        distances = np.abs(from_bounds(values, opened.constraint_lower, opened.constraint_upper))
        usual = np.ma.median(np.ma.masked_equal(np.nan_to_num(distances, posinf=0.0), 0.0), axis=0)
        if not are_ordinary(units := as_units(usual.filled(1.0))):
            constraints = units
    return ModelUnits(variables, constraints, start)
