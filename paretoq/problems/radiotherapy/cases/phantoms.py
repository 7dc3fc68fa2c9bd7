"""Built-in cases of water and simple shapes, for trying things out. They are not clinical."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from paretoq.core.errors import InputError, suggestion
from paretoq.problems.radiotherapy.cases.anatomies import ANATOMIES, Anatomy
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.pencil_beam import (
    covering_beamlets,
    pencil_beam,
    source_position,
)

BODY = "BODY"
TARGET = "PTV"
SIZES = {"voxel": (0.8, 20.0), "beamlet": (2.0, 50.0)}
"""The least and the greatest of each size, in mm."""
MAX_DOSED_VOXELS = 3_000_000


class Phantom(Case):
    """An anatomy on a grid. Each beam is computed when it is asked for.

    If `structures` are given, the phantom has only those, and dose only inside them.
    """

    def __init__(
        self,
        anatomy: Anatomy,
        voxel_size: float = 5,
        beamlet_size: float = 10,
        structures: Sequence[str] | None = None,
    ) -> None:
        self._half_axes = np.array(anatomy.half_axes, dtype=float)
        self._voxel_size = voxel_size
        self._beamlet_size = beamlet_size
        nx, ny, nz = (int(half // voxel_size) for half in anatomy.half_axes)
        self.geometry = grid = Geometry(
            shape=(2 * nx + 1, 2 * ny + 1, 2 * nz + 1),
            spacing=(voxel_size, voxel_size, voxel_size),
            origin=(-nx * voxel_size, -ny * voxel_size, -nz * voxel_size),
        )
        self.voxels = int(np.prod(grid.shape))
        self.beams = None
        self.structures = tuple(sorted(set(structures or [*anatomy.shapes, BODY])))

        z, x, y = np.ix_(*(voxel_size * np.arange(-n, n + 1) for n in (nz, nx, ny)))
        in_skin = (x / self._half_axes[0]) ** 2 + (y / self._half_axes[1]) ** 2 < 1
        body = np.broadcast_to(in_skin, (z.size, x.size, y.size))
        dosed = np.zeros_like(body)
        self._rows = {}
        for name in self.structures:
            inside = body if name == BODY else body & anatomy.shapes[name](x, y, z)
            dosed |= inside
            if np.count_nonzero(dosed) > MAX_DOSED_VOXELS:
                raise InputError(
                    f"the phantom would have more than {MAX_DOSED_VOXELS:,} voxels with dose; "
                    "choose larger voxels, or leave BODY out of 'structures'"
                )
            self._rows[name] = np.flatnonzero(inside).astype(np.int32)
        self._dosed = np.flatnonzero(dosed).astype(np.int32)
        self._points = grid.centres(self._dosed)
        self._target = grid.centres(np.flatnonzero(anatomy.shapes[TARGET](x, y, z)))

    def beam(self, angles: Angles) -> Beam:
        gantry, width = angles.gantry, self._beamlet_size
        layout = covering_beamlets(gantry, self._target, self._voxel_size, width)
        depths = self._depths(source_position(gantry))
        dose = pencil_beam(gantry, self._points, depths, layout, width)
        columns = dose.data, self._dosed[dose.indices], dose.indptr
        return Beam(csc_array(columns, shape=(self.voxels, len(layout))), layout)

    def _depths(self, source: np.ndarray) -> np.ndarray:
        """The distance from each voxel with dose to the skin, towards the source."""
        rays = source - self._points
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        # In these coordinates the body's cross-section is the unit disc.
        start, step = (each[:, :2] / self._half_axes[:2] for each in (self._points, rays))
        a = np.einsum("ij,ij->i", step, step)
        b = np.einsum("ij,ij->i", start, step)
        c = np.einsum("ij,ij->i", start, start) - 1
        return (np.sqrt(b * b - a * c) - b) / a


def open_phantom(reference: str) -> Phantom:
    """The phantom for a text like `prostate?voxel=3&beamlet=5&structures=PTV,Rectum`."""
    name, _, query = reference.partition("?")
    _require_known(name, list(ANATOMIES), "there is no phantom")
    anatomy = ANATOMIES[name]
    options: dict[str, Any] = {}
    for setting in filter(None, query.split("&")):
        key, _, text = setting.partition("=")
        _require_known(key, [*SIZES, "structures"], "a phantom has no option")
        if key in SIZES:
            options[f"{key}_size"] = _size(key, text)
            continue
        options[key] = text.split(",")
        for structure in options[key]:
            _require_known(structure, [*anatomy.shapes, BODY], "the phantom has no structure")
    return Phantom(anatomy, **options)


def _require_known(name: str, known: list[str], cause: str) -> None:
    if name not in known:
        hint = suggestion(name, known) or f"; there is {', '.join(known)}"
        raise InputError(f"{cause} '{name}'{hint}")


def _size(key: str, text: str) -> float:
    least, most = SIZES[key]
    with suppress(ValueError):
        if least <= float(text) <= most:
            return float(text)
    raise InputError(f"a phantom's {key} size is from {least:g} to {most:g} mm, not '{text}'")
