"""What dose expressions add to the common syntax: units, and the signs for sets."""

from dataclasses import dataclass

from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node
from paretoq.problems.syntax.parser import Parser

GRAY, PERCENT, CC = "Gy", "%", "cc"
UNITS = {"gy": (GRAY, 1), "cgy": (GRAY, 100), "%": (PERCENT, 1)}
"""By their spelling in lower case: the unit, and how many make one of that."""
UNITS |= dict.fromkeys(["cc", "ccm", "cm3", "cm³", "ml"], (CC, 1))

_SET_SIGNS = {"|": "+", "∪": "+", "&": "*", "∩": "*", "\\": "-", "∖": "-"}


@dataclass(frozen=True, eq=False, slots=True)
class Quantity(Node):
    value: float
    unit: str


class DoseParser(Parser):
    """Within a call, a union is read as a sum and an intersection as a product."""

    _calls = 0

    def _items(self, closer: str) -> tuple[Node, ...]:
        self._calls += 1
        items = super()._items(closer)
        self._calls -= 1
        return items

    def _atom(self) -> Node:
        start, is_number = self.next.span, self.next.kind == "number"
        node = super()._atom()
        if is_number and isinstance(node, nodes.Number) and self.next.span.text.lower() in UNITS:
            unit, parts = UNITS[self.take().span.text.lower()]
            node = Quantity(node.value / parts, unit, span=self._since(start))
        if self.next.kind in _SET_SIGNS:
            if not self._calls or not isinstance(node, nodes.Name | nodes.Sum | nodes.Product):
                cause = "this sign joins structures within a dose function, as in mean(A | B)"
                raise ExpressionError(cause, self.next.span)
            self.next = self.next._replace(kind=_SET_SIGNS[self.next.kind])
        return node
