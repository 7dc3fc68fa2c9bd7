"""What a dose case offers, wherever it comes from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csc_array

ANGLE_DECIMALS = 6
"""Angles that agree to this many decimals of a degree are the same."""


class Angles(NamedTuple):
    """The key of a beam, in degrees from 0 up to 360."""

    gantry: float
    couch: float = 0.0

    @classmethod
    def of(cls, beam: float | Sequence[float]) -> "Angles":
        """The key for a gantry angle, or for a gantry and a couch angle."""
        given = beam if isinstance(beam, Sequence) else [beam]
        return cls(*(round(float(angle) % 360, ANGLE_DECIMALS) % 360 for angle in given))

    def distance(self, other: "Angles") -> float:
        """The degrees that gantry and couch turn, together, to reach the other beam."""
        return sum(abs((a - b + 180) % 360 - 180) for a, b in zip(self, other, strict=True))

    def __str__(self) -> str:
        """As a study writes it."""
        if self.couch:
            return f"[{self.gantry:.10g}, {self.couch:.10g}]"
        return f"{self.gantry:.10g}"


@dataclass(frozen=True)
class Geometry:
    """A regular grid along (x, y, z), in mm. Voxel (i, j, k) is row j + ny·(i + nx·k)."""

    shape: tuple[int, int, int]
    spacing: tuple[float, float, float]
    origin: tuple[float, float, float]
    """The centre of voxel (0, 0, 0)."""

    def centres(self, rows: np.ndarray) -> np.ndarray:
        """The (x, y, z) of each of these voxels."""
        nx, ny, nz = self.shape
        k, i, j = np.unravel_index(rows, (nz, nx, ny))
        return np.column_stack([i, j, k]) * self.spacing + self.origin


@dataclass(frozen=True, eq=False)
class Beam:
    dose: "csc_array"
    """Voxels × beamlets: the dose per unit of fluence. It may be a read-only view of a file."""
    layout: np.ndarray | None = None
    """Each beamlet's two coordinates in the beam's plane, if they are known."""


class Case(ABC):
    """A patient or a phantom. Beams and structures are read only when they are asked for."""

    voxels: int
    """The number of rows of every beam's matrix."""
    structures: tuple[str, ...]
    beams: tuple[Angles, ...] | None
    """In ascending order. None: every gantry angle, at couch angle 0."""
    geometry: Geometry | None = None

    @abstractmethod
    def structure(self, name: str) -> np.ndarray:
        """The rows of one of `structures`, ascending. Structures may overlap."""

    @abstractmethod
    def beam(self, angles: Angles) -> Beam:
        """A beam that the case has: one that is its own `nearest_beam`."""

    def nearest_beam(self, angles: Angles) -> Angles:
        if self.beams is None:
            return Angles(angles.gantry)
        return min(self.beams, key=angles.distance)
