"""From text to a tree. Precedence, from loose to tight: + −, then * / @, signs, ^, indices."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple, NoReturn, cast

from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import Constraint, ExpressionError, Node, Relation, Span

MAX_NESTING = 100
"""Brackets, signs, powers and indices inside one another. Long sums and products do not nest."""

MAX_LENGTH = 1_000_000
"""Characters in one expression."""

_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME})
    |(?P<quoted>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)
    |(?P<symbol><=|>=|==|!=|=<|=>|\*\*|\.T\b|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "−": "-", "×": "*", "·": "*"}
_RELATIONS = ("<=", ">=", "==")
_ADVICE = {
    "<": "a strict inequality cannot be enforced; write <=",
    ">": "a strict inequality cannot be enforced; write >=",
    "=": "write == for an equality",
    "=<": "write <= for 'at most'",
    "=>": "write >= for 'at least'",
    "!=": "!= is not supported; the comparisons are <=, >= and ==",
    ",": "unexpected ','; the decimal mark is a point, and a vector is written [a, b]",
    **dict.fromkeys("\"'“‘", "this quote is never closed"),
}


class _Token(NamedTuple):
    kind: str  # number, name, quoted, end, or the symbol itself
    span: Span


def parse(text: str, grammar: type["Parser"] | None = None) -> Node:
    """The tree of an expression without comparisons. Raises ExpressionError."""
    parser = (grammar or Parser)(text)
    node = parser.sum()
    if parser.next.kind in _RELATIONS:
        raise ExpressionError("a comparison belongs under 'constraints'", parser.next.span)
    parser.finish()
    return node


def parse_constraint(text: str, grammar: type["Parser"] | None = None) -> Constraint:
    """The sides and relations of one or more chained comparisons. Raises ExpressionError."""
    parser = (grammar or Parser)(text)
    sides = [parser.sum()]
    relations: list[Relation] = []
    while parser.next.kind in _RELATIONS:
        token = parser.take()
        if {token.kind, *relations[:1], *relations[-1:]} >= {"<=", ">="}:
            raise ExpressionError("a chain of comparisons must run in one direction", token.span)
        relations.append(cast(Relation, token.kind))
        sides.append(parser.sum())
    parser.finish()
    if not relations:
        raise ExpressionError("a constraint needs a comparison: <=, >= or ==", sides[0].span)
    return Constraint(tuple(sides), tuple(relations))


def normal_name(name: str) -> str:
    """One spelling for an accented letter, whether it was typed as one character or as two."""
    return unicodedata.normalize("NFC", name)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        if kind == "symbol":
            kind = _SPELLINGS.get(match[0], match[0])
        yield _Token(kind, Span(text, *match.span()))
    yield _Token("end", Span(text, len(text), len(text)))


class Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            cause = f"the expression is longer than {MAX_LENGTH:,} characters"
            raise ExpressionError(cause, Span(text, MAX_LENGTH, len(text)))
        self._tokens = _tokens(text)
        self._depth = -1
        self.next = self._last = next(self._tokens)
        if self.next.kind == "end":
            raise ExpressionError("the expression is empty", self.next.span)

    def take(self) -> _Token:
        self._last, self.next = self.next, next(self._tokens, self.next)
        return self._last

    def finish(self) -> None:
        if self.next.kind != "end":
            self._refuse("an operator")

    def sum(self) -> Node:
        start = self.next.span
        terms, signs = [self._product()], [1]
        while self.next.kind in ("+", "-"):
            signs.append(1 if self.take().kind == "+" else -1)
            terms.append(self._product())
        if len(terms) == 1:
            return terms[0]
        return nodes.Sum(tuple(terms), tuple(signs), span=self._since(start))

    def _product(self) -> Node:
        start = self.next.span
        factors, operators = [self._factor()], ["*"]
        while self.next.kind in ("*", "/", "@"):
            operators.append(self.take().kind)
            factors.append(self._factor())
        if len(factors) == 1:
            return factors[0]
        return nodes.Product(tuple(factors), tuple(operators), span=self._since(start))

    def _factor(self) -> Node:
        start, depth = self.next.span, self._depth
        self._descend()
        node: Node
        if self._accept("-"):
            node = nodes.Negate(self._factor(), span=self._since(start))
        elif self._accept("+"):
            node = self._factor()
        else:
            node = self._atom()
            while self.next.kind in ("[", ".T"):
                if self._accept(".T"):
                    node = nodes.Transpose(node, span=self._since(start))
                else:
                    node = nodes.Index(node, self._indices(), span=self._since(start))
                self._descend()
            if self._accept("^"):
                node = nodes.Power(node, self._factor(), span=self._since(start))
        self._depth = depth
        return node

    def _atom(self) -> Node:
        start = self.next.span
        if self._accept("number"):
            if math.isinf(value := float(start.text)):
                raise ExpressionError("this number is too large", start)
            return nodes.Number(value, span=start)
        if self._accept("quoted"):
            return nodes.Quoted(normal_name(start.text[1:-1]), span=start)
        if self._accept("name"):
            name = normal_name(start.text)
            if self.next.kind == "(":
                return nodes.Call(name, self._items(")"), span=self._since(start))
            return nodes.Name(name, span=start)
        if self.next.kind == "[":
            return nodes.Stack(self._items("]"), span=self._since(start))
        if self._accept("("):
            node = self.sum()
            self._close(")", start)
            return node
        self._refuse("a number, a name or '('")

    def _items(self, closer: str) -> tuple[Node, ...]:
        opener = self.take().span
        items = [] if self.next.kind == closer else [self.sum()]
        while self._accept(","):
            item = self.sum()
            if closer == ")" and type(item) is nodes.Name and self._accept("="):
                item = nodes.Keyword(item.name, self.sum(), span=self._since(item.span))
            items.append(item)
        self._close(closer, opener)
        return tuple(items)

    def _indices(self) -> tuple[Node, ...]:
        opener = self.take().span
        indices: list[Node] = []
        while not indices or self._accept(","):
            start = self.next.span
            index = None if self.next.kind == ":" else self.sum()
            if index is None or self.next.kind == ":":
                index = nodes.Slice(index, self._end(), self._end(), span=self._since(start))
            indices.append(index)
        self._close("]", opener)
        return tuple(indices)

    def _end(self) -> Node | None:
        """What follows a slice's colon, if anything does."""
        if self._accept(":") and self.next.kind not in (":", ",", "]"):
            return self.sum()
        return None

    def _accept(self, kind: str) -> bool:
        if self.next.kind != kind:
            return False
        self.take()
        return True

    def _close(self, closer: str, opener: Span) -> None:
        if self.next.kind == "end":
            raise ExpressionError(f"this '{opener.text}' is never closed", opener)
        if not self._accept(closer):
            self._refuse(f"an operator or '{closer}'")

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            cause = f"the expression is nested more than {MAX_NESTING} levels deep"
            raise ExpressionError(cause, self.next.span)

    def _since(self, start: Span) -> Span:
        return start.to(self._last.span)

    def _refuse(self, expected: str) -> NoReturn:
        kind, span = self.next
        if kind in _ADVICE:
            cause = _ADVICE[kind]
        elif kind == "end":
            cause = f"the expression ends where {expected} should follow"
        elif kind in ("number", "name", "quoted", "("):
            cause = "an operator is missing here; a product is written with *, as in 2*x"
        else:
            cause = f"expected {expected}, not {span.text!r}"
        raise ExpressionError(cause, span)
