"""Which axes of variables and parameters the expressions pair, element by element."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from itertools import zip_longest

from paretoq.problems.algebraic.labels.indices import LabelIndices
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node
from paretoq.problems.syntax.parser import normal_name, parse, parse_constraint

Place = tuple[str, int]
"""A name, and one of its axes."""
_Axes = tuple[Hashable, ...]


class Links:
    """Faulty expressions are passed over, since the compiler reports them."""

    def __init__(
        self,
        ranks: Mapping[str, int],
        indices: LabelIndices,
        objectives: Iterable[str],
        constraints: Iterable[str],
    ) -> None:
        self._names = {normal_name(name): name for name in ranks}
        self._ranks, self._indices = ranks, indices
        self._parents: dict[Hashable, Hashable] = {}
        self.by_number: set[Hashable] = set()
        """The axes that are indexed by position."""
        self.by_label: set[str] = set()
        """The names that are indexed by a label."""
        for text in objectives:
            with suppress(ExpressionError):
                nodes.fold(parse(text), self._axes)
        for text in constraints:
            with suppress(ExpressionError):
                self._paired(
                    [nodes.fold(side, self._axes) for side in parse_constraint(text).sides]
                )

    def group(self, axis: Hashable) -> Hashable:
        """The same for all axes that are paired, directly or not."""
        while (parent := self._parents.get(axis, axis)) != axis:
            self._parents[axis] = self._parents.get(parent, parent)
            axis = parent
        return axis

    def _link(self, first: Hashable, second: Hashable) -> None:
        self._parents[self.group(second)] = self.group(first)

    def _axes(self, node: Node, operands: list[_Axes]) -> _Axes:
        match node:
            case nodes.Name() if node.name in self._names:
                name = self._names[node.name]
                return tuple((name, axis) for axis in range(self._ranks[name]))
            case nodes.Transpose():
                return operands[0][::-1]
            case nodes.Stack():
                return ("".join(node.span.text.split()),)
            case nodes.Slice():
                return (node,)
            case nodes.Index():
                return self._indexed(
                    node, operands[0], dict(zip(node.indices, operands[1:], strict=True))
                )
            case nodes.Call() if operands:
                return self._called(node, operands)
            case nodes.Product():
                axes = operands[0]
                for sign, other in zip(node.operators[1:], operands[1:], strict=True):
                    axes = (
                        self._product(axes, other) if sign == "@" else self._paired([axes, other])
                    )
                return axes
        return self._paired(operands)

    def _paired(self, operands: list[_Axes]) -> _Axes:
        longest = max(operands, key=len, default=())
        for axes in operands:
            for pair in zip(longest[::-1], axes[::-1], strict=False):
                self._link(*pair)
        return longest

    def _product(self, left: _Axes, right: _Axes) -> _Axes:
        if left and right:
            self._link(left[-1], right[0])
        return left[:-1] + right[1:]

    def _called(self, call: nodes.Call, operands: list[_Axes]) -> _Axes:
        first, last = operands[0], call.arguments[-1]
        if call.function in ("dot", "quad_form"):
            product = self._product(first, operands[-1])
            return product if call.function == "dot" else self._product(product, first)
        if operands[1:] and (call.function == "sum" or isinstance(last, nodes.Keyword)):
            axis = last.span.text.rpartition("=")[2].strip()
            return first[1:] if axis in ("0", "-2") else first[:-1]
        is_extreme = call.function in ("min", "max") and len(operands) == 1
        return () if is_extreme or call.function in ("sum", "norm") else self._paired(operands)

    def _indexed(self, node: nodes.Index, base: _Axes, own: dict[Node, _Axes]) -> _Axes:
        kept: _Axes = ()
        for axis, index in zip_longest(base, self._indices.by_axis(node)[: len(base)]):
            if index is None or (isinstance(index, nodes.Slice) and not index.children):
                kept += (axis,)
            elif self._indices.is_label(node, index) and isinstance(node.base, nodes.Name):
                self.by_label.add(self._names[node.base.name])
                kept += (index,) * isinstance(index, nodes.Stack)
            else:
                self.by_number.add(axis)
                if isinstance(index, nodes.Name):  # as in cost[k] + weight[k]
                    self._link(index.name, axis)
                kept += own[index]
        return kept
