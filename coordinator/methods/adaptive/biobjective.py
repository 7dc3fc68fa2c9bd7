"""Two objectives: equidistant steps along the front (section 5.3), and the edges of its gaps."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from paretoq.coordinator.methods.adaptive import layout
from paretoq.coordinator.methods.adaptive.control import ParameterControl, summary
from paretoq.coordinator.methods.adaptive.curve import Curve
from paretoq.core.geometry.local_bounds import staircase_gap
from paretoq.core.subproblem import Matrix, Subproblem, Vector

# Lengths are in units of the spacing.
_GAP_EDGE = 0.2  # how closely the edges of a gap are located
_REPEAT = 0.02  # a target this near an earlier one would give the same answer
_SHIFTS = np.array([0, 0.06, -0.06, 0.25, -0.25])  # where else to try for one point
_GAP_SHARES = np.array([[0.5], [0.35], [0.65], [0.2], [0.8]])  # the same across a gap's rest
_TRIES = 4  # a place is given up after this many fruitless solves within half a step
_TOO_LONG = 1.5  # a step longer than this lacks a point
_TIE_DIGITS = 2  # rounding noise must not choose between places that are equally good


class Biobjective(ParameterControl):
    _pinned: tuple[int, ...] = ()  # the table's rows of the picks and their former neighbours

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self.solves, self.order, self.spacing)

    def update(self) -> None:
        vars(self).pop("_curve", None)

    def refine(self, centres: Matrix) -> None:
        curve, chosen = self._curve, self._selection()
        for point in cdist(centres, curve.y).argmin(axis=1):
            around = [*chosen[chosen < point][-1:], point, *chosen[chosen > point][:1]]
            self._pinned += tuple(curve.rows[around])
        self.spacing.halve(centres)
        del self._curve

    def subproblems(self, in_flight: Collection[Subproblem]) -> Iterator[Subproblem]:
        curve, flying = self._curve, self._targets(in_flight)
        if len(curve.y) < 2:
            return
        expected = curve.locate(flying)
        for gap in np.setdiff1d(self._rough_gaps(), curve.stretch(expected)):
            start, end = curve.unexplored[gap]
            if chosen := self._untried(start + _GAP_SHARES * (end - start), flying, in_gap=True):
                yield chosen

        # Solves in flight count as points where they are expected to land.
        positions = np.append(curve.positions, expected[~curve.is_gap[curve.stretch(expected)]])
        fixed = np.append(self._fixed(), np.zeros(len(positions) - len(curve.y), bool))
        ranks = np.argsort(positions, kind="stable")
        positions = positions[ranks]
        missing = layout.missing_positions(positions, fixed[ranks])
        for position in _farthest_first(missing, positions):
            if chosen := self._untried(curve.at(position + _SHIFTS), flying, in_gap=False):
                yield chosen

    def kept(self) -> np.ndarray:
        return self._curve.rows[self._selection()]

    def open_places(self) -> Matrix:
        curve = self._curve
        positions = curve.positions[self._selection()]
        middles = (positions[1:] + positions[:-1])[np.diff(positions) > _TOO_LONG] / 2
        return np.vstack([curve.at(middles), curve.unexplored[self._rough_gaps()].mean(axis=1)])

    def details(self) -> dict[str, Any]:
        curve, chosen = self._curve, self._selection()
        steps = np.linalg.norm(np.diff(curve.y[chosen], axis=0), axis=1)
        f, ids = self._setting.to_user(curve.y), self.solves["id"][curve.rows]
        gaps = [
            {"points": ids[gap : gap + 2], "from": f[gap], "to": f[gap + 1]}
            for gap in np.flatnonzero(curve.is_gap)
        ]
        return {"distances": summary(steps[~curve.is_gap[chosen[:-1]]]), "gaps": gaps}

    def error_bound(self) -> float | None:
        """Nothing feasible is below a floor, so all is above the inner corners of their stairs."""
        if not self.order.is_orthant:
            return None
        curve, floors = self._curve, self.solves["floor"]
        floors = floors[~np.isnan(floors).any(axis=1) & ~curve.refutes(floors)]
        if not np.isposinf(floors).any(axis=0).all():
            return None
        floors = floors[np.argsort(floors[:, 0])]
        highest_after = np.maximum.accumulate(floors[::-1, 1])[::-1]
        lower = np.column_stack([floors[:-1, 0], highest_after[1:]])
        lower = lower[~np.isposinf(lower).any(axis=1)]
        return staircase_gap(curve.y[self._selection()[::-1]], lower)

    def _selection(self) -> np.ndarray:
        return layout.select(self._curve.positions, self._fixed())

    def _fixed(self) -> np.ndarray:
        """Which points must stay: those at the edges of gaps, and those that a user picked."""
        curve = self._curve
        at_gap = np.append(curve.is_gap, False) | np.append(False, curve.is_gap)
        return at_gap | np.isin(curve.rows, self._pinned)

    def _rough_gaps(self) -> np.ndarray:
        """The stretches with a gap whose edges are not yet located."""
        gaps = np.flatnonzero(self._curve.is_gap)
        boxes = self._curve.unexplored[gaps]
        sizes = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
        return gaps[sizes > _GAP_EDGE * self.spacing.at(boxes.mean(axis=1))]

    def _untried(self, targets: Matrix, flying: Matrix, in_gap: bool) -> Subproblem | None:
        """The first of these alternatives that was not tried, unless the place is given up."""
        solves, order = self.solves, self.order
        distances = cdist(targets, np.vstack([solves["target"], flying]))
        distances /= self.spacing.at(targets[0])
        fruitless = ~solves["solved"] | self._curve.refuted
        tries = np.count_nonzero(fruitless & (distances[0, : len(solves)] < 0.5))
        untried = np.flatnonzero(~(distances < _REPEAT).any(axis=1))
        if tries >= _TRIES or not len(untried):
            return None
        # A direction on the cone's boundary may run along a gap or a flat end and never meet it.
        is_hard = in_gap or bool(tries or untried[0])
        direction = order.central if is_hard else order.direction
        return self._subproblem(targets[untried[0]], direction, thorough=is_hard)


def _farthest_first(missing: Vector, positions: Vector) -> Iterator[float]:
    """Coarse to fine, so that each point improves the prediction of the next."""
    after = np.searchsorted(positions, missing)
    room = np.minimum(missing - positions[after - 1], positions[after] - missing)
    for _ in missing:
        best = room.round(_TIE_DIGITS).argmax()
        yield missing[best]
        room = np.minimum(room, np.abs(missing - missing[best]))
        room[best] = -1
