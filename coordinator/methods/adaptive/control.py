"""The parameter control (section 5): what the biobjective and the general case have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from paretoq.coordinator.methods.adaptive.order import Order
from paretoq.coordinator.methods.adaptive.spacing import Spacing
from paretoq.coordinator.methods.adaptive.table import SolveTable
from paretoq.coordinator.methods.base import Setting
from paretoq.coordinator.methods.defaults import THOROUGH_RESTARTS
from paretoq.core.subproblem import Matrix, PascolettiSerafini, Subproblem, Vector

RESTARTS = 2
"""Of a solve that is only local."""


class ParameterControl(ABC):
    """All that it holds follows from the table and the picks. It needs at least one point."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self.order = Order(setting)
        self.solves = SolveTable(self.order)
        self.spacing = Spacing(setting)

    @abstractmethod
    def update(self) -> None:
        """The table has one more row."""

    @abstractmethod
    def refine(self, centres: Matrix) -> None:
        """Halve the spacing around these points."""

    @abstractmethod
    def subproblems(self, in_flight: Collection[Subproblem]) -> Iterator[Subproblem]:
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

    def restarts(self, thorough: bool) -> int | None:
        """`thorough` is for a solve whose merely local optimum would mislead."""
        if self._setting.options.restarts is not None or self.order.is_global:
            return None
        return THOROUGH_RESTARTS if thorough else RESTARTS

    def _subproblem(self, a: Vector, r: Vector, thorough: bool = False, **tag: int) -> Subproblem:
        """SP(a, r), for the target a and the direction r."""
        return Subproblem(self.order.scalarization(a, r), tag=tag, restarts=self.restarts(thorough))

    def _targets(self, in_flight: Collection[Subproblem]) -> Matrix:
        """Where the steps in flight were aimed."""
        asked = (each.scalarization for each in in_flight if "cell" not in each.tag)
        points = [each.point for each in asked if isinstance(each, PascolettiSerafini)]
        return np.reshape(points, (-1, self._setting.count))


def summary(distances: Vector) -> dict[str, float] | None:
    if not len(distances):
        return None
    return {"min": distances.min(), "median": float(np.median(distances)), "max": distances.max()}
