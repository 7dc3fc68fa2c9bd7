"""The distance α that points should keep, which is smaller around those that a user picked."""

import numpy as np

from paretoq.coordinator.methods.base import Setting
from paretoq.core.subproblem import Matrix, Vector
from paretoq.study.method_checks.adaptive import FINEST_SPACING

SPACINGS = {2: 0.05, 3: 0.1, 4: 0.25, 5: 0.4}
COARSEST_SPACING = 0.7
"""The default, in ranges over the anchors: by the number of objectives, and for more than those."""


class Spacing:
    def __init__(self, setting: Setting) -> None:
        self.base = setting.options.spacing or _default_spacing(setting)
        self.picks: list[tuple[Vector, float]] = []
        """Each picked point, with the spacing that held there before, which is also its reach."""

    def at(self, y: np.ndarray) -> np.ndarray:
        """α at one point, or at each of an array of them."""
        spacing = np.full(y.shape[:-1], self.base)
        for centre, before in self.picks:
            inside = np.linalg.norm(y - centre, axis=-1) <= before
            spacing = np.where(inside, np.minimum(spacing, before / 2), spacing)
        return spacing

    def halve(self, centres: Matrix) -> None:
        self.picks += zip(centres, self.at(centres).tolist(), strict=True)


def _default_spacing(setting: Setting) -> float:
    """A share of the front's extent, which is 1 unless the user gave a scale."""
    assert setting.anchors is not None
    share = SPACINGS.get(setting.count, COARSEST_SPACING)
    ends = setting.anchors if setting.tails is None else setting.frame.to_y(setting.tails.ends)
    extent = np.ptp(ends, axis=0).max()
    return float(f"{share * extent:.2g}") if share * extent > FINEST_SPACING else share
