"""A simple photon pencil beam in water, for phantoms. Not fit for clinical use.

A beamlet's dose is a depth dose (build-up, attenuation, inverse square) times its square opening
blurred by a narrow and a wide Gaussian. Lengths are in mm, and the isocentre is the origin. At
gantry angle 0 the source is on the −y axis, and at 90° on the +x axis.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtr

SOURCE_DISTANCE = 1000.0
ATTENUATION = 0.003
"""Per mm."""
BUILD_UP = 4.0
BLURS = ((0.92, 3.0), (0.08, 12.0))
"""The share and the standard deviation of the penumbra and of the scatter."""
MARGIN = 3.0
"""A beamlet is used if it passes this close to the centre of a target voxel, or through one."""
CUTOFF = 0.0027
"""Doses below this share of a beamlet's peak in air are dropped."""
POSITION_DECIMALS = 6
"""Positions are rounded so that every platform selects the same beamlets."""


def source_position(gantry: float) -> np.ndarray:
    angle = np.radians(gantry)
    return SOURCE_DISTANCE * np.array([np.sin(angle), -np.cos(angle), 0.0])


def covering_beamlets(
    gantry: float, target: np.ndarray, voxel_size: float, width: float
) -> np.ndarray:
    """The centres of the beamlets that cover the voxels at `target`, column by column.

    Beamlets are squares of side `width` at the isocentre.
    """
    seen, magnification = _project(gantry, target)
    margin = max(MARGIN, voxel_size * magnification.max() / 2)
    first, last = (np.rint((seen + side * margin) / width).astype(int) for side in (-1, 1))
    corner = first.min(axis=0)
    covered = np.zeros(last.max(axis=0) - corner + 1, dtype=bool)
    for step in np.ndindex(*(last - first).max(axis=0) + 1):
        covered[*(np.minimum(first + step, last) - corner).T] = True
    return (np.argwhere(covered) + corner) * float(width)


def pencil_beam(
    gantry: float, points: np.ndarray, depths: np.ndarray, layout: np.ndarray, width: float
) -> csc_array:
    """The dose at `points`, each at its depth in water, of the beamlets of `covering_beamlets`."""
    seen, magnification = _project(gantry, points)
    depth_dose = -np.expm1(-depths / BUILD_UP) * np.exp(-ATTENUATION * depths) * magnification**2
    peak = _profile(np.zeros(1), width)[0]
    least = CUTOFF * peak**2
    # Points share few distinct positions along each axis, so profiles are tabulated on those.
    across, across_index = np.unique(seen[:, 0], return_inverse=True)
    along, along_index = np.unique(seen[:, 1], return_inverse=True)
    along_profiles = {w: _profile(along - w, width) for w in set(layout[:, 1])}
    rows, doses = [], []
    for u in np.unique(layout[:, 0]):
        strip_dose = depth_dose * _profile(across - u, width)[across_index]
        strip = np.flatnonzero(strip_dose * peak >= least).astype(np.int32)
        strip_dose, strip_index = strip_dose[strip], along_index[strip]
        for w in layout[layout[:, 0] == u, 1]:
            dose = strip_dose * along_profiles[w][strip_index]
            kept = dose >= least
            rows.append(strip[kept])
            doses.append(dose[kept])
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    columns = np.concatenate(doses), np.concatenate(rows), starts
    return csc_array(columns, shape=(len(points), len(layout)))


def _project(gantry: float, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the source sees each point in the isocentre's plane, and its magnification."""
    towards = source_position(gantry) / SOURCE_DISTANCE
    across = np.array([-towards[1], towards[0], 0.0])
    magnification = SOURCE_DISTANCE / (SOURCE_DISTANCE - points @ towards)
    seen = np.column_stack([points @ across, points[:, 2]]) * magnification[:, None]
    return seen.round(POSITION_DECIMALS), magnification


def _profile(offsets: np.ndarray, width: float) -> np.ndarray:
    profile = np.zeros_like(offsets)
    for share, blur in BLURS:
        profile += share * (ndtr((offsets + width / 2) / blur) - ndtr((offsets - width / 2) / blur))
    return profile
