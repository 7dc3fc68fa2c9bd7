"""Ranges, curvature and monotonicity of terms, by the rules of disciplined convex programming.

See Grant, Boyd and Ye, "Disciplined Convex Programming". The rules here also use the variables'
bounds, and integer variables count as constants.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from paretoq.problems.algebraic.expressions.quadratics import Quadratics
from paretoq.problems.algebraic.expressions.rules import (
    NO,
    RISING,
    RULES,
    YES,
    Facts,
    Rule,
    Slope,
    signed_parts,
)
from paretoq.problems.algebraic.expressions.terms import Term, is_linear, ordered, same

KINKS = ("abs", "maximum", "largest", "norm")
"""The convex operations that are not smooth. `min` is compiled to −max(−…)."""

_MAX_FAILURES = 10  # of sums that are looked at as a whole in vain, which is slow
_MAX_ELEMENTS = 100  # of a vector whose sums are looked at one by one


class Pull(NamedTuple):
    """Per element: whether a larger value, or a smaller, might serve what the term stands in."""

    up: Any
    down: Any


def variable_facts(lower: np.ndarray, upper: np.ndarray, *, integer: bool) -> Facts:
    true = np.ones(lower.size, bool)
    return Facts(lower, upper, true, true, true & integer)


class Analysis:
    """The facts on every term under some roots, each a 1-d array with the term's size.

    With `headroom`, a kink's range is widened upwards by that share of its size, and the other
    facts hold over the wider range: an auxiliary variable can then stand in for the kink.
    """

    def __init__(
        self, roots: Sequence[Term], variables: Mapping[str, Facts], headroom: float = 0.0
    ) -> None:
        self.terms = ordered(roots)
        self.facts: dict[Term, Facts] = {}
        self._rules: dict[Term, Rule] = {}
        self._variables = variables
        self._headroom = headroom
        self._quadratics = Quadratics(self.facts, {n: v.lower.size for n, v in variables.items()})
        self._failures = 0
        partial_sums = {a for term in self.terms if is_linear(term) for a in term.arguments}
        with np.errstate(all="ignore"):
            for term in self.terms:
                self.facts[term] = self._examine(term)
                if not headroom and is_linear(term) and term not in partial_sums:
                    self._examine_whole(term)

    def pulls(self, roots: Mapping[Term, Pull]) -> dict[Term, Pull]:
        """How each term is pulled, given how the roots are."""
        pulls = dict(roots)
        for term in reversed(self.terms):
            if not term.arguments:
                continue
            pulls[term] = pull = Pull(*(_spread(side, term.size) for side in pulls[term]))
            offset = 0
            for place, argument in enumerate(term.arguments):
                if argument.arguments:
                    pulls[argument] = self._hand_down(term, pull, place, offset)
                offset += argument.size
        return pulls

    def _hand_down(self, term: Term, pull: Pull, place: int, offset: int) -> Pull:
        size = term.arguments[place].size
        if term.operation == "stack":
            return Pull(*(side[offset : offset + size] for side in pull))
        if term.operation == "take":
            positions = np.atleast_1d(term.data)
            return Pull(*(np.bincount(positions[side], minlength=size) > 0 for side in pull))
        up, down = pull
        if term.operation == "linear":
            above, below = signed_parts(term.data)
            return Pull(up @ above + down @ below > 0, down @ above + up @ below > 0)
        rule = self._rules[term]
        rising, falling = rule.slopes[place]
        sides = [
            (up & ~falling) | (down & (~rising | rule.partial)),
            (down & ~falling) | (up & ~rising),
        ]
        if size == 1:
            sides = [side.any(axis=0) for side in sides]
        return Pull(*sides)

    def _examine(self, term: Term) -> Facts:
        arguments = [self.facts[argument] for argument in term.arguments]
        match term.operation:
            case "variable":
                return self._variables[term.data]
            case "constant":
                value = term.data.reshape(-1)
                return variable_facts(value, value, integer=True)
            case "take":
                return Facts(*(fact[term.data].reshape(-1) for fact in arguments[0]))
            case "stack":
                return Facts(*map(np.concatenate, zip(*arguments, strict=True)))
        data = [] if term.data is None else [term.data]
        self._rules[term] = rule = RULES[term.operation](*data, *arguments)
        convex, concave, fixed = rule.convex, rule.concave, YES
        if term.operation == "linear":
            convex, concave, fixed = _through_matrix(term.data, arguments[0])
        for argument, slope in zip(arguments, rule.slopes, strict=False):
            keeps = _composition(argument, slope)
            if argument.lower.size > term.size:
                keeps = [keep.all() for keep in keeps]
            convex, concave, fixed = convex & keeps[0], concave & keeps[1], fixed & keeps[2]
        convex = convex | fixed | self._is_known_convex(term)
        lower, upper = np.fmax(rule.lower, -np.inf), np.fmin(rule.upper, np.inf)  # without NaN
        if self._headroom and term.operation in KINKS:
            wider = upper + self._headroom * np.maximum(1.0, np.abs(upper))
            upper = np.where(fixed, upper, wider)
        facts = (lower, upper, convex, concave | fixed, fixed)
        return Facts(*(_spread(fact, term.size) for fact in facts))

    def _examine_whole(self, term: Term) -> None:
        facts = self.facts[term]
        undecided = np.flatnonzero(~facts.convex & ~facts.concave)
        if not 0 < len(undecided) <= _MAX_ELEMENTS:
            return
        convex, concave = facts.convex.copy(), facts.concave.copy()
        for i in undecided.tolist():
            if self._failures == _MAX_FAILURES:
                break
            convex[i], concave[i] = self._quadratics.curvature(term, i)
            self._failures += not (convex[i] or concave[i])
        self.facts[term] = facts._replace(convex=convex, concave=concave)

    def _is_known_convex(self, term: Term) -> Any:
        """Convex functions that the composition rules miss."""
        first, last = term.arguments[0], term.arguments[-1]
        if term.operation == "log":
            return self._is_sum_of(first, self._is_exponential)
        if term.operation == "power" and last.equals(0.5):
            return self._is_sum_of(first, self._is_square)
        if term.operation != "multiply":
            return NO
        for a, b in ((first, last), (last, first)):
            if b.operation == "log" and same(a, b.arguments[0]):  # u·log u
                return self.facts[a].affine
            if b.operation == "power" and b.arguments[1].equals(-1):  # u² / v
                divisor = self.facts[b.arguments[0]]
                return divisor.concave & (divisor.lower >= 0) & self._is_sum_of(a, self._is_square)
        return NO

    def _is_sum_of(self, root: Term, accepts: Callable[[Term], bool]) -> bool:
        """Whether a term adds up, with factors ≥ 0, only accepted terms and constants ≥ 0."""
        pending = [root]
        while pending:
            term = pending.pop()
            facts = self.facts[term]
            if (facts.fixed & (facts.lower >= 0)).all() or accepts(term):
                continue
            if term.operation == "multiply":
                adds = any(self.facts[argument].fixed.all() for argument in term.arguments)
            elif term.operation == "add":
                adds = all(slope is RISING for slope in self._rules[term].slopes)
            else:
                adds = term.operation in ("total", "take", "stack")
            if not adds:
                return False
            pending.extend(term.arguments)
        return True

    def _is_exponential(self, term: Term) -> bool:
        return term.operation == "exp" and bool(self.facts[term.arguments[0]].convex.all())

    def _is_square(self, term: Term) -> bool:
        is_square = term.operation == "power" and term.arguments[1].equals(2)
        facts = self.facts[term]
        return (is_square or term.operation == "quadratic") and bool(facts.convex.all())


def _composition(u: Facts, slope: Slope) -> list[Any]:
    """Whether an argument keeps its operation convex, keeps it concave, and keeps it fixed."""
    return [
        u.affine | (slope.rising & u.convex) | (slope.falling & u.concave),
        u.affine | (slope.rising & u.concave) | (slope.falling & u.convex),
        u.fixed,
    ]


def _through_matrix(matrix: Any, u: Facts) -> list[Any]:
    """The same for a matrix, whose zeros alone take an argument out; 0·u is undefined with u."""
    above, below = signed_parts(matrix)
    spoilers = ((~u.convex, ~u.concave), (~u.concave, ~u.convex), (~u.fixed, ~u.fixed))
    return [above @ added + below @ subtracted == 0 for added, subtracted in spoilers]


def _spread(value: Any, size: int) -> np.ndarray:
    array = np.asarray(value).reshape(-1)
    return array if array.size == size else np.repeat(array, size)
