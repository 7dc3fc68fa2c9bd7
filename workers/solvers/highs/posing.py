"""A model and a program in the units that HiGHS sees. Its last column is the program's t."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.core.subproblem import Frame, Vector
from paretoq.core.units import as_units
from paretoq.workers.models.linear.model import LinearModel
from paretoq.workers.models.linear.units import row_steps
from paretoq.workers.solvers.highs.big_m import shrink_big_m
from paretoq.workers.solvers.program import Program

_USUAL_COST = 64.0
_SPREAD = 1e12  # entries so much smaller than the largest have no say in a unit
_ROUNDING = 16 * np.finfo(float).eps
_ON_STEP = 1e-6  # a limit that is this little short of a whole step allows it


class Scaled:
    """The columns are v / `columns`, and the rows are divided by `rows`."""

    def __init__(self, model: LinearModel) -> None:
        assert model.units is not None
        form, self.model = model.form, model
        self.columns, steps = model.units.variables, row_steps(form.matrix, form.is_integer)
        self.rows = np.where(steps > 0, steps, model.units.constraints)
        self.costs = form.costs.toarray() * self.columns
        self.matrix = matrix = form.matrix.copy()
        lengths = np.diff(matrix.indptr)
        matrix.data *= self.columns[matrix.indices] / np.repeat(self.rows, lengths)
        self.lower, self.upper = form.lower / self.columns, form.upper / self.columns

        # Rounded inwards, a limit on integers alone leaves nothing for a tolerance to let through.
        sides = (
            np.array([-form.row_lower + form.offsets, form.row_upper - form.offsets]) / self.rows
        )
        noise = np.fmin(_ROUNDING * (np.abs(sides) + np.abs(form.offsets) / self.rows), 0.25)
        sides = np.where(steps > 0, np.floor(sides + noise), sides)
        sides[:, lengths == 0] = np.inf
        sides[0] *= -1
        shrink_big_m(matrix, sides, np.array([self.lower, self.upper]), form.is_integer, self.costs)
        self.row_lower, self.row_upper = sides

    def provisional_frame(self) -> Frame:
        """For a subproblem that has none: what a unit of a usual variable is worth."""
        return Frame(self.model.form.constants, np.array(list(map(_usual_size, self.costs))))


@dataclass(frozen=True, eq=False)
class Posed:
    """Minimize cost·u, which is factor·(the program's value − constant), with rows·u ≤ limits."""

    program: Program
    cost: Vector
    factor: float
    constant: float
    rows: sparse.csr_array
    limits: Vector
    divisors: Vector
    """Of the program's rows."""

    @classmethod
    def of(cls, scaled: Scaled, program: Program, least_factor: float = 0.0) -> "Posed":
        frame, model = program.frame, scaled.model
        at_zero, on_f = frame.to_y(model.form.constants), program.rows / frame.scale
        rows, limits = on_f @ scaled.costs, program.limits - program.rows @ at_zero
        divisors, t = as_units(np.array(list(map(_usual_size, rows)))), np.zeros(len(rows))
        is_single = np.count_nonzero(on_f, axis=1) == 1
        steps = np.where(is_single & program.hard, np.abs(on_f) @ model.steps, 0.0)
        divisors = np.where(steps > 0, steps, divisors)
        limits = np.where(steps > 0, np.floor(limits / divisors + _ON_STEP), limits / divisors)
        cost = np.append((program.cost / frame.scale) @ scaled.costs, 0.0)
        if program.steps is not None:
            cost[-1] = unit = as_units(1 / _usual_size(program.steps / divisors))
            t = -program.steps * unit
        rows = np.column_stack([rows, t]) / divisors[:, None]
        rows[steps > 0] = np.rint(rows[steps > 0])
        factor = max(float(as_units(_USUAL_COST / _usual_size(cost))), least_factor)
        constant = float(program.cost @ at_zero)
        return cls(
            program, factor * cost, factor, constant, sparse.csr_array(rows), limits, divisors
        )

    def value(self, objective: float) -> float:
        """The program's, from HiGHS's."""
        return objective / self.factor + self.constant


def _usual_size(values: Vector) -> Any:
    """Midway between the largest and the least, by ratio. 1 if all are 0."""
    sizes = np.abs(values)
    if not (largest := sizes.max(initial=0.0)):
        return np.float64(1.0)
    return np.sqrt(largest) * np.sqrt(sizes.min(where=sizes > largest / _SPREAD, initial=largest))
