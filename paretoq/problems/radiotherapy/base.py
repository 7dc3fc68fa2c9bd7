"""What a dose function must state. The functions themselves are in `functions.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.regions import Region

CONVEX, LINEAR, CONCAVE = 1, 0, -1


class Parameter(NamedTuple):
    """The number that a function takes after its structure."""

    name: str
    accepts: Callable[[float], bool]
    refusal: str


DOSE = Parameter("dose", lambda dose: dose >= 0, "a dose cannot be negative")


class Form(Enum):
    """How the solvers may treat a function of the doses d, whose parameter is r."""

    SMOOTH = auto()
    """Through `expand` alone. The other forms are faster, or have kinks."""
    MEAN = auto()
    """mean(d), from one row."""
    MEAN_SQUARE = auto()
    """mean((d − r)²), from a Gram matrix."""
    ROOT_MEAN_SQUARE = auto()
    """√mean(d²), from the same."""
    EXTREME = auto()
    """side·max(side·d), as a variable with a row for each voxel that matters."""
    PENALTY = auto()
    """mean(max(0, side·(d − r))²), with such rows too."""


class Expansion(NamedTuple):
    """A value, its gradient `slope`, and its Hessian diag(diagonal) + coupling·slope·slopeᵀ."""

    value: float
    slope: Vector
    diagonal: Vector
    coupling: float = 0.0
    """The Newton solver needs it to be at most 0 in a convex function, at least 0 in a concave."""


@dataclass(frozen=True)
class DoseFunction(ABC):
    """A subclass is a function, and an instance is a term such as geud(Rectum, 8)."""

    region: Region | None
    parameter: float = 0.0

    name: ClassVar[str]
    help: ClassVar[str]
    """What the value is, as a phrase for messages and for the manual's table."""
    takes: ClassVar[Parameter | None]
    degree: ClassVar[int]
    """The value's unit is that of a dose to this power."""

    takes_structure: ClassVar[bool] = True
    """If not, d holds the differences in fluence between neighbouring beamlets."""
    side: ClassVar[int] = 0
    """1 if only the hottest voxels count, −1 if only the coldest."""

    @property
    @abstractmethod
    def curvature(self) -> int:
        """CONVEX, LINEAR or CONCAVE."""

    @property
    @abstractmethod
    def form(self) -> Form: ...

    @abstractmethod
    def value(self, dose: Vector) -> float:
        """Plainly, and apart from `expand`: this is what the solvers' answers are checked by."""

    @abstractmethod
    def expand(self, dose: Vector) -> Expansion:
        """The value and its derivatives in each voxel's dose. At a kink, any valid tangent."""

    @property
    def hessian_bound(self) -> float | None:
        """If known, c such that the Hessian in the fluence x is within ±c·diag(gradient / x)."""
        return None

    @property
    def is_extreme(self) -> bool:
        return self.form is Form.EXTREME

    @classmethod
    def arguments(cls) -> list[str]:
        return ["structure"] * cls.takes_structure + ([cls.takes.name] if cls.takes else [])

    @classmethod
    def usage(cls) -> str:
        return f"{cls.name}({', '.join(cls.arguments())})"
