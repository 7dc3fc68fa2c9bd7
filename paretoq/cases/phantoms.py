"""Built-in cases of water and simple shapes, for trying things out. They are not clinical."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from paretoq.cases.case import Angles, Beam, Case, Geometry
from paretoq.cases.pencil_beam import pencil_beam, source_position
from paretoq.errors import InputError, suggestion

Shape = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Which of the points (x, y, z), in mm from the isocentre, lie inside."""

BODY = "BODY"


@dataclass(frozen=True)
class Anatomy:
    """Structures inside a body that is an elliptical cylinder along z."""

    half_axes: tuple[float, float, float]
    shapes: Mapping[str, Shape]
    targets: tuple[str, ...]
    """The structures that every beam covers."""


def _c_target(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    radius = np.hypot(x, y)
    in_opening = y > np.abs(x)
    return (radius >= 18) & (radius <= 38) & ~in_opening & (np.abs(z) <= 26)


def _c_core(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return (np.hypot(x, y) <= 10.5) & (np.abs(z) <= 41)


ANATOMIES = {
    "c-shape": Anatomy((121, 91, 56), {"PTV": _c_target, "Core": _c_core}, targets=("PTV",)),
}


class Phantom(Case):
    """An anatomy on a grid. Each beam is computed when it is asked for."""

    def __init__(self, anatomy: Anatomy, voxel_size: float = 5, beamlet_size: float = 10) -> None:
        self._half_axes = np.array(anatomy.half_axes, dtype=float)
        self._beamlet_size = beamlet_size
        nx, ny, nz = (int(half // voxel_size) for half in anatomy.half_axes)
        self.geometry = Geometry(
            shape=(2 * nx + 1, 2 * ny + 1, 2 * nz + 1),
            spacing=(voxel_size, voxel_size, voxel_size),
            origin=(-nx * voxel_size, -ny * voxel_size, -nz * voxel_size),
        )
        self.voxels = int(np.prod(self.geometry.shape))
        self.beams = None

        centres = self.geometry.centres(np.arange(self.voxels))
        body = np.flatnonzero(np.sum(self._on_unit_disc(centres) ** 2, axis=1) < 1)
        self._points = centres[body]
        self._rows = {name: body[shape(*self._points.T)] for name, shape in anatomy.shapes.items()}
        self._rows[BODY] = body
        self._target = np.vstack([centres[self._rows[name]] for name in anatomy.targets])
        self.structures = tuple(sorted(self._rows))

    def structure(self, name: str) -> np.ndarray:
        return self._rows[name]

    def beam(self, angles: Angles) -> Beam:
        depths = self._depths(source_position(angles.gantry))
        beam = pencil_beam(angles.gantry, self._points, depths, self._target, self._beamlet_size)
        in_body = beam.dose
        columns = in_body.data, self._rows[BODY][in_body.indices], in_body.indptr
        return Beam(csc_array(columns, shape=(self.voxels, in_body.shape[1])), beam.layout)

    def _on_unit_disc(self, points: np.ndarray) -> np.ndarray:
        """In the coordinates in which the body's cross-section is the unit disc."""
        return points[:, :2] / self._half_axes[:2]

    def _depths(self, source: np.ndarray) -> np.ndarray:
        """The distance from each body voxel to the skin, towards the source."""
        rays = source - self._points
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        start, step = self._on_unit_disc(self._points), self._on_unit_disc(rays)
        a = np.sum(step * step, axis=1)
        b = np.sum(start * step, axis=1)
        c = np.sum(start * start, axis=1) - 1
        return (np.sqrt(b * b - a * c) - b) / a


def open_phantom(name: str) -> Phantom:
    if name not in ANATOMIES:
        hint = suggestion(name, ANATOMIES) or f"; there is {', '.join(ANATOMIES)}"
        raise InputError(f"there is no phantom '{name}'{hint}")
    return Phantom(ANATOMIES[name])
