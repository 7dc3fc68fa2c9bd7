"""What a fluence map gives each structure: the usual figures, and dose-volume histograms."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from paretoq.problems.radiotherapy.cases.volumes import EQUAL, Volumes

HISTOGRAM_POINTS = 51
HISTOGRAM_DIGITS = 5
"""The significant digits of a histogram's greatest dose."""
VOLUME_DECIMALS = 3

_FEW_LIT = 0.25  # so small a share of the beamlets is worth picking out


def total_dose(matrices: list[csc_array], fluence: np.ndarray) -> np.ndarray:
    """The fluence runs beam after beam."""
    ends = np.cumsum([matrix.shape[1] for matrix in matrices])
    dose: np.ndarray | None = None
    for matrix, own in zip(matrices, np.split(fluence, ends[:-1]), strict=True):
        lit = np.flatnonzero(own)
        part = matrix[:, lit] @ own[lit] if len(lit) < _FEW_LIT * len(own) else matrix @ own
        dose = part if dose is None else np.add(dose, part, out=dose)
    assert dose is not None
    return dose


def figures(dose: np.ndarray, volumes: Volumes = EQUAL) -> dict[str, Any]:
    """Of one structure, from the dose in each of its voxels, as plain JSON data."""
    return {
        "mean": volumes.mean(dose),
        "min": float(dose.min()),
        "max": float(dose.max()),
        "D95": volumes.dose_at(dose, 0.95),
        "D5": volumes.dose_at(dose, 0.05),
        "dvh": _histogram(dose, volumes),
    }


def _histogram(dose: np.ndarray, volumes: Volumes) -> dict[str, list[float]]:
    """The percentage that receives at least each dose, from the structure's least to greatest."""
    least, greatest = dose.min(), dose.max()
    doses = np.linspace(least, greatest, HISTOGRAM_POINTS)
    if np.finfo(np.float32).tiny < greatest < math.inf:
        factor = 10.0 ** (HISTOGRAM_DIGITS - 1 - math.floor(math.log10(greatest)))
        doses = np.floor(doses * factor) / factor
    percentages = 100 * volumes.receiving(dose, doses)
    return {"dose": doses.tolist(), "volume": percentages.round(VOLUME_DECIMALS).tolist()}
