"""What a fluence map gives each structure: the usual figures, and dose-volume histograms."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from paretoq.problems.radiotherapy.cases.case import Beam, Case

HISTOGRAM_POINTS = 51
HISTOGRAM_DIGITS = 5
"""The significant digits of a histogram's greatest dose."""
VOLUME_DECIMALS = 3


class Structures:
    """The structures that are reported: all of a case that have voxels, and further named ones.

    Doses are computed only for their voxels, which have places from 1. Place 0 takes the rest.
    """

    def __init__(self, case: Case, further: Mapping[str, np.ndarray] | None = None) -> None:
        named = {name: case.structure(name) for name in case.structures} | dict(further or {})
        is_reported = np.zeros(case.voxels, dtype=bool)
        for rows in named.values():
            is_reported[rows] = True
        reported = np.flatnonzero(is_reported)
        self.size = len(reported) + 1
        self._place = np.zeros(case.voxels, np.int32)
        self._place[reported] = np.arange(1, self.size)
        self.places = {name: self._place[rows] for name, rows in named.items() if len(rows)}

    def matrix(self, beam: Beam) -> csc_array:
        """Places × beamlets. It shares its doses with the beam's own matrix."""
        dose = beam.dose
        columns = dose.data, self._place.take(dose.indices), dose.indptr.astype(np.int32)
        return csc_array(columns, shape=(self.size, dose.shape[1]))


class PlanStatistics:
    """For any fluence of one set of beams, at the cost of one product with their matrices."""

    def __init__(self, structures: Structures, beams: Iterable[Beam]) -> None:
        self._structures = structures
        self._matrices = [structures.matrix(beam) for beam in beams]
        self.nbytes = sum(each.data.nbytes + each.indices.nbytes for each in self._matrices)

    def of(self, fluence: np.ndarray) -> dict[str, dict[str, Any]]:
        """Each structure's `figures`. The fluence runs beam after beam."""
        dose = total_dose(self._matrices, fluence)
        return {name: figures(dose.take(own)) for name, own in self._structures.places.items()}


def total_dose(matrices: list[csc_array], fluence: np.ndarray) -> np.ndarray:
    ends = np.cumsum([matrix.shape[1] for matrix in matrices])
    dose = np.zeros(matrices[0].shape[0])
    for matrix, own in zip(matrices, np.split(fluence, ends[:-1]), strict=True):
        lit = np.flatnonzero(own)  # most beamlets of an optimal plan are shut
        dose += matrix[:, lit] @ own[lit] if 2 * len(lit) < len(own) else matrix @ own
    return dose


def figures(dose: np.ndarray) -> dict[str, Any]:
    """Of one structure, from the dose in each of its voxels, as plain JSON data."""
    ascending = np.sort(dose)
    return {
        "mean": float(dose.mean()),
        "min": float(ascending[0]),
        "max": float(ascending[-1]),
        "D95": _dose_at_volume(ascending, 95),
        "D5": _dose_at_volume(ascending, 5),
        "dvh": _histogram(ascending),
    }


def _dose_at_volume(ascending: np.ndarray, percent: int) -> float:
    """The greatest dose that at least this share of the voxels receive."""
    return float(ascending[len(ascending) * (100 - percent) // 100])


def _histogram(ascending: np.ndarray) -> dict[str, list[float]]:
    """The percentage of voxels with at least each dose, from the structure's least to greatest."""
    least, greatest = ascending[0], ascending[-1]
    doses = np.linspace(least, greatest, HISTOGRAM_POINTS)
    if np.finfo(np.float32).tiny < greatest < math.inf:
        factor = 10.0 ** (HISTOGRAM_DIGITS - 1 - math.floor(math.log10(greatest)))
        doses = np.floor(doses * factor) / factor
    volumes = 100 - 100 * np.searchsorted(ascending, doses) / len(ascending)
    return {"dose": doses.tolist(), "volume": volumes.round(VOLUME_DECIMALS).tolist()}
