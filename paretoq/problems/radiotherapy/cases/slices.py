"""A plan's dose in one axial slice, with the outlines of the structures there."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.statistics import total_dose


@dataclass(frozen=True, eq=False)
class Slice:
    """Positions are in mm."""

    x: np.ndarray
    y: np.ndarray
    z: float
    dose: np.ndarray
    """Indexed by (y, x), as an image is."""
    outlines: dict[str, np.ndarray]
    """The voxel edges around each structure that the slice meets: edges × 2 ends × (x, y)."""


def dose_slice(
    case: Case, beams: Iterable[Beam], fluence: np.ndarray, z: float | None = None
) -> Slice:
    """The slice nearest to z; by default the one at the centre of the hottest half of the dose."""
    if (grid := case.geometry) is None:
        raise InputError("the case does not say where its voxels are, so it has no slices")
    dose = grid.cube(total_dose([beam.dose for beam in beams], fluence))
    if z is None:
        z = float(np.average(grid.axis(2), weights=(dose >= dose.max() / 2).sum(axis=(0, 1))))
    k = int(np.abs(grid.axis(2) - z).argmin())
    outlines = {}
    for name in case.structures:
        mask = np.zeros(case.voxels, dtype=bool)
        mask[case.structure(name)] = True
        if (inside := grid.cube(mask)[:, :, k]).any():
            outlines[name] = _outline(inside, grid)
    return Slice(grid.axis(0), grid.axis(1), float(grid.axis(2)[k]), dose[:, :, k].T, outlines)


def _outline(inside: np.ndarray, grid: Geometry) -> np.ndarray:
    edges = []
    for axis, along in enumerate([(0, 1), (1, 0)]):
        starts = np.argwhere(np.diff(inside, axis=axis, prepend=False, append=False))
        edges.append(np.stack([starts, starts + along], axis=1))
    return (np.concatenate(edges) - 0.5) * grid.spacing[:2] + grid.origin[:2]
