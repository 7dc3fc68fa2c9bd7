"""The voxels that a dose function is taken over: a structure, or a difference of structures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node, Span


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


def parse_region(node: Node) -> Region:
    match node:
        case nodes.Name(name):
            return Region(name, (), node.span)
        case nodes.Sum(terms, signs) if 1 not in signs[1:]:
            first, *without = map(parse_region, terms)
            return Region(first.structure, (*first.without, *without), node.span)
    cause = (
        "expected a structure, or a difference such as BODY - PTV; "
        "quote a name that has spaces or signs, or begins with a digit"
    )
    raise ExpressionError(cause, node.span)
