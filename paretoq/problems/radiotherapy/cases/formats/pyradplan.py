"""Where the grids of pyRadPlan's export differ from matRad's.

Version 0.5.0 transposes each slice of the dose as if it were ny wide and nx high. On a grid that
is not square this shuffles the rows, and nothing in the file tells the version. But dose is
smooth in space, so the dose itself shows whether the shuffle has to be undone.
"""

import numpy as np
from scipy.sparse import csc_array

from paretoq.problems.radiotherapy.cases.case import Geometry
from paretoq.problems.radiotherapy.cases.formats.matlab import Value

SAMPLED_BEAMLETS = 16
CLEARLY_SMOOTHER = 0.9
"""The ratio of two roughnesses that decides between two orders of the rows."""


def lists_x_first(grid: Value, dimensions: str) -> bool:
    """Whether the grid is not square and its size is [nx ny nz], where matRad has [ny nx nz]."""
    if "x" not in grid or "y" not in grid:
        return False
    first, second, _ = grid[dimensions].finite(3)
    return first != second and (len(grid["x"].vector()), len(grid["y"].vector())) == (first, second)


def directed(geometry: Geometry, direction: Value) -> Geometry:
    """The exported coordinates always ascend. The columns of `direction` are the true axes."""
    if not isinstance(axes := direction.content, np.ndarray) or axes.shape != (3, 3):
        raise direction.refusal("must be a 3 × 3 matrix")
    if not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):
        raise direction.refusal("must hold three perpendicular unit vectors")
    signs = np.where(axes.diagonal() < 0, -1.0, 1.0)
    return Geometry.of(geometry.shape, signs * geometry.spacing, signs * (geometry.origin @ axes))


def is_shuffled(matrix: Value, grid: Geometry) -> bool:
    _, beamlets = matrix.matrix_shape()
    stored = restored = 0.0
    for column in np.unique(np.linspace(0, beamlets - 1, SAMPLED_BEAMLETS, dtype=int)).tolist():
        dose = matrix.columns(column, column + 1, matrix.place)
        stored += _roughness(dose, grid)
        restored += _roughness(unshuffled(dose, grid), grid)
    if min(stored, restored) > CLEARLY_SMOOTHER * max(stored, restored):
        cause = "may have the wrong order of rows that pyRadPlan writes for a grid with nx ≠ ny"
        raise matrix.refusal(f"{cause}, and its dose does not tell; save it in the plain form")
    return restored < stored


def unshuffled(dose: csc_array, grid: Geometry) -> csc_array:
    nx, ny, _ = grid.shape
    k, exported = np.divmod(dose.indices, nx * ny)
    j, i = np.divmod(exported % nx * ny + exported // nx, nx)
    return csc_array((dose.data, j + ny * (i + nx * k), dose.indptr), shape=dose.shape)


def _roughness(dose: csc_array, grid: Geometry) -> float:
    """The squared differences of one beamlet's dose between neighbours in a slice."""
    cube = grid.cube(dose.toarray().ravel())
    return sum(float(np.square(np.diff(cube, axis=axis)).sum()) for axis in (0, 1))
