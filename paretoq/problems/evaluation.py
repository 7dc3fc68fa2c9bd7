"""The true objective values of any solution, by NumPy alone and apart from the solvers' models."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from paretoq.core.subproblem import Vector

if TYPE_CHECKING:
    from paretoq.problems.radiotherapy.cases.slices import Slice


@dataclass(frozen=True, eq=False)
class Evaluation:
    f: Vector
    """In the user's units and signs."""
    violation: float
    """The most that a bound or a constraint is missed by, relative to the bound or its unit."""
    structures: dict[str, Any] | None = None
    goals: list[dict[str, Any]] | None = None


class Evaluator(ABC):
    formats: tuple[str, ...] = ()
    """The endings of the files that it can `write` a solution to."""

    @abstractmethod
    def evaluate(self, x: Mapping[str, Any], configuration: Any) -> Evaluation:
        """`configuration` is as a result gives it."""

    @property
    def levels(self) -> list[float]:
        """The heights at which a solution has a `slice`."""
        return []

    def slice(self, x: Mapping[str, Any], configuration: Any, z: float | None = None) -> "Slice":
        raise NotImplementedError

    def write(self, x: Mapping[str, Any], configuration: Any, ending: str, file: IO[bytes]) -> None:
        raise NotImplementedError


def miss(value: Any, lower: Any, upper: Any, unit: Any = 1.0) -> float:
    """Infinite where the value is undefined."""
    nearest = np.clip(value, lower, upper)
    misses = np.abs(value - nearest) / np.maximum(unit, np.abs(nearest))
    return float(np.nan_to_num(misses, nan=np.inf, posinf=np.inf).max(initial=0.0))
