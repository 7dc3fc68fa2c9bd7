"""The expression language: parsed into a tree, and never evaluated as Python."""

from paretoq.problems.syntax.nodes import Constraint, ExpressionError, Node
from paretoq.problems.syntax.parser import parse, parse_constraint

__all__ = ["Constraint", "ExpressionError", "Node", "parse", "parse_constraint"]
