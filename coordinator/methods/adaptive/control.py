"""The parameter control (section 5): what the biobjective and the general case have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paretoq.coordinator.methods.adaptive.order import Order
from paretoq.coordinator.methods.adaptive.spacing import Spacing
from paretoq.coordinator.methods.adaptive.table import SolveTable
from paretoq.coordinator.methods.base import Setting
from paretoq.core.subproblem import Matrix, PascolettiSerafini, Subproblem, Vector


@dataclass(frozen=True, eq=False)
class Parameters:
    """Of one problem SP(a, r)."""

    target: Vector
    direction: Vector
    tag: dict[str, Any] = field(default_factory=dict)
    thorough: bool = False
    """A merely local optimum would mislead here, so it is worth more restarts."""


class ParameterControl(ABC):
    """All that it holds follows from the table and the picks. It needs at least one point."""

    def __init__(
        self, setting: Setting, order: Order, solves: SolveTable, spacing: Spacing
    ) -> None:
        self._setting, self._order, self._solves, self._spacing = setting, order, solves, spacing

    @abstractmethod
    def update(self) -> None:
        """The table has one more row."""

    @abstractmethod
    def refine(self, centres: Matrix) -> None:
        """Halve the spacing around these points."""

    @abstractmethod
    def next_parameters(self, in_flight: Collection[Subproblem]) -> Iterator[Parameters]:
        """What to solve besides these, the most useful first. Any first few go well together."""

    @abstractmethod
    def kept(self) -> np.ndarray:
        """The table's rows of the points to return."""

    @abstractmethod
    def open_places(self) -> Matrix:
        """Where points are missing although nothing is left to solve."""

    @abstractmethod
    def details(self) -> dict[str, Any]: ...

    def error_bound(self) -> float | None:
        return None

    def _targets(self, in_flight: Collection[Subproblem]) -> Matrix:
        """Where the steps in flight were aimed."""
        asked = (each.scalarization for each in in_flight if "cell" not in each.tag)
        points = [each.point for each in asked if isinstance(each, PascolettiSerafini)]
        return np.reshape(points, (-1, self._setting.count))


def summary(distances: Vector) -> dict[str, float] | None:
    if not len(distances):
        return None
    return {"min": distances.min(), "median": float(np.median(distances)), "max": distances.max()}
