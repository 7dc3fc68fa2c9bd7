"""The voxels that a dose function is taken over: a structure, or a combination of structures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from paretoq.problems.radiotherapy.cases.case import Case
from paretoq.problems.radiotherapy.cases.volumes import Volumes
from paretoq.problems.syntax import nodes
from paretoq.problems.syntax.nodes import ExpressionError, Node, Span


class Voxels(NamedTuple):
    rows: np.ndarray
    volumes: Volumes

    def taken(self, order: np.ndarray) -> "Voxels":
        return Voxels(self.rows[order], self.volumes.taken(order))


@dataclass(frozen=True)
class Region:
    """A structure, and from left to right the regions that it loses (-), gains (|) or meets (&)."""

    structure: str
    steps: tuple[tuple[str, "Region"], ...] = ()
    span: Span = field(default=Span("", 0, 0), compare=False, repr=False)

    def __str__(self) -> str:
        text, last = self.structure, "&"
        for operator, region in self.steps:
            text = f"({text})" if operator == "&" != last else text
            text += f" {operator} ({region})" if region.steps else f" {operator} {region}"
            last = operator
        return text

    def parts(self) -> Iterator["Region"]:
        yield self
        for _, region in self.steps:
            yield from region.parts()

    def voxels(self, case: Case) -> Voxels:
        """Ascending. A voxel has the dose and the volume of the first structure that brings it."""
        rows, sizes = self._members(case)
        if sizes is not None:
            return Voxels(rows, Volumes.of(sizes))
        grid = case.geometry
        return Voxels(rows, Volumes(cm3=len(rows) * grid.voxel_cm3 if grid else None))

    def _members(self, case: Case) -> tuple[np.ndarray, np.ndarray | None]:
        rows, sizes = case.structure(self.structure), case.volumes(self.structure)
        for operator, region in self.steps:
            others, their_sizes = region._members(case)
            ids = case.voxel_ids
            own, theirs = (rows, others) if ids is None else (ids[rows], ids[others])
            if operator == "|":
                kept = np.append(np.ones(len(rows), bool), ~np.isin(theirs, own))
                rows = np.append(rows, others)
                kept = np.flatnonzero(kept)[np.argsort(rows[kept])]
                if sizes is not None and their_sizes is not None:
                    sizes = np.append(sizes, their_sizes)
            else:
                kept = np.isin(own, theirs, invert=operator == "-")
            rows, sizes = rows[kept], None if sizes is None else sizes[kept]
        return rows, sizes


def parse_region(node: Node) -> Region:
    match node:
        case nodes.Name(name):
            return Region(name, (), node.span)
        case nodes.Sum(terms, signs):
            return _combined(terms, ["|" if sign > 0 else "-" for sign in signs[1:]], node.span)
        case nodes.Product(factors, operators) if set(operators) == {"*"}:
            return _combined(factors, ["&"] * len(factors[1:]), node.span)
    cause = (
        "expected a structure, or a combination such as BODY - PTV, A | B or A & B; "
        "quote a name that has spaces or signs, or begins with a digit"
    )
    raise ExpressionError(cause, node.span)


def _combined(operands: tuple[Node, ...], operators: list[str], span: Span) -> Region:
    first, *others = map(parse_region, operands)
    return Region(first.structure, (*first.steps, *zip(operators, others, strict=True)), span)
