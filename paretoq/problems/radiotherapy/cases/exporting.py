"""A plan as files for other programs: matRad, NumPy, and viewers of medical images."""

import gzip
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.smoothness import grid_lines
from paretoq.problems.radiotherapy.cases.statistics import total_dose

_MOST_CELLS = 10**6  # of one fluence map; positions that need more lie on no grid


@dataclass(frozen=True)
class Treatment:
    case: Case
    beams: Mapping[Angles, Beam]
    """In the order of the fluence."""
    fluence: np.ndarray

    @property
    def dose(self) -> np.ndarray:
        """Of all fractions, in each row of the case."""
        return total_dose([beam.dose for beam in self.beams.values()], self.fluence)

    @property
    def fluences(self) -> dict[Angles, np.ndarray]:
        ends = np.cumsum([beam.dose.shape[1] for beam in self.beams.values()])
        return dict(zip(self.beams, np.split(self.fluence, ends[:-1]), strict=True))

    @property
    def grid(self) -> Geometry:
        if self.case.geometry is None:
            raise InputError(
                "the case does not say where its voxels are, so its dose is no image; "
                "a .mat file has it as one column"
            )
        return self.case.geometry


def write_matrad(plan: Treatment, file: IO[bytes]) -> None:
    """As matRad's `resultGUI`: the dose of one fraction, in a cube whose axes are y, x and z."""
    from scipy.io import savemat

    case, (w, angles) = plan.case, _in_source_order(plan)
    dose, fields = plan.dose[:, None] / case.fractions, dict[str, Any]()
    if grid := case.geometry:
        dose = grid.cube(dose[:, 0]).transpose(1, 0, 2)
        axes = {name: grid.axis(axis)[None] for axis, name in enumerate("xyz")}
        sizes = {"resolution": dict(zip("xyz", np.abs(grid.spacing), strict=True))}
        fields["doseGrid"] = axes | sizes | {"dimensions": np.array([dose.shape], float)}
    if case.voxel_ids is not None:
        fields["voxelIds"] = case.voxel_ids[:, None].astype(float)
    result = {"w": w[:, None], "wUnsequenced": w[:, None], "physicalDose": dose}
    fields |= {"resultGUI": result, "w": w[:, None], "numOfFractions": float(case.fractions)}
    fields |= {"gantryAngle": angles[:, :1], "couchAngle": angles[:, 1:]}
    savemat(file, fields, do_compression=True)


def _in_source_order(plan: Treatment) -> tuple[np.ndarray, np.ndarray]:
    """The fluence and the angles of each column: of a workspace's matrix, if it came from one."""
    fluences, order = plan.fluences, plan.case.beam_of_column
    if order is None:
        counts = [len(own) for own in fluences.values()]
        return plan.fluence, np.repeat(np.array(list(fluences), float), counts, axis=0)
    w, beams = np.zeros(len(order)), plan.case.beams or ()
    for angles, own in fluences.items():
        w[order == beams.index(angles)] = own
    return w, np.array(beams, float)[order]


def write_fluence_maps(plan: Treatment, file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {"angles": np.array(list(plan.beams), float)}
    for angles, fluence in plan.fluences.items():
        name = f"{angles.gantry:.10g}" + (f"_{angles.couch:.10g}" if angles.couch else "")
        arrays[f"fluence_{name}"] = fluence
        if (layout := plan.beams[angles].layout) is not None:
            arrays |= {f"{key}_{name}": each for key, each in _on_grid(fluence, layout).items()}
    np.savez_compressed(file, **arrays)


def _on_grid(fluence: np.ndarray, layout: np.ndarray) -> dict[str, np.ndarray]:
    """Nothing if the beamlets lie on no grid, or several on one place of it."""
    columns, rows = (grid_lines(layout[:, axis]) for axis in (0, 1))
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[0] * shape[1] > _MOST_CELLS or len(set(zip(rows, columns, strict=True))) < len(rows):
        return {}
    values, x, y = np.zeros(shape), np.zeros(shape[1]), np.zeros(shape[0])
    values[rows, columns], x[columns], y[rows] = fluence, layout[:, 0], layout[:, 1]
    return {"map": values, "x": x, "y": y}


def write_nrrd(plan: Treatment, file: IO[bytes]) -> None:
    import nrrd

    grid = plan.grid
    header = {
        "space": "left-posterior-superior",
        "space directions": np.diag(grid.spacing),
        "space origin": np.array(grid.origin),
        "space units": ["mm"] * 3,
        "kinds": ["domain"] * 3,
    }
    nrrd.write(file, grid.cube(plan.dose), header, compression_level=1)


def write_nifti(plan: Treatment, file: IO[bytes]) -> None:
    """Its axes run to the right and to the front, and so against those of the case."""
    import nibabel

    grid, affine = plan.grid, np.eye(4)
    affine[:3, :3], affine[:3, 3] = np.diag(grid.spacing), grid.origin
    affine[:2] *= -1
    image = nibabel.Nifti1Image(grid.cube(plan.dose), affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    file.write(image.to_bytes())


def write_packed_nifti(plan: Treatment, file: IO[bytes]) -> None:
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
        write_nifti(plan, packed)  # type: ignore[arg-type]


WRITERS: dict[str, Callable[[Treatment, IO[bytes]], None]] = {
    ".mat": write_matrad,
    ".npz": write_fluence_maps,
    ".nrrd": write_nrrd,
    ".nii": write_nifti,
    ".nii.gz": write_packed_nifti,
}
