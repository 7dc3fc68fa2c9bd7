"""Labels as indices, as in w['Gold'] and plants[:, 'cost']."""

from collections.abc import Collection, Mapping, Sequence

from paretoq.core.errors import suggestion
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node
from paretoq.problems.syntax.parser import normal_name


class LabelIndices:
    """`labels` has each labelled name's axes, and `names` all variables and parameters."""

    def __init__(self, labels: Mapping[str, Sequence[object]], names: Collection[str]) -> None:
        self._labels = {normal_name(name): axes for name, axes in labels.items()}
        self._names = {normal_name(name) for name in names}
        self._places: dict[str, list[dict[str, int]]] = {}

    def numbered(self, node: nodes.Index) -> tuple[Node, ...]:
        """The indices, with numbers for labels. Raises ExpressionError."""
        axes = self._axes(node)
        if not any(self._labels_in(index, axes) for index in node.indices):
            return node.indices
        pairs = zip(self.by_axis(node), axes, strict=False)
        return (*(self._number(*pair) for pair in pairs), *node.indices[len(axes) :])

    def by_axis(self, node: nodes.Index) -> tuple[Node, ...]:
        """A lone label that only a column has picks that column."""
        axes = self._axes(node)
        if len(axes) == 2 and axes[1] and len(node.indices) == 1:
            labels = self._labels_in(node.indices[0], axes)
            if labels and labels[0] not in axes[0]:
                return nodes.Slice(None, None, None, span=node.span), node.indices[0]
        return node.indices

    def is_label(self, node: nodes.Index, index: Node) -> bool:
        return bool(self._labels_in(index, self._axes(node)))

    def _labels_in(self, index: Node, axes: list[dict[str, int]]) -> list[str]:
        """A word is a label unless it is a name in the study; in quotes, a label comes first."""
        items = index.items if isinstance(index, nodes.Stack) else [index]
        return [
            item.name
            for item in (items if any(axes) else ())
            if isinstance(item, nodes.Name)
            and (
                item.name not in self._names
                or (isinstance(item, nodes.Quoted) and any(item.name in axis for axis in axes))
            )
        ]

    def _axes(self, node: nodes.Index) -> list[dict[str, int]]:
        if not isinstance(node.base, nodes.Name) or (name := node.base.name) not in self._labels:
            return []
        if name not in self._places:
            lists = (axis if isinstance(axis, list) else [] for axis in self._labels[name])
            self._places[name] = [{normal_name(s): i for i, s in enumerate(a)} for a in lists]
        return self._places[name]

    def _number(self, index: Node, places: dict[str, int]) -> Node:
        if isinstance(index, nodes.Stack):
            items = tuple(self._number(item, places) for item in index.items)
            return nodes.Stack(items, span=index.span)
        if not isinstance(index, nodes.Name) or not self._labels_in(index, [places]):
            return index
        if index.name not in places:
            some = ", ".join(list(places)[:8]) + (", …" if len(places) > 8 else "")
            hint = suggestion(index.name, places) or f"; the labels here are {some}"
            raise ExpressionError(f"there is no label '{index.name}'{hint}", index.span)
        return nodes.Number(places[index.name], span=index.span)
