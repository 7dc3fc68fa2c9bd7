"""The user's own variables, where formulas work on one continuous and one integer vector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from paretoq.core.errors import Findings
from paretoq.problems.encoding import Variable


class Naming(BaseModel):
    """Each takes the next elements of the vector of its type."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    variables: list[str]
    integer: list[bool]
    """For each of them, whether it is part of the integer vector."""
    labels: dict[str, list[str]] = Field(default_factory=dict)
    """Of those that are vectors."""
    constraints: list[str] = Field(default_factory=list)
    """For each of the problem's constraints, what messages call it."""

    def check(self, vectors: Sequence[Variable], findings: Findings) -> None:
        sizes = [0, 0]
        for name, is_integer in zip(self.variables, self.integer, strict=False):
            sizes[is_integer] += len(self.labels.get(name, "."))
        wanted = [(bool(i), (size,)) for i, size in enumerate(sizes) if size]
        given = [(each.is_discrete, each.dimensions) for each in vectors if not each.values]
        names = {*self.variables, *(each.name for each in vectors)}
        count = len(self.integer)
        if given != wanted or len(self.variables) != count or len(names) != count + len(vectors):
            findings.refuse("problem.naming", "does not fit the variables")

    def shown(self, vectors: Sequence[Variable], x: Mapping[str, Any]) -> dict[str, Any]:
        """From those of the vectors that are given."""
        values = {v.is_discrete: v.shown(x[v.name], False) for v in vectors if v.name in x}
        named, taken = {}, [0, 0]
        for name, is_integer in zip(self.variables, self.integer, strict=True):
            if is_integer in values:
                first, labels = taken[is_integer], self.labels.get(name)
                taken[is_integer] = last = first + (1 if labels is None else len(labels))
                named[name] = values[is_integer][first if labels is None else slice(first, last)]
        return named

    def stored(self, vectors: Sequence[Variable], x: Mapping[str, Any]) -> dict[str, Any]:
        if vectors[0].name in x:
            return dict(x)
        parts: list[list[Any]] = [[], []]
        for name, is_integer in zip(self.variables, self.integer, strict=True):
            parts[is_integer] += list(x[name]) if name in self.labels else [x[name]]
        return {each.name: np.array(parts[each.is_discrete]) for each in vectors}
