"""For one configuration: turns rows into bounds where it can, and drops rows that say nothing."""

from collections.abc import Callable

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.workers.models.algebraic.functions import Functions
from paretoq.workers.models.algebraic.smoothing import SmoothProgram

MAX_ROUNDS = 10
"""A variable that one round fixes may turn further rows into bounds in the next."""


def presolve(
    program: SmoothProgram,
    functions: Functions,
    integers: Vector,
    rounding_errors: Callable[[Vector], Vector],
) -> tuple[Vector, Vector, np.ndarray]:
    """v's bounds, and whether each row remains. `rounding_errors` gives the user's rows' at a v."""
    lower, upper = program.v.lower.copy(), program.v.upper.copy()
    row_lower, row_upper = program.rows.lower, program.rows.upper
    kept = np.ones(row_lower.size, bool)
    rows, columns = functions.jacobian.rows, functions.jacobian.columns
    # An affine row has the same slopes everywhere; the others' are not used.
    slopes = functions.jacobian(np.zeros(lower.size), integers)
    affine = program.affine.copy()
    affine[rows[~np.isfinite(slopes) | (columns >= program.x.numel())]] = False
    present = (slopes != 0) | ~affine[rows]

    is_exact = np.bincount(rows[present], minlength=kept.size) == 0  # on the integers alone
    floors = np.minimum(program.rows.units, 1.0)

    for _ in range(MAX_ROUNDS):
        fixed = lower == upper
        v = np.where(fixed, lower, 0.0)
        offsets = functions.constraints(v, integers)
        free = present & ~fixed[columns]
        counts = np.bincount(rows[free], minlength=kept.size)
        nearest = np.clip(offsets, row_lower, row_upper)
        misses = np.abs(np.subtract(offsets, nearest, out=0 * floors, where=offsets != nearest))
        allowed = np.where(is_exact, 0.0, FEASIBILITY * np.maximum(floors, np.abs(nearest)))
        if (kept & (counts == 0) & (misses > allowed)).any():
            errors = rounding_errors(v)
            allowed[: len(errors)] += errors
        kept &= ~((counts == 0) & (misses <= allowed))

        single = free & (kept & affine & (counts == 1) & np.isfinite(offsets))[rows]
        row, column = rows[single], columns[single]
        ends = (np.array([row_lower[row], row_upper[row]]) - offsets[row]) / slopes[single]
        new_lower, new_upper = lower.copy(), upper.copy()
        np.maximum.at(new_lower, column, ends.min(axis=0) + 0.0)  # + 0.0 turns −0 into 0
        np.minimum.at(new_upper, column, ends.max(axis=0) + 0.0)
        consistent = new_lower <= new_upper  # elsewhere the rows stay, to be found infeasible
        lower[consistent], upper[consistent] = new_lower[consistent], new_upper[consistent]
        kept[row[consistent[column]]] = False
        if np.array_equal(fixed, lower == upper):
            break
    return lower, upper, kept
