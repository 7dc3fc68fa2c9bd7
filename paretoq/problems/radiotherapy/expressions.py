"""Dose objectives and constraints: weighted sums of dose functions over structures."""

import math
from dataclasses import dataclass

import numpy as np

from paretoq.core.errors import suggestion
from paretoq.problems.radiotherapy.base import DoseFunction
from paretoq.problems.radiotherapy.functions import FUNCTIONS
from paretoq.problems.radiotherapy.regions import Region, parse_region
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node, Span
from paretoq.problems.syntax.parser import parse, parse_constraint


@dataclass(frozen=True)
class DoseSum:
    weights: dict[DoseFunction, float]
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


@dataclass(frozen=True)
class DoseConstraint:
    """lower ≤ body ≤ upper, where the body has no constant and an absent bound is infinite."""

    body: DoseSum
    lower: float
    upper: float

    @property
    def is_convex(self) -> bool:
        convex_above = self.upper == math.inf or self.body.is_convex
        return convex_above and (self.lower == -math.inf or self.body.times(-1).is_convex)


def parse_objective(text: str) -> DoseSum:
    """Raises ExpressionError."""
    node = parse(text)
    objective = _evaluate(node)
    if not objective.weights:
        raise ExpressionError("the objective has no dose function, such as mean(BODY)", node.span)
    return objective


def parse_constraints(text: str) -> list[DoseConstraint]:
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
        case nodes.Name():
            cause = f"a structure must stand inside a dose function, as in mean({node.span.text})"
            raise ExpressionError(cause, node.span)
    raise ExpressionError("a dose expression has no vectors or indices", node.span)


def _add(parts: list[DoseSum]) -> DoseSum:
    weights: dict[DoseFunction, float] = {}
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
    value = None if isinstance(node, nodes.Name) else _evaluate(node)
    if value is None or value.weights:
        raise ExpressionError(f"{role} must be a number", node.span)
    return value.constant


def _finite(value: DoseSum, span: Span) -> DoseSum:
    if not all(map(math.isfinite, [value.constant, *value.weights.values()])):
        raise ExpressionError("this is not a finite number", span)
    return value


def _term(call: nodes.Call) -> DoseFunction:
    function = FUNCTIONS.get(call.function)
    if function is None:
        listed = "; ".join(f"{each.usage()}, {each.help}" for each in FUNCTIONS.values())
        hint = suggestion(call.function, FUNCTIONS) or f"; the dose functions are: {listed}"
        raise ExpressionError(f"unknown dose function '{call.function}'{hint}", call.span)
    if len(call.arguments) != len(function.arguments()):
        cause = f"wrong number of arguments; write {function.usage()} for {function.help}"
        raise ExpressionError(cause, call.span)
    region = parse_region(call.arguments[0]) if function.takes_structure else None
    if function.takes is None:
        return function(region)
    parameter = _number(call.arguments[-1], f"the second argument of {function.usage()}")
    if not function.takes.accepts(parameter):
        raise ExpressionError(function.takes.refusal, call.arguments[-1].span)
    return function(region, parameter)
