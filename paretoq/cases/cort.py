"""Cases in the layout of the CORT data set (Craft et al., 2014): a folder of MATLAB files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.sparse import csc_array, issparse

from paretoq.cases.case import Angles, Beam, Case
from paretoq.cases.checks import check_layout, check_matrix, refusal
from paretoq.cases.manifest import MAX_INDEX
from paretoq.expressions.parser import normal_name

ANGLE = r"(-?\d+(?:\.\d+)?)"
BEAM_FILE = re.compile(f"Gantry{ANGLE}_Couch{ANGLE}_D\\.mat")
STRUCTURE_FILE = re.compile(r"([^.].*)_VOILIST\.mat")
REAL_KINDS = "biuf"


class CortCase(Case):
    def __init__(self, folder: Path) -> None:
        place = str(folder)
        if not folder.is_dir():
            raise refusal(place, "expected a folder in the CORT layout, not a file")
        self._beam_files: dict[Angles, Path] = {}
        self._structure_files: dict[str, Path] = {}
        for file in sorted(folder.iterdir()):
            if match := BEAM_FILE.fullmatch(file.name):
                angles = Angles.of([float(angle) for angle in match.groups()])
                if twin := self._beam_files.get(angles):
                    raise refusal(str(file), f"it is the same beam as {twin.name}")
                self._beam_files[angles] = file
            elif match := STRUCTURE_FILE.fullmatch(file.name):
                self._structure_files[normal_name(match[1])] = file
        if not self._beam_files:
            raise refusal(place, "the folder has no beam, a file like Gantry0_Couch0_D.mat")
        if not self._structure_files:
            raise refusal(place, "the folder has no structure, a file like PTV_VOILIST.mat")
        self.beams = tuple(sorted(self._beam_files))
        self.structures = tuple(self._structure_files)
        self._first_file = self._beam_files[self.beams[0]]
        self.voxels = _read_matrix(self._first_file).shape[0]

    def structure(self, name: str) -> np.ndarray:
        file = self._structure_files[name]
        (numbers,) = _read_vectors(file, "v")
        wrong = (numbers != np.floor(numbers)) | (numbers < 1) | (numbers > self.voxels)
        if wrong.any():
            cause = f"'v' must hold voxel numbers from 1 to {self.voxels}"
            raise refusal(str(file), f"{cause}, but holds {numbers[wrong][0]:.10g}")
        return np.unique(numbers.astype(np.int32)) - 1

    def beam(self, angles: Angles) -> Beam:
        file = self._beam_files[angles]
        dose = _read_matrix(file)
        rows, beamlets = dose.shape
        if rows != self.voxels:
            cause = f"'D' has {rows} rows, but that of {self._first_file.name} has {self.voxels}"
            raise refusal(str(file), cause)
        info = file.with_name(file.name.removesuffix("D.mat") + "BEAMINFO.mat")
        return Beam(dose, _read_layout(info, beamlets) if info.exists() else None)


def _read_matrix(file: Path) -> csc_array:
    (matrix,) = _read_variables(file, "D")
    if matrix.ndim != 2 or matrix.shape[0] > MAX_INDEX:
        raise refusal(str(file), f"'D' must be voxels × beamlets, but has shape {matrix.shape}")
    dose = csc_array(matrix, dtype=float)
    check_matrix(dose.data, dose.indices, dose.indptr, dose.shape[0], str(file))
    return dose


def _read_layout(file: Path, beamlets: int) -> np.ndarray:
    x, y = _read_vectors(file, "x", "y")
    if len(x) != len(y):
        raise refusal(str(file), "'x' and 'y' differ in length")
    layout = np.column_stack([x, y])
    check_layout(layout, beamlets, str(file))
    return layout


def _read_vectors(file: Path, *names: str) -> list[np.ndarray]:
    vectors = []
    for name, value in zip(names, _read_variables(file, *names), strict=True):
        if issparse(value) or value.size not in (0, max(value.shape)):
            raise refusal(str(file), f"'{name}' must be a full vector")
        vectors.append(value.astype(float).ravel())
    return vectors


def _read_variables(file: Path, *names: str) -> list[Any]:
    place = str(file)
    try:
        content = loadmat(place)
    except NotImplementedError:
        raise refusal(place, "MATLAB's format 7.3 is not read; save it with -v7") from None
    except Exception as error:  # SciPy reports a damaged file in many ways
        cause = f"it is truncated, unreadable or not a MATLAB file ({error})"
        raise refusal(place, cause) from None
    for name in names:
        if name not in content:
            found = ", ".join(key for key in content if not key.startswith("__")) or "nothing"
            raise refusal(place, f"it has no variable '{name}'; it holds {found}")
        if content[name].dtype.kind not in REAL_KINDS:
            raise refusal(place, f"'{name}' must hold real numbers")
    return [content[name] for name in names]
