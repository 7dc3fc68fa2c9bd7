"""Cases in the layout of the CORT data set (Craft et al., 2014): a folder of MATLAB files."""

import math
import re
from pathlib import Path

import numpy as np

from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.checks import check_layout, damage_refused, refusal
from paretoq.problems.radiotherapy.cases.formats.folders import ANGLE, beam_files
from paretoq.problems.radiotherapy.cases.formats.matlab import open_matlab
from paretoq.problems.syntax.parser import normal_name

BEAM_FILE = re.compile(f"Gantry{ANGLE}_Couch{ANGLE}_D\\.mat")
BEAM_INFO_FILE = re.compile(f"Gantry{ANGLE}_Couch{ANGLE}_BEAMINFO\\.mat")
STRUCTURE_FILE = re.compile(r"([^.].*)_VOILIST\.mat")
GRID_FILE = re.compile(r"CTVOXEL_INFO.*\.txt")
WITHOUT_GRID = "; the case can also be read without this file"
MM_PER_CM = 10
MAX_GRID_FILE_BYTES = 2**16


class CortCase(Case):
    def __init__(self, folder: Path, files: list[Path]) -> None:
        self._beam_files = beam_files(files, BEAM_FILE)
        self._info_files = beam_files(files, BEAM_INFO_FILE)
        self._structure_files = {
            normal_name(match[1]): file
            for file in files
            if (match := STRUCTURE_FILE.fullmatch(file.name))
        }
        if not self._beam_files:
            raise refusal(str(folder), "the folder has no beam, a file like Gantry0_Couch0_D.mat")
        if not self._structure_files:
            raise refusal(str(folder), "the folder has no structure, a file like PTV_VOILIST.mat")
        self.beams = tuple(sorted(self._beam_files))
        self.structures = tuple(self._structure_files)
        self._first_file = self._beam_files[self.beams[0]]
        self.voxels, _ = open_matlab(self._first_file)["D"].matrix_shape()
        if grid_file := next((file for file in files if GRID_FILE.fullmatch(file.name)), None):
            self.geometry = _read_geometry(grid_file, self.voxels)

    def _structure(self, name: str) -> np.ndarray:
        numbers = open_matlab(self._structure_files[name])["v"]
        return np.unique(numbers.indices(self.voxels, "voxel numbers"))

    def beam(self, angles: Angles) -> Beam:
        file = self._beam_files[angles]
        matrix = open_matlab(file)["D"]
        rows, beamlets = matrix.matrix_shape()
        if rows != self.voxels:
            cause = f"has {rows} rows, but that of {self._first_file.name} has {self.voxels}"
            raise matrix.refusal(cause)
        info = self._info_files.get(angles)
        layout = _read_layout(info, beamlets) if info else None
        return Beam(matrix.columns(0, beamlets, str(file)), layout)


def _read_layout(file: Path, beamlets: int) -> np.ndarray:
    variables = open_matlab(file)
    x, y = variables["x"].vector(), variables["y"].vector()
    if len(x) != len(y):
        raise refusal(str(file), "'x' and 'y' differ in length")
    layout = np.column_stack([x, y])
    check_layout(layout, beamlets, str(file))
    return layout


def _read_geometry(file: Path, voxels: int) -> Geometry:
    """Nine lines `label = number`: the counts, the first voxel's centre and the spacing, in cm."""
    with damage_refused(str(file)), file.open(encoding="latin-1") as stream:
        lines = stream.read(MAX_GRID_FILE_BYTES).splitlines()
    words = [word for line in lines if "=" in line for word in line.rpartition("=")[2].split()[:1]]
    try:
        nx, ny, nz, x, y, z, dx, dy, dz = numbers = [float(word) for word in words[:9]]
        shape = int(nx), int(ny), int(nz)
    except (ValueError, OverflowError):
        cause = "expected nine lines 'label = number': voxel counts, first position and spacing"
        raise refusal(str(file), cause + WITHOUT_GRID) from None
    if min(shape) < 1 or math.prod(shape) != voxels:
        cause = f"a grid of {nx:g} × {ny:g} × {nz:g} does not match the matrices' {voxels} rows"
        raise refusal(str(file), cause + WITHOUT_GRID)
    if not np.isfinite(numbers).all() or not all((dx, dy, dz)):
        raise refusal(str(file), "the position must be finite, and the spacing not zero")
    # These coordinates are CERR's, whose y runs to the front and z to the feet.
    spacing = MM_PER_CM * dx, -MM_PER_CM * dy, -MM_PER_CM * dz
    return Geometry(shape, spacing, (MM_PER_CM * x, -MM_PER_CM * y, -MM_PER_CM * z))
