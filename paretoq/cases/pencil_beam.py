"""A simple photon pencil beam in water, for phantoms. Not fit for clinical use.

A beamlet's dose is a depth dose (build-up, attenuation, inverse square) times its square opening
blurred by a narrow and a wide Gaussian. Lengths are in mm, and the isocentre is the origin. At
gantry angle 0 the source is on the −y axis, and at 90° on the +x axis.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtr

from paretoq.cases.case import Beam

SOURCE_DISTANCE = 1000.0
ATTENUATION = 0.003
"""Per mm."""
BUILD_UP = 4.0
BLURS = ((0.92, 3.0), (0.08, 12.0))
"""The share and the standard deviation of the penumbra and of the scatter."""
MARGIN = 3.0
"""A beamlet is used if it passes this close to the centre of a target voxel."""
CUTOFF = 0.002
"""Smaller doses per unit of fluence are dropped."""
POSITION_DECIMALS = 6
"""Positions are rounded so that every platform selects the same beamlets."""


def source_position(gantry: float) -> np.ndarray:
    angle = np.radians(gantry)
    return SOURCE_DISTANCE * np.array([np.sin(angle), -np.cos(angle), 0.0])


def pencil_beam(
    gantry: float, points: np.ndarray, depths: np.ndarray, target: np.ndarray, width: float
) -> Beam:
    """The dose at `points`, each at its depth in water, of the beamlets that cover `target`.

    Beamlets are squares of side `width` at the isocentre. `target` holds points too.
    """
    layout = _covering_beamlets(_project(gantry, target)[0], width)
    seen, magnification = _project(gantry, points)
    depth_dose = -np.expm1(-depths / BUILD_UP) * np.exp(-ATTENUATION * depths) * magnification**2
    across, along = (
        {centre: _profile(seen[:, axis] - centre, width) for centre in set(layout[:, axis])}
        for axis in range(2)
    )
    rows, doses = [], []
    for u, w in layout:
        dose = depth_dose * across[u] * along[w]
        rows.append(np.flatnonzero(dose >= CUTOFF))
        doses.append(dose[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.concatenate(doses), np.concatenate(rows), starts
    return Beam(csc_array(columns, shape=(len(points), len(layout))), layout)


def _project(gantry: float, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the source sees each point in the isocentre's plane, and its magnification."""
    towards = source_position(gantry) / SOURCE_DISTANCE
    across = np.array([-towards[1], towards[0], 0.0])
    magnification = SOURCE_DISTANCE / (SOURCE_DISTANCE - points @ towards)
    seen = np.column_stack([points @ across, points[:, 2]]) * magnification[:, None]
    return seen.round(POSITION_DECIMALS), magnification


def _covering_beamlets(target: np.ndarray, width: float) -> np.ndarray:
    corners = MARGIN * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    cells = np.rint((target[:, None] + corners) / width).astype(int)
    return np.unique(cells.reshape(-1, 2), axis=0) * float(width)


def _profile(offsets: np.ndarray, width: float) -> np.ndarray:
    profile = np.zeros_like(offsets)
    for share, blur in BLURS:
        profile += share * (ndtr((offsets + width / 2) / blur) - ndtr((offsets - width / 2) / blur))
    return profile
