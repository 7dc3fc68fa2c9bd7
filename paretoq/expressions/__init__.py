"""The expression language: parsed into a tree, and never evaluated as Python."""

from paretoq.expressions.nodes import Constraint, ExpressionError, Node
from paretoq.expressions.parser import parse, parse_constraint

__all__ = ["Constraint", "ExpressionError", "Node", "parse", "parse_constraint"]
