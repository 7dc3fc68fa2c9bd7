"""Variables as users write and see them, and as the flat numbers that solvers work on.

A matrix is stored row by row. A variable with `values` is stored as integers: for each element
either the index of its value, or one binary per step from a value to the next, which keeps a
formula in it linear.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveInt

from paretoq.core.errors import Fault, InputError
from paretoq.core.section import Section
from paretoq.problems.base import Name

Labels = Annotated[list[str], Field(min_length=1)]
Bound = float | list[float | None] | list[list[float | None]] | None


class Axes(Section):
    """The labels of a matrix. For a variable, each may be the name of a labelled parameter."""

    rows: str | Labels | None = None
    columns: str | Labels | None = None


class Variable(Section):
    name: Name
    type: Literal["continuous", "integer", "binary"] = "continuous"
    size: PositiveInt | None = None
    """The length of a vector variable; leave it out for a scalar."""
    lower: Bound = None
    upper: Bound = None
    start: float | list[float] | list[list[float]] | None = None
    shape: Annotated[list[PositiveInt], Field(min_length=1, max_length=2)] | None = None
    """The numbers of rows and of columns of a matrix variable."""
    values: Annotated[list[float], Field(min_length=1)] | None = None
    """The variable, or each of its elements, is one of these numbers."""
    labels: str | Labels | Axes | None = None
    """Its elements' names, or the name of a labelled parameter. They give its size."""

    @classmethod
    def tidied(cls, data: dict[str, Any]) -> dict[str, Any]:
        for key in ("lower", "upper", "start"):
            if hasattr(data.get(key), "iloc"):
                data[key] = _by_position(data[key], f"the '{key}' of '{data.get('name')}'")
        ends = {"lower": -np.inf, "upper": np.inf}
        data |= {key: _without(data.get(key), infinite) for key, infinite in ends.items()}
        labels = data.get("labels")
        if hasattr(labels, "tolist"):  # an index of pandas
            data["labels"] = [str(label) for label in labels]  # type: ignore[union-attr]
        elif isinstance(labels, list) and [type(each) for each in labels] == [list, list]:
            data["labels"] = {"rows": labels[0], "columns": labels[1]}
        return data

    @property
    def axes(self) -> list[str | list[str] | None]:
        """The labels of each axis; empty if it has none at all."""
        return axes_of(self.labels)

    @property
    def dimensions(self) -> tuple[int, ...]:
        if self.shape or self.size:
            return tuple(self.shape or [self.size or 1])
        return tuple(len(axis) if isinstance(axis, list) else 1 for axis in self.axes)

    @property
    def count(self) -> int:
        return math.prod(self.dimensions)

    @property
    def is_discrete(self) -> bool:
        return self.type != "continuous" or self.values is not None

    @property
    def choices(self) -> np.ndarray:
        """Its `values` in ascending order, as far as they are within its bounds."""
        lower = self.lower if isinstance(self.lower, float) else -np.inf
        upper = self.upper if isinstance(self.upper, float) else np.inf
        values = np.unique(self.values or [])
        return values[(lower <= values) & (values <= upper)]

    @property
    def steps(self) -> int:
        return max(len(self.choices) - 1, 1)

    @property
    def stored_name(self) -> str:
        return self.name if self.values is None else f"choice of {self.name}"

    def stored_size(self, by_index: bool) -> int:
        return self.count * (1 if by_index or self.values is None else self.steps)

    def shown(self, stored: Any, by_index: bool) -> Any:
        """Plain numbers in the variable's own shape."""
        values = np.rint(stored).astype(int) if self.is_discrete else np.asarray(stored)
        if self.values is not None:
            values = self.choices[values if by_index else values.reshape(-1, self.steps).sum(1)]
        return values.reshape(self.dimensions).tolist()

    def stored(self, shown: Any, by_index: bool) -> np.ndarray:
        """A number that is none of the `values` counts as the nearest."""
        values = np.reshape(shown, (-1,) if self.dimensions else ())
        if self.values is None:
            return values
        places = np.abs(values[..., None] - self.choices).argmin(axis=-1)
        return places if by_index else (np.arange(self.steps) < places[..., None]).ravel() + 0


def axes_of(labels: str | list[str] | Axes | None) -> list[str | list[str] | None]:
    if isinstance(labels, Axes):
        return [labels.rows, labels.columns]
    return [] if labels is None else [labels]


def _by_position(table: Any, place: str) -> list[Any]:
    """Of pandas. Only parameters are paired by their labels, and these must not be lost."""
    if any(list(axis) != list(range(len(axis))) for axis in table.axes):
        advice = "make it a parameter, and write a constraint such as w <= cap"
        raise InputError(Fault(f"{place} has labels; {advice}", "problem.variables"))
    return table.to_numpy().tolist()


def _without(bound: Any, infinite: float) -> Any:
    """A bound or a list of bounds, with None for each that is infinite."""
    if isinstance(bound, list):
        return [_without(item, infinite) for item in bound]
    return None if bound in (infinite, str(infinite)) else bound
