"""What a dose function must state. The functions themselves are in `functions.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import ClassVar, NamedTuple, Self

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.cases.volumes import EQUAL, Volumes
from paretoq.problems.radiotherapy.regions import Region
from paretoq.problems.radiotherapy.syntax import CC, GRAY, PERCENT

CONVEX, LINEAR, CONCAVE = 1, 0, -1
NEITHER = None


class Parameter(NamedTuple):
    """The number that a function takes after its structure."""

    name: str
    accepts: Callable[[float], bool]
    refusal: str
    units: tuple[str, ...] = ()
    """Those that it may be given in. A bare number is in the first."""


DOSE = Parameter("dose", lambda dose: dose >= 0, "a dose cannot be negative", (GRAY,))
VOLUME = Parameter(
    "volume", lambda volume: volume >= 0, "a volume cannot be negative", (PERCENT, CC)
)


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
    TAIL = auto()
    """The mean of the part r with the highest side·d, as a level and such rows beyond it."""
    DOSE_AT_VOLUME = auto()
    """The greatest dose that the part r receives, as an extreme of the voxels not let off."""
    VOLUME_AT_DOSE = auto()
    """The part that receives r, through the dose at that volume."""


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
    in_cc: bool = False
    """Whether the volume that it takes or gives is in cm³, and not a percentage."""
    volumes: Volumes = field(default=EQUAL, compare=False, repr=False)
    """Of its voxels. A mean over them is `volumes.mean`."""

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
    def curvature(self) -> int | None:
        """CONVEX, LINEAR, CONCAVE or NEITHER."""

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
    def let_off(self) -> np.ndarray:
        """The voxels that an extreme leaves out."""
        return np.empty(0, int)

    @property
    def has_level(self) -> bool:
        """Whether solvers put a variable in its place."""
        return self.form in (Form.EXTREME, Form.TAIL)

    @property
    def is_dose_volume(self) -> bool:
        return self.form in (Form.DOSE_AT_VOLUME, Form.VOLUME_AT_DOSE)

    @property
    def unit(self) -> str:
        """Of its value. Empty if that is no dose or volume."""
        if self.form is Form.VOLUME_AT_DOSE:
            return CC if self.in_cc else PERCENT
        return {1: GRAY, 2: f"{GRAY}²"}.get(self.degree, "") if self.takes_structure else ""

    @property
    def whole(self) -> float:
        """The volume of all its voxels, in the unit in which it takes or gives one."""
        return self.volumes.cm3 if self.in_cc and self.volumes.cm3 else 100.0

    @property
    def fraction(self) -> float:
        """Of the whole, for a function that takes a volume."""
        return min(self.parameter / self.whole, 1.0)

    def over(self, volumes: Volumes) -> Self:
        """The same term, ready for the doses of voxels with these volumes."""
        return replace(self, volumes=volumes)

    @classmethod
    def arguments(cls) -> list[str]:
        return ["structure"] * cls.takes_structure + ([cls.takes.name] if cls.takes else [])

    @classmethod
    def usage(cls) -> str:
        return f"{cls.name}({', '.join(cls.arguments())})"
