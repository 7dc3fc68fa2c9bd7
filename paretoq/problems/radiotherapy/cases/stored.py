"""A case in the stored format: written one beam at a time, and read through memory maps."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case
from paretoq.problems.radiotherapy.cases.checks import (
    check_layout,
    check_matrix,
    check_structure,
    check_volumes,
    refusal,
)
from paretoq.problems.radiotherapy.cases.manifest import (
    FORMAT,
    MANIFEST,
    Array,
    BeamEntry,
    Manifest,
)

BIOLOGICAL_MARK = "biological-dose-ignored"
"""An empty file beside the manifest. It is about the source, so the case's id leaves it out."""
COLUMN_ORDER = "beam-of-column"
"""Another such file, with 32-bit integers. It is of the workspace that was imported last."""


class StoredCase(Case):
    """Processes on one host share the pages of its files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = Manifest.decode((folder / MANIFEST).read_bytes(), str(folder))
        self._entries = {entry.angles: entry for entry in self.manifest.beams}
        self.voxels = self.manifest.voxels
        self.structures = tuple(self.manifest.structures)
        self.beams = tuple(self._entries)
        self.geometry = self.manifest.geometry
        self.fractions = self.manifest.fractions or 1
        self.has_biological_dose = (folder / BIOLOGICAL_MARK).exists()
        if (folder / COLUMN_ORDER).exists():
            self.beam_of_column = np.fromfile(folder / COLUMN_ORDER, "<i4")
        if self.manifest.voxel_ids:
            self.voxel_ids = self._map(self.manifest.voxel_ids)

    def _structure(self, name: str) -> np.ndarray:
        return self._map(self.manifest.structures[name])

    def volumes(self, name: str) -> np.ndarray | None:
        return self._map(self.manifest.volumes[name]) if self.manifest.volumes else None

    def beam(self, angles: Angles) -> Beam:
        from scipy.sparse import csc_array

        entry = self._entries[angles]
        dose = csc_array(self._columns(entry), shape=(self.voxels, entry.starts.length - 1))
        return Beam(dose, self._map(entry.layout).reshape(-1, 2) if entry.layout else None)

    def check(self, place: str) -> None:
        """Refuse arrays that no reader could have written."""
        for name in self.structures:
            check_structure(self.structure(name), self.voxels, f"{place}, structure '{name}'")
            if (volumes := self.volumes(name)) is not None:
                check_volumes(volumes, f"{place}, structure '{name}'")
        for angles, entry in self._entries.items():
            where = f"{place}, beam {angles}"
            doses, rows, starts = self._columns(entry)
            check_matrix(doses, rows, starts, self.voxels, where)
            if entry.layout:
                check_layout(self._map(entry.layout), len(starts) - 1, where)

    def file(self, array: Array) -> Path:
        path = self.folder / array.digest
        if not path.is_file() or path.stat().st_size != array.nbytes:
            cause = "the stored case is damaged; delete this folder and import the case again"
            raise refusal(str(self.folder), cause)
        return path

    def _columns(self, entry: BeamEntry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._map(entry.doses), self._map(entry.rows), self._map(entry.starts)

    def _map(self, array: Array) -> np.ndarray:
        if not array.length:
            return np.empty(0, array.dtype)
        return np.asarray(np.memmap(self.file(array), array.dtype, mode="r"))


def write_case(case: Case, folder: Path, place: str, fractions: int = 1) -> Manifest:
    """Write a case into an empty folder, holding one beam in memory at a time."""
    if not case.structures:
        raise refusal(place, "the case has no structure")
    volumes = {name: _write_array(case.volumes(name), "<f8", folder) for name in case.structures}
    fields = {
        "format": FORMAT,
        "voxels": case.voxels,
        "geometry": case.geometry,
        "fractions": fractions if fractions > 1 else None,
        "voxel_ids": _write_array(case.voxel_ids, "<i4", folder),
        "structures": {
            name: _write_array(case.structure(name), "<i4", folder) for name in case.structures
        },
        "volumes": volumes if all(volumes.values()) else None,
        "beams": [
            _write_beam(angles, case.beam(angles), fractions, folder, place)
            for angles in case.beams or ()
        ],
    }
    manifest = Manifest.checked(fields, place)
    if case.has_biological_dose:
        (folder / BIOLOGICAL_MARK).touch()
    if case.beam_of_column is not None:
        write_durably(folder / COLUMN_ORDER, [case.beam_of_column.astype("<i4").tobytes()])
    write_durably(folder / MANIFEST, [manifest.encode()])
    return manifest


def write_durably(path: Path, chunks: Iterable[bytes | memoryview]) -> None:
    with path.open("wb") as file:
        file.writelines(chunks)
        file.flush()
        os.fsync(file.fileno())


def _write_beam(
    angles: Angles, beam: Beam, fractions: int, folder: Path, place: str
) -> dict[str, Any]:
    dose = beam.dose * float(fractions)
    dose.sum_duplicates()
    check_matrix(dose.data, dose.indices, dose.indptr, dose.shape[0], f"{place}, beam {angles}")
    dose.eliminate_zeros()
    with np.errstate(over="ignore"):
        single_is_exact = np.array_equal(dose.data, dose.data.astype(np.float32))
    return {
        "gantry": angles.gantry,
        "couch": angles.couch,
        "doses": _write_array(dose.data, "<f4" if single_is_exact else "<f8", folder),
        "rows": _write_array(dose.indices, "<i4", folder),
        "starts": _write_array(dose.indptr, "<i4", folder),
        "layout": _write_array(beam.layout, "<f8", folder),
    }


def _write_array(values: np.ndarray | None, dtype: str, folder: Path) -> dict[str, Any] | None:
    if values is None:
        return None
    content = np.ascontiguousarray(values, dtype).ravel().data
    digest = hashlib.sha256(content).hexdigest()
    write_durably(folder / digest, [content])
    return {"digest": digest, "dtype": dtype, "length": values.size}
