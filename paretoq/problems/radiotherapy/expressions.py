"""Dose objectives and constraints: weighted sums of dose functions over structures."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from paretoq.core.errors import suggestion
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node, Span
from paretoq.problems.syntax.parser import parse, parse_constraint

USAGE = {
    "mean": "mean(structure)",
    "max": "max(structure)",
    "min": "min(structure)",
    "geud": "geud(structure, a)",
    "underdose": "underdose(structure, dose)",
    "overdose": "overdose(structure, dose)",
    "deviation": "deviation(structure, dose)",
    "smoothness": "smoothness()",
}
_ARGUMENTS = {"smoothness": 0, "mean": 1, "max": 1, "min": 1}  # the others have two
_EXPONENTS = {"mean": 1.0, "max": math.inf, "min": -math.inf}  # at which gEUD equals these


@dataclass(frozen=True)
class Region:
    """The voxels of a structure that lie in none of the regions `without`."""

    structure: str
    without: tuple["Region", ...]
    span: Span = field(compare=False, repr=False)

    def __str__(self) -> str:
        removed = (f"({each})" if each.without else str(each) for each in self.without)
        return " - ".join([self.structure, *removed])

    def parts(self) -> Iterator["Region"]:
        yield self
        for region in self.without:
            yield from region.parts()

    def rows(
        self, structure: Callable[[str, str], np.ndarray], doses_of: str | None = None
    ) -> np.ndarray:
        """The region's rows, given `Case.structure`. Its doses are those of its first structure."""
        doses_of = doses_of or self.structure
        rows = structure(self.structure, doses_of)
        for region in self.without:
            rows = np.setdiff1d(rows, region.rows(structure, doses_of), assume_unique=True)
        return rows


@dataclass(frozen=True)
class Term:
    """A dose function over a region. `parameter` is gEUD's a or a penalty's reference dose."""

    function: str
    region: Region | None
    """None for `smoothness`, which is a function of the fluence itself."""
    parameter: float = 1.0

    @property
    def curvature(self) -> int:
        """1 if the term is convex in the fluence, −1 if it is concave, 0 if it is linear."""
        return int(np.sign(self.parameter - 1)) if self.is_dose else 1

    @property
    def is_dose(self) -> bool:
        """Whether the term is an average dose, which is proportional to the fluence."""
        return self.function == "geud" or self.function in _EXPONENTS

    @property
    def is_extreme(self) -> bool:
        return self.function in ("max", "min")


@dataclass(frozen=True)
class DoseSum:
    weights: dict[Term, float]
    constant: float = 0.0

    def times(self, factor: float) -> "DoseSum":
        weights = {term: factor * weight for term, weight in self.weights.items()}
        return DoseSum(weights, factor * self.constant)

    @property
    def regions(self) -> list[Region]:
        return list(dict.fromkeys(term.region for term in self.weights if term.region))

    @property
    def is_convex(self) -> bool:
        return all(weight * term.curvature >= 0 for term, weight in self.weights.items())

    @property
    def is_concave(self) -> bool:
        return self.times(-1).is_convex


@dataclass(frozen=True)
class DoseConstraint:
    """lower ≤ body ≤ upper, where the body has no constant and an absent bound is infinite."""

    body: DoseSum
    lower: float
    upper: float

    @property
    def is_convex(self) -> bool:
        convex_above = self.upper == math.inf or self.body.is_convex
        return convex_above and (self.lower == -math.inf or self.body.is_concave)


def parse_dose_objective(text: str) -> DoseSum:
    """Raises ExpressionError."""
    node = parse(text)
    objective = _evaluate(node)
    if not objective.weights:
        raise ExpressionError("the objective has no dose function, such as mean(BODY)", node.span)
    return objective


def parse_dose_constraint(text: str) -> list[DoseConstraint]:
    """One constraint for each comparison in the chain. Raises ExpressionError."""
    constraints = []
    for left, relation, right in parse_constraint(text).comparisons():
        span = left.span.to(right.span)
        difference = _finite(_add([_evaluate(left), _evaluate(right).times(-1)]), span)
        if not any(difference.weights.values()):
            raise ExpressionError("this comparison does not depend on the dose", span)
        bound = -difference.constant
        lower = -math.inf if relation == "<=" else bound
        upper = math.inf if relation == ">=" else bound
        constraints.append(DoseConstraint(DoseSum(difference.weights), lower, upper))
    return constraints


