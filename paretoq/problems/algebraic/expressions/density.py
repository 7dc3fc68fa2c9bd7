"""Upper estimates of how many entries the derivatives of terms have, before any is built."""

from collections.abc import Collection, Sequence

import numpy as np

from paretoq.problems.algebraic.expressions.terms import Term, is_linear, ordered

_PIECEWISE_LINEAR = ("abs", "maximum", "largest")


class Density:
    """`auxiliaries` are the kinks that have a variable of their own for each element."""

    def __init__(self, roots: Sequence[Term], auxiliaries: Collection[Term] = ()) -> None:
        terms = ordered(roots)
        self._variables = sum(
            t.size for t in terms if t.operation == "variable" or t in auxiliaries
        )
        self._widths: dict[Term, np.ndarray] = {}  # how many variables each element depends on
        hessian = 0.0
        for term in terms:
            if not term.arguments or term in auxiliaries:
                self._widths[term] = np.full(term.size, float(not term.is_constant))
            else:
                self._widths[term] = np.minimum(self._width(term), self._variables)
            if term.arguments and not is_linear(term) and term.operation not in _PIECEWISE_LINEAR:
                hessian += self._second_derivatives(term, term in auxiliaries)
        self.hessian = min(hessian, float(self._variables) ** 2)

    def jacobian(self, term: Term) -> float:
        return float(self._widths[term].sum())

    def _width(self, term: Term) -> np.ndarray:
        widths = [self._widths[argument] for argument in term.arguments]
        match term.operation:
            case "take":
                return widths[0][np.atleast_1d(term.data)]
            case "stack":
                return np.concatenate(widths)
            case "linear":
                return (term.data != 0) @ widths[0]
            case "total" | "norm" | "largest" | "quadratic":
                return widths[0].sum(keepdims=True)
        return sum(widths, np.zeros(term.size))

    def _second_derivatives(self, term: Term, is_auxiliary: bool) -> float:
        widths = [self._widths[argument] for argument in term.arguments]
        if term.operation == "quadratic":
            return float(widths[0] @ (term.data != 0) @ widths[0])
        if term.operation == "multiply":
            return 2 * float(np.sum(widths[0] * widths[1]))
        if is_auxiliary:  # a norm's row is a sum of squares over one variable
            return float(np.sum((widths[0] + 1) ** 2))
        return float(np.sum(self._widths[term] ** 2))
