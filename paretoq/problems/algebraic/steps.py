"""Which objectives move in whole steps, because they depend on integers alone."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from paretoq.core.steps import common_step, step_of
from paretoq.problems.algebraic.expressions.terms import Term, is_linear, ordered
from paretoq.problems.algebraic.program import Program

_HIGHEST_POWER = 64


def objective_steps(program: Program) -> list[float]:
    """Any two values of an objective differ by a whole multiple of its step. 0 if none is known."""
    integers = {unknown.name for unknown in program.unknowns if unknown.integer}
    values: dict[Term, Fraction | None] = {}  # the step of a term's values
    changes: dict[Term, Fraction | None] = {}  # and of their differences, without its constants
    for term in ordered(program.objectives):
        if term.operation == "variable":
            values[term] = changes[term] = Fraction(1) if term.data in integers else None
        elif term.is_constant:
            values[term], changes[term] = step_of(term.data), Fraction(0)
        else:
            own = [values[argument] for argument in term.arguments]
            values[term] = changes[term] = _step(term, own)
            if is_linear(term):
                factor = own[:1] if term.operation == "multiply" else []
                moved = [changes[argument] for argument in term.arguments[len(factor) :]]
                changes[term] = _step(term, [*factor, *moved])
    steps = [changes[term] for term in program.objectives]
    return [0.0 if step is None else float(step) or 1.0 for step in steps]


def _step(term: Term, own: list[Fraction | None]) -> Fraction | None:
    match term.operation:
        case "add" | "take" | "stack" | "total" | "abs" | "maximum" | "largest":
            return common_step(own)
        case "multiply":
            return _product(own)
        case "linear":
            return _product([step_of(_entries(term.data)), *own])
        case "quadratic":
            entries = np.append(term.data.diagonal(), 2 * _entries(sparse.triu(term.data, 1)))
            return _product([step_of(entries), *own, *own])
        case "power" if not term.arguments[1].shape and term.arguments[1].is_constant:
            exponent = float(term.arguments[1].data)
            if exponent in range(_HIGHEST_POWER):
                return _product(own[:1] * int(exponent))
    return None


def _product(steps: list[Fraction | None]) -> Fraction | None:
    known = [step for step in steps if step is not None]
    return Fraction(math.prod(known)) if len(known) == len(steps) else None


def _entries(matrix: np.ndarray | sparse.sparray) -> np.ndarray:
    return sparse.coo_array(matrix).data