def _evaluate(node: Node) -> DoseSum:
    """The parser limits the depth of this recursion."""
    match node:
        case nodes.Number(value):
            return DoseSum({}, value)
        case nodes.Negate(operand):
            return _evaluate(operand).times(-1)
        case nodes.Sum(terms, signs):
            parts = [_evaluate(term).times(sign) for term, sign in zip(terms, signs, strict=True)]
            return _finite(_add(parts), node.span)
        case nodes.Product():
            return _finite(_multiply(node), node.span)
        case nodes.Power():
            return _power(node)
        case nodes.Call():
            return DoseSum({_term(node): 1.0})
        case nodes.Name() | nodes.Quoted():
            cause = f"a structure must stand inside a dose function, as in mean({node.span.text})"
            raise ExpressionError(cause, node.span)
    raise ExpressionError("a dose expression has no vectors or indices", node.span)


def _add(parts: list[DoseSum]) -> DoseSum:
    weights: dict[Term, float] = {}
    for part in parts:
        for term, weight in part.weights.items():
            weights[term] = weights.get(term, 0.0) + weight
    return DoseSum(weights, sum(part.constant for part in parts))


def _multiply(node: nodes.Product) -> DoseSum:
    product = DoseSum({}, 1.0)
    for operator, factor in zip(node.operators, node.factors, strict=True):
        if operator == "@":
            raise ExpressionError("a dose expression has no @; write *", node.span)
        if operator == "/":
            divisor = _number(factor, "a divisor")
            if divisor == 0:
                raise ExpressionError("division by zero", factor.span)
            product = product.times(1 / divisor)
        elif product.weights:
            product = product.times(_number(factor, "the weight of a dose function"))
        else:
            product = _evaluate(factor).times(product.constant)
    return product


def _power(node: nodes.Power) -> DoseSum:
    base = _number(node.base, "the base of a power")
    exponent = _number(node.exponent, "an exponent")
    with np.errstate(all="ignore"):
        return _finite(DoseSum({}, float(np.power(base, exponent))), node.span)


def _number(node: Node, role: str) -> float:
    value = None if isinstance(node, nodes.Name | nodes.Quoted) else _evaluate(node)
    if value is None or value.weights:
        raise ExpressionError(f"{role} must be a number", node.span)
    return value.constant


def _finite(value: DoseSum, span: Span) -> DoseSum:
    if not all(map(math.isfinite, [value.constant, *value.weights.values()])):
        raise ExpressionError("this is not a finite number", span)
    return value


def _term(call: nodes.Call) -> Term:
    function = call.function
    if function not in USAGE:
        hint = suggestion(function, USAGE) or f"; the dose functions are {', '.join(USAGE)}"
        raise ExpressionError(f"unknown dose function '{function}'{hint}", call.span)
    if len(call.arguments) != _ARGUMENTS.get(function, 2):
        raise ExpressionError(f"wrong number of arguments; write {USAGE[function]}", call.span)
    if not call.arguments:
        return Term(function, None, 0.0)
    region = _region(call.arguments[0])
    if function in _EXPONENTS:
        return Term(function, region, _EXPONENTS[function])

    argument = call.arguments[1]
    parameter = _number(argument, f"the second argument of {USAGE[function]}")
    if function == "geud" and parameter == 0:
        raise ExpressionError("the exponent of geud must not be 0", argument.span)
    if function != "geud" and parameter < 0:
        raise ExpressionError("a dose cannot be negative", argument.span)
    return Term(function, region, parameter)


def _region(node: Node) -> Region:
    match node:
        case nodes.Name(name) | nodes.Quoted(name):
            return Region(name, (), node.span)
        case nodes.Sum(terms, signs) if 1 not in signs[1:]:
            first, *without = map(_region, terms)
            return Region(first.structure, (*first.without, *without), node.span)
    cause = (
        "expected a structure, or a difference such as BODY - PTV; "
        "quote a name that has spaces or signs, or begins with a digit"
    )
    raise ExpressionError(cause, node.span)
