"""What the arrays of a case must satisfy. `place` names their source in the error."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from paretoq.core.errors import Fault, InputError

MAX_INDEX = 2**31 - 1
"""Indices have 32 bits, which limits the voxels of a case and the entries of one beam."""
MAX_BEAMLETS = 2**22
REAL_KINDS = "biuf"


def refusal(place: str, cause: str) -> InputError:
    return InputError(Fault(cause, file=place))


@contextmanager
def damage_refused(place: str) -> Iterator[None]:
    """Around the decoding of a user's file, whose damage libraries report in many ways."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise refusal(place, f"cannot read it: {os.strerror(error.errno)}") from None
        cause = str(error) or type(error).__name__
        raise refusal(place, f"it is truncated or damaged ({cause:.200})") from None


def check_shape(shape: tuple[int, ...], place: str) -> None:
    if len(shape) == 2 and not shape[1]:
        raise refusal(place, "the beam has no beamlets")
    if len(shape) != 2 or not 0 < shape[0] <= MAX_INDEX or not 0 < shape[1] <= MAX_BEAMLETS:
        raise refusal(place, f"a dose matrix is voxels × beamlets, but this has shape {shape}")


def check_matrix(
    doses: np.ndarray, rows: np.ndarray, starts: np.ndarray, voxels: int, place: str
) -> None:
    """Check compressed sparse columns, before any compiled code trusts their indices."""
    if len(starts) < 2:
        raise refusal(place, "the beam has no beamlets")
    in_order = starts[0] == 0 and np.all(starts[1:] >= starts[:-1])
    if not in_order or not starts[-1] == len(rows) == len(doses):
        raise refusal(place, "the columns of the dose matrix do not add up to its entries")
    if not len(doses):
        return
    if rows.min() < 0 or rows.max() >= voxels:
        raise refusal(place, f"the dose matrix has entries outside its {voxels} rows")
    least, most = doses.min(), doses.max()
    if not np.isfinite([least, most]).all():
        raise refusal(place, "the dose matrix holds NaN or infinite doses")
    if least < 0:
        raise refusal(place, f"the dose matrix holds negative doses, down to {least:g}")


def check_structure(rows: np.ndarray, voxels: int, place: str) -> None:
    if not len(rows):
        return
    if np.any(rows[1:] <= rows[:-1]):
        raise refusal(place, "the voxels are not in ascending order")
    if rows[0] < 0 or rows[-1] >= voxels:
        raise refusal(place, f"it lists voxels outside the {voxels} rows of the dose matrices")


def check_volumes(volumes: np.ndarray, place: str) -> None:
    if not (np.all(volumes > 0) and np.isfinite(volumes.sum())):
        raise refusal(place, "each voxel's volume must be a finite number of cm³ above 0")


def check_layout(layout: np.ndarray, beamlets: int, place: str) -> None:
    if layout.size != 2 * beamlets or not np.isfinite(layout).all():
        raise refusal(place, f"expected a finite position for each of the {beamlets} beamlets")
