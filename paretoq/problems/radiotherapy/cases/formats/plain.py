"""The plain form: a folder of SciPy sparse matrices and NumPy index lists."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from paretoq.problems.radiotherapy.cases import checks
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.checks import damage_refused, refusal
from paretoq.problems.radiotherapy.cases.formats.folders import ANGLE, beam_files
from paretoq.problems.syntax.parser import normal_name

BEAM_FILE = re.compile(f"beam_{ANGLE}(?:_{ANGLE})?\\.npz")
LAYOUT_FILE = re.compile(f"layout_{ANGLE}(?:_{ANGLE})?\\.npy")
STRUCTURES_FILE = "structures.npz"
GEOMETRY_FILE = "geometry.npz"
VOLUME_FILES = "volumes.npy", "volumes.npz"


class PlainCase(Case):
    def __init__(self, folder: Path, files: list[Path]) -> None:
        self._beam_files = beam_files(files, BEAM_FILE)
        self._layout_files = beam_files(files, LAYOUT_FILE)
        self._structures_file = folder / STRUCTURES_FILE
        if not self._beam_files:
            raise refusal(str(folder), "the folder has no beam, a file like beam_0.npz")
        if self._structures_file not in files:
            raise refusal(str(folder), f"the folder has no {STRUCTURES_FILE}")
        self.beams = tuple(sorted(self._beam_files))
        self._first_file = self._beam_files[self.beams[0]]
        self.voxels = _read_matrix(self._first_file).shape[0]
        lists = _read_arrays(self._structures_file)
        self._lists = {normal_name(name): rows for name, rows in lists.items()}
        self.structures = tuple(self._lists)
        if folder / GEOMETRY_FILE in files:
            self.geometry = _read_geometry(folder / GEOMETRY_FILE, self.voxels)
        self._volume_files = [folder / name for name in VOLUME_FILES if folder / name in files]
        if len(self._volume_files) > 1:
            raise refusal(str(folder), f"keep only one of {' and '.join(VOLUME_FILES)}")

    def volumes(self, name: str) -> np.ndarray | None:
        if not self._volume_files:
            return None
        rows, listed, place = self.structure(name), self._lists[name], str(self._volume_files[0])
        if not len(rows):
            return np.empty(0)
        if (given := self._volumes.get(name)) is None:
            raise refusal(place, f"it has no volumes for the structure '{name}'")
        if given.dtype.kind not in "iuf" or given.squeeze().ndim > 1:
            raise refusal(place, f"the volumes of '{name}' must be a flat list of numbers")
        if listed.dtype != bool and given.size == listed.size and place.endswith(".npz"):
            places = np.searchsorted(rows, listed.ravel())
            volumes = np.bincount(places, given.ravel())  # a row that is listed twice has both
        elif given.size == self.voxels:
            volumes = given.ravel()[rows].astype(float)
        elif given.size == len(rows) and place.endswith(".npz"):
            volumes = given.ravel().astype(float)
        else:
            own = f"the {len(rows)} rows of '{name}', or of " if place.endswith(".npz") else ""
            wanted = f"a volume for each of {own}the matrices' {self.voxels} rows"
            raise refusal(place, f"expected {wanted}, but there are {given.size}")
        checks.check_volumes(volumes, f"{place}, structure '{name}'")
        return volumes

    @cached_property
    def _volumes(self) -> dict[str, np.ndarray]:
        (file,) = self._volume_files
        if file.suffix == ".npy":
            return dict.fromkeys(self.structures, _read_array(file))
        return {normal_name(name): each for name, each in _read_arrays(file).items()}

    def _structure(self, name: str) -> np.ndarray:
        rows, place = self._lists[name], str(self._structures_file)
        if rows.dtype == bool and rows.shape == (self.voxels,):
            return np.flatnonzero(rows)
        if rows.dtype.kind not in "iuf" or rows.squeeze().ndim > 1:
            cause = f"'{name}' must be a list of rows, or a flat mask of {self.voxels} booleans"
            raise refusal(place, cause)
        wrong = (rows != np.floor(rows)) | (rows < 0) | (rows >= self.voxels)
        if wrong.any():
            cause = f"'{name}' must hold rows from 0 to {self.voxels - 1}"
            raise refusal(place, f"{cause}, but holds {rows[wrong][0]:.10g}")
        return np.unique(rows.astype(np.int64))

    def beam(self, angles: Angles) -> Beam:
        file = self._beam_files[angles]
        dose = _read_matrix(file)
        rows, beamlets = dose.shape
        if rows != self.voxels:
            cause = f"it has {rows} rows, but {self._first_file.name} has {self.voxels}"
            raise refusal(str(file), f"{cause}; matrices are voxels × beamlets")
        layout_file = self._layout_files.get(angles)
        return Beam(dose, _read_layout(layout_file, beamlets) if layout_file else None)


def _read_arrays(file: Path) -> dict[str, np.ndarray]:
    with damage_refused(str(file)), file.open("rb") as stream:
        return {name: np.asarray(array) for name, array in np.lib.npyio.NpzFile(stream).items()}


def _read_matrix(file: Path) -> csc_array:
    """Like `scipy.sparse.load_npz`, which would hand unchecked indices to compiled code."""
    place, arrays = str(file), _read_arrays(file)
    with damage_refused(place):
        form = arrays["format"].astype(str).item() if "format" in arrays else None
        if form not in ("csc", "csr", "coo"):
            raise refusal(place, "expected a CSC, CSR or COO matrix from scipy.sparse.save_npz")
        shape, doses = tuple(map(int, arrays["shape"])), arrays["data"]
        checks.check_shape(shape, place)
        if doses.dtype.kind not in checks.REAL_KINDS:
            raise refusal(place, "the matrix must hold real numbers")
        doses = doses.astype(float)
        if form == "coo":
            matrix = coo_array((doses, (arrays["row"], arrays["col"])), shape=shape)
        else:
            compressed = csc_array if form == "csc" else csr_array
            matrix = compressed((doses, arrays["indices"], arrays["indptr"]), shape=shape)
            if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):
                raise ValueError("the index pointers fall")
            matrix.check_format(full_check=True)
        dose = matrix.tocsc()
    checks.check_matrix(dose.data, dose.indices, dose.indptr, shape[0], place)
    return dose


def _read_array(file: Path) -> np.ndarray:
    with damage_refused(str(file)), file.open("rb") as stream:
        return np.lib.format.read_array(stream)


def _read_layout(file: Path, beamlets: int) -> np.ndarray:
    layout = _read_array(file)
    if layout.dtype.kind not in checks.REAL_KINDS or layout.shape != (beamlets, 2):
        raise refusal(str(file), f"expected {beamlets} × 2 numbers, a position for each beamlet")
    checks.check_layout(layout, beamlets, str(file))
    return layout


def _read_geometry(file: Path, voxels: int) -> Geometry:
    arrays = _read_arrays(file)
    for name in "shape", "spacing", "origin":
        array = arrays.get(name, np.empty(0))
        if array.dtype.kind not in "iuf" or array.shape != (3,) or not np.isfinite(array).all():
            raise refusal(str(file), f"'{name}' must be three numbers, for x, y and z")
    shape = arrays["shape"].astype(float)
    if shape.min() < 1 or (shape % 1).any() or shape.prod() != voxels:
        raise refusal(str(file), f"'shape' does not match the matrices' {voxels} rows")
    return Geometry.of(shape, arrays["spacing"], arrays["origin"])
