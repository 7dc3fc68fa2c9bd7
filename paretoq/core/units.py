"""The units that a problem is solved and judged in, so that the user's own do not matter."""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.problems.algebraic.expressions.magnitudes import Magnitudes
from paretoq.problems.algebraic.expressions.terms import Term
from paretoq.problems.algebraic.program import Program

_NEAR = 32.0  # sizes this close to the user's units leave those as they are


def as_units(sizes: Vector) -> Vector:
    """Powers of 2, so that scaling is exact. Where a size is 0 or not finite, 1."""
    with np.errstate(all="ignore"):
        exponents = np.nan_to_num(np.round(np.log2(sizes)), posinf=0.0, neginf=0.0)
    return 2.0**exponents


def are_ordinary(units: Vector) -> bool:
    return bool(np.all((units >= 1 / _NEAR) & (units <= _NEAR)))


class TermUnits:
    """Of the variables and terms of an algebraic problem."""

    def __init__(self, program: Program) -> None:
        others = [*(rows.term for rows in program.rows), *(u.term for u in program.unknowns)]
        self._magnitudes = Magnitudes(program.objectives, others)
        for rows in program.rows:
            self._magnitudes.bound(rows.term, rows.lower, rows.upper)
        for unknown in program.unknowns:
            self._magnitudes.bound(unknown.term, unknown.lower, unknown.upper)
            if unknown.start is not None:
                self._magnitudes.hint(unknown.term, unknown.start)
        self._are_ordinary = all(are_ordinary(self._magnitudes.of(term)) for term in others)

    def of(self, term: Term) -> Vector:
        return np.ones(term.size) if self._are_ordinary else as_units(self._magnitudes.of(term))
