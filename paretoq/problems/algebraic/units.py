"""The natural units of an algebraic problem's variables and terms."""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.core.units import are_ordinary, as_units
from paretoq.problems.algebraic.expressions.magnitudes import Magnitudes
from paretoq.problems.algebraic.expressions.terms import Term
from paretoq.problems.algebraic.program import Program


class TermUnits:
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
