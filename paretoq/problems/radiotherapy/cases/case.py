"""What a dose case offers, wherever it comes from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csc_array

ANGLE_DECIMALS = 6
"""Angles that agree to this many decimals of a degree are the same."""

BIOLOGICAL_DOSE_WARNING = (
    "the workspace has a biological (RBE-weighted) dose, which is ignored. All doses here are "
    "physical, so a prescription or limit in Gy(RBE) does not apply to them"
)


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
    """A regular grid along (x, y, z), in mm. Voxel (i, j, k) is row j + ny·(i + nx·k).

    As in DICOM, x runs to the patient's left, y to the back and z to the head.
    """

    shape: tuple[int, int, int]
    spacing: tuple[float, float, float]
    origin: tuple[float, float, float]
    """The centre of voxel (0, 0, 0)."""

    @classmethod
    def of(cls, shape: Iterable[Any], spacing: Iterable[Any], origin: Iterable[Any]) -> "Geometry":
        nx, ny, nz = map(int, shape)
        dx, dy, dz = map(float, spacing)
        x, y, z = map(float, origin)
        return cls((nx, ny, nz), (dx, dy, dz), (x, y, z))

    @property
    def voxel_cm3(self) -> float:
        return abs(math.prod(self.spacing)) / 1000

    def axis(self, axis: int) -> np.ndarray:
        """The voxels' centres along x (0), y (1) or z (2)."""
        return self.origin[axis] + self.spacing[axis] * np.arange(self.shape[axis])

    def cube(self, values: np.ndarray) -> np.ndarray:
        """A view of one value per row, indexed by (i, j, k)."""
        nx, ny, nz = self.shape
        return values.reshape(nz, nx, ny).transpose(1, 2, 0)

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
    fractions: int = 1
    """Of the treatment. A user's files give the dose of one, a stored case that of all."""
    voxel_ids: np.ndarray | None = None
    """The voxel of each row, if each structure has rows of its own. None: a row is a voxel."""
    has_biological_dose: bool = False
    """Whether the user's files have one besides the physical dose, which alone is read."""
    beam_of_column: np.ndarray | None = None
    """If the user's files have one matrix for all beams: each column's place among `beams`."""
    _rows: dict[str, np.ndarray]

    def structure(self, name: str) -> np.ndarray:
        """The rows of one of `structures`, ascending. Structures may overlap."""
        return self._structure(name)

    def volumes(self, name: str) -> np.ndarray | None:
        """The cm³ of the structure in each of its rows. None for all, if voxels are alike."""
        return None

    def _structure(self, name: str) -> np.ndarray:
        """The structure's own rows. A case that reads them on demand does so here."""
        return self._rows[name]

    @property
    def distinct_voxels(self) -> int:
        return self.voxels if self.voxel_ids is None else len(np.unique(self.voxel_ids))

    @abstractmethod
    def beam(self, angles: Angles) -> Beam:
        """A beam that the case has: one that is its own `nearest_beam`."""

    def nearest_beam(self, angles: Angles) -> Angles:
        if self.beams is None:
            return Angles(angles.gantry)
        return min(self.beams, key=angles.distance)
