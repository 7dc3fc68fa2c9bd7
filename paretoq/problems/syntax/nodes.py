"""The tree that an expression is parsed into, and the error that points into its text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeVar

from paretoq.core.errors import InputError

T = TypeVar("T")
Relation = Literal["<=", ">=", "=="]

_CONTEXT = 36  # characters shown on each side of a fault


class Span(NamedTuple):
    """The stretch source[start:end] of an expression's text."""

    source: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def pointer(self) -> str:
        """Two indented lines: the text around this span, and carets beneath it."""
        end = min(self.end, self.start + _CONTEXT)
        left, right = max(0, self.start - _CONTEXT), end + _CONTEXT
        before = ("…" if left else "") + self.source[left : self.start]
        after = self.source[self.start : right] + ("…" if right < len(self.source) else "")
        shown = "".join(c if c.isprintable() else " " for c in before + after)
        return f"    {shown}\n    {' ' * len(before)}{'^' * max(1, end - self.start)}"


class ExpressionError(InputError):
    """A fault in an expression. Its text is the cause, then the place marked with carets."""

    def __init__(self, cause: str, span: Span) -> None:
        self.cause = cause
        self.span = span
        super().__init__(f"{cause}\n{span.pointer()}")


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A part of an expression. Nodes compare and hash by identity."""

    span: Span = field(kw_only=True, repr=False)

    @property
    def children(self) -> list["Node"]:
        """The nodes among its fields, in their order."""
        names: tuple[str, ...] = self.__match_args__
        fields = (getattr(self, name) for name in names)
        parts = (part for own in fields for part in (own if isinstance(own, tuple) else [own]))
        return [part for part in parts if isinstance(part, Node)]


@dataclass(frozen=True, eq=False, slots=True)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False, slots=True)
class Name(Node):
    name: str


@dataclass(frozen=True, eq=False, slots=True)
class Quoted(Name):
    """A name in quotes, which may hold any characters."""


@dataclass(frozen=True, eq=False, slots=True)
class Negate(Node):
    operand: Node


@dataclass(frozen=True, eq=False, slots=True)
class Sum(Node):
    """Two or more terms, each with the sign +1 or −1; the first sign is +1."""

    terms: tuple[Node, ...]
    signs: tuple[int, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Product(Node):
    """Factors applied from left to right, each with its operator * / or @; the first is *."""

    factors: tuple[Node, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Power(Node):
    base: Node
    exponent: Node


@dataclass(frozen=True, eq=False, slots=True)
class Transpose(Node):
    operand: Node


@dataclass(frozen=True, eq=False, slots=True)
class Keyword(Node):
    """name=value among a call's arguments."""

    name: str
    value: Node


@dataclass(frozen=True, eq=False, slots=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Stack(Node):
    """[a, b, c]: the items joined into one vector."""

    items: tuple[Node, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Slice(Node):
    """start:stop:step inside an index."""

    start: Node | None
    stop: Node | None
    step: Node | None


@dataclass(frozen=True, eq=False, slots=True)
class Index(Node):
    base: Node
    indices: tuple[Node, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Constraint:
    """A chain of comparisons such as 1 <= x <= 4: one side more than relations."""

    sides: tuple[Node, ...]
    relations: tuple[Relation, ...]

    def comparisons(self) -> Iterator[tuple[Node, Relation, Node]]:
        return zip(self.sides, self.relations, self.sides[1:], strict=False)


def fold(root: Node, combine: Callable[[Node, list[T]], T]) -> T:
    """Call combine(node, its children's results) from the leaves up, without recursion."""
    results: list[T] = []
    for node in reversed(list(walk(root))):
        first = len(results) - len(node.children)
        results[first:] = [combine(node, results[first:])]
    return results[0]


def with_indices(root: Node, indices: Callable[[Index], tuple[Node, ...]]) -> Node:
    """The tree in which each Index has these indices."""
    if all(indices(node) is node.indices for node in walk(root) if isinstance(node, Index)):
        return root

    def rebuilt(node: Node, children: list[Node]) -> Node:
        remaining = iter(children)

        def new(part: Any) -> Any:
            if isinstance(part, tuple):
                return tuple(map(new, part))
            return next(remaining) if isinstance(part, Node) else part

        names: tuple[str, ...] = node.__match_args__
        node = replace(node, **{name: new(getattr(node, name)) for name in names})
        return replace(node, indices=indices(node)) if isinstance(node, Index) else node

    return fold(root, rebuilt)


def walk(root: Node) -> Iterator[Node]:
    """Every node, parents before their children and from right to left."""
    pending = [root]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(node.children)
