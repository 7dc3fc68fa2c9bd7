"""What is known of a front of two objectives: its points, its gaps, and the curve between.

A solve's multiplier μ is normal to the front, since ∇ₐt = −μ. The paper steps α along the tangent
v − (μ·v)·r of the last point (5.3). Here the tangents at both ends of a stretch are joined by a
cubic. That is the same step to first order, and also places points that are many steps away.
"""

import numpy as np

from paretoq.coordinator.methods.adaptive.order import Order, unit
from paretoq.coordinator.methods.adaptive.spacing import Spacing
from paretoq.coordinator.methods.adaptive.table import SolveTable
from paretoq.core.dominance import REFUTATION_MARGIN, dominated, refutes
from paretoq.core.subproblem import RESOLUTION, Matrix, Vector

_SAMPLES = 8  # per stretch
_INACTIVE = 0.02  # a corner this many spacings from its point shows an inactive constraint
_LEVEL = 1e-3  # a corner is level with a point if it is off by no more spacings than this

_SHARES = np.arange(_SAMPLES)[:, None] / _SAMPLES
_POWERS = np.arange(4)
_BERNSTEIN = np.array([1, 3, 3, 1]) * _SHARES**_POWERS * (1 - _SHARES) ** (3 - _POWERS)


class Curve:
    """The non-dominated points by rising z₁. Stretch i runs from point i to point i + 1.

    A position is the arc length from the first point, in units of the spacing. A gap has length 1.
    """

    def __init__(self, solves: SolveTable, order: Order, spacing: Spacing) -> None:
        self._order = order
        self._inverse = np.linalg.inv(order.rows)
        self.rows = _front(solves)
        """The table's row of each point."""
        self.y, self.z = solves["y"][self.rows], solves["z"][self.rows]

        corners = order.z(solves["corner"])
        self.refuted = self.refutes(corners)
        """Per row of the table, whether a known point proves that its solve was not global."""
        slack = np.linalg.norm(solves["corner"] - solves["y"], axis=1) / spacing.at(solves["y"])
        inactive = (slack > _INACTIVE) & ~self.refuted
        level = RESOLUTION + _LEVEL * spacing.at(solves["y"][inactive])
        starts, ends = self._unexplored(corners[inactive], level)
        self.is_gap = ((starts != self.z[:-1]) | (ends != self.z[1:])).any(axis=1)
        self.unexplored = np.stack([starts, ends], axis=1) @ self._inverse.T
        """Per stretch, two opposite corners of the box in which more of the front may lie."""

        # At an end, and where a constraint is inactive, μ is only one normal of many.
        is_smooth = (slack <= _INACTIVE)[self.rows, None]
        self._samples = self._sample(np.where(is_smooth, solves["normal"][self.rows], np.nan))
        middles = (self._samples[1:] + self._samples[:-1]) / 2
        lengths = np.linalg.norm(np.diff(self._samples, axis=0), axis=1) / spacing.at(middles)
        lengths[np.repeat(self.is_gap, _SAMPLES)] = 1 / _SAMPLES
        self._arc = np.concatenate([[0.0], np.cumsum(lengths)])
        self.positions = self._arc[::_SAMPLES]

    def at(self, positions: Vector) -> Matrix:
        """Where the front is predicted to be."""
        return np.column_stack([np.interp(positions, self._arc, y) for y in self._samples.T])

    def locate(self, y: Matrix) -> Vector:
        """The positions of the places on the curve that lie across from these."""
        return np.interp(across(self._order.z(y)), across(self._order.z(self._samples)), self._arc)

    def stretch(self, positions: Vector) -> np.ndarray:
        return np.searchsorted(self.positions[1:-1], positions)

    def refutes(self, corners: Matrix) -> np.ndarray:
        """Per corner in z, whether a point refutes it. If any does, the last to its left does."""
        last = np.searchsorted(self.z[:, 0], corners[:, 0] - REFUTATION_MARGIN) - 1
        return refutes(self.z[last], corners)

    def _unexplored(self, corners: Matrix, level: Vector) -> tuple[Matrix, Matrix]:
        """A corner that is level with a point shows that the front is empty between the two."""
        starts, ends = self.z[:-1].copy(), self.z[1:].copy()
        stretches = np.searchsorted(across(self.z), across(corners)) - 1
        for corner, slack, index in zip(corners, level, stretches, strict=True):
            if not 0 <= index < len(starts):
                continue
            left, right = self.z[index], self.z[index + 1]
            if corner[1] >= left[1] - slack and corner[0] > left[0] + slack:
                starts[index, 0] = np.clip(corner[0], starts[index, 0], right[0])
            if corner[0] >= right[0] - slack and corner[1] > right[1] + slack:
                ends[index, 1] = np.clip(corner[1], ends[index, 1], left[1])
        return starts, ends

    def _sample(self, normals: Matrix) -> Matrix:
        """Points of a Bézier curve through all points. A missing tangent mirrors the other."""
        tangents = unit(normals[:, ::-1] * [1, -1])
        tangents *= np.sign(across(self._order.z(tangents)))[:, None]
        chords = np.diff(self.y, axis=0)
        along = unit(chords)
        sides = np.stack([tangents[:-1], tangents[1:]])
        mirrored = 2 * (sides * along).sum(axis=2, keepdims=True) * along - sides
        sides = np.where(np.isnan(sides), mirrored[::-1], sides)
        sides = np.where(np.isnan(sides), along, sides)

        # Where the tangents meet beside the chord, the handles are those of a parabola.
        sines = along[:, 0] * sides[..., 1] - along[:, 1] * sides[..., 0]
        turn = np.abs(sides[0, :, 0] * sides[1, :, 1] - sides[0, :, 1] * sides[1, :, 0])
        meet = (sines[0] * sines[1] < 0) & (turn > RESOLUTION)
        shares = np.where(meet, 2 * np.abs(sines[::-1]) / np.maximum(turn, RESOLUTION), 1) / 3
        handles = sides * (np.minimum(shares, 1) * np.linalg.norm(chords, axis=1))[..., None]
        left, right = self.y[:-1], self.y[1:]
        controls = self._order.z(np.stack([left, left + handles[0], right - handles[1], right]))
        controls = np.clip(controls, controls[::3].min(axis=0), controls[::3].max(axis=0))
        samples = (_BERNSTEIN @ controls.swapaxes(0, 1)).reshape(-1, 2) @ self._inverse.T
        return np.vstack([samples, self.y[-1:]])


def across(z: Matrix) -> Vector:
    """z₁ − z₂, which rises along the front and is constant along the central direction."""
    return z[:, 0] - z[:, 1]


def _front(solves: SolveTable) -> np.ndarray:
    """The rows of the non-dominated points by rising z₁. In that order, neighbours decide."""
    rows, z = solves.candidates(), solves["z"]
    rows = rows[np.lexsort((solves["id"][rows], z[rows, 1], z[rows, 0]))]
    best_before = np.minimum.accumulate(z[rows[:-1]])
    rows = rows[np.append(True, ~dominated(z[rows[1:]], best_before))]
    return rows[np.append(~dominated(z[rows[:-1]], z[rows[1:]]), True)]
