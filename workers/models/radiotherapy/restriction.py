"""A model with `D` and `V`, as convex models whose plans meet its goals.

D(S, p) ≤ r holds if all of S but the hottest p% stays under r. So once it is settled which voxels
are let off, a `max` of the others stands in for it. Without a plan to take those voxels from, the
mean of the hottest p% does, which is never lower. Lower limits work alike, on the coldest voxels.

V(S, r) ≤ q is the same goal as that stand-in E ≤ r at the volume q. Where q is not given, V is
modelled as q + rate·(E − r), and q moves to that value from one solve to the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, Vector
from paretoq.problems.radiotherapy.base import CONCAVE, CONVEX, DoseFunction, Expansion, Form
from paretoq.problems.radiotherapy.functions import Coldest, Hottest, Max
from paretoq.workers.models.radiotherapy.model import DoseModel

MARGIN = 2 * FEASIBILITY
"""Limits are tightened by this share, so that what a solver takes for feasible meets them."""

_TIE = 1e-5  # of the dose: among voxels this close, the one with the larger multiplier is let off
_ROUNDING = 1e-12
_FIRST_RATE = 2.0  # the whole volume, for half of the dose
_RATE_CHANGES = 0.4, 1.5
_SETTLED = 1e-3  # of the whole volume
_GUARD = 10.0  # times the dose, which a structure may not exceed for the sake of its `V`


@dataclass(frozen=True)
class _Extreme(DoseFunction):
    """Of the voxels that are not let off. Its parameter is its side."""

    spared: np.ndarray = field(default_factory=lambda: np.empty(0, int), compare=False)

    name, help, takes, degree = "extreme", "", None, 1
    form = Form.EXTREME

    @property
    def side(self) -> int:  # type: ignore[override]
        return int(self.parameter)

    @property
    def curvature(self) -> int:
        return CONVEX if self.side > 0 else CONCAVE

    @property
    def let_off(self) -> np.ndarray:
        return self.spared

    def value(self, dose: Vector) -> float:
        return float(dose[self._voxel(dose)])

    def expand(self, dose: Vector) -> Expansion:
        slope = np.zeros_like(dose)
        slope[voxel := self._voxel(dose)] = 1.0
        return Expansion(float(dose[voxel]), slope, np.zeros_like(dose))

    def _voxel(self, dose: Vector) -> np.intp:
        heights = self.side * dose
        heights[self.spared] = -np.inf
        return heights.argmax()


@dataclass
class _Use:
    """A `D` or `V` in one objective or constraint."""

    row: int
    """Among the objectives, and then the constraints."""
    index: int
    """Among the terms."""
    term: DoseFunction
    side: int
    """1 if it is pressed down, −1 if up."""
    fraction: float
    """Of the volume, at which the dose stands in for it."""
    is_fixed: bool = False
    """Of a `V`: it is held to that volume by a constraint, and counts as just that."""
    rate: float = _FIRST_RATE
    last_change: float = 0.0

    @property
    def is_volume(self) -> bool:
        return self.term.form is Form.VOLUME_AT_DOSE

    @property
    def level(self) -> float:
        """What the stand-in of a `V` has to keep."""
        return self.term.parameter - self.side * 2 * MARGIN * max(1.0, self.term.parameter)

    @property
    def is_void(self) -> bool:
        """Whether every plan has a `V` that is as good as its volume."""
        if self.is_volume and self.side > 0:
            return self.fraction >= 1 or not self.term.parameter
        return self.is_volume and (self.fraction <= 0 or not self.term.parameter)

    def tail_mean(self) -> DoseFunction:
        function, part = (Hottest, self.fraction) if self.side > 0 else (Coldest, 1 - self.fraction)
        if part >= 1 or part <= 0:  # a tail has to leave some voxels out, and take some in
            return self._extreme(np.empty(0, int))
        return function(self.term.region, 100 * part).over(self.term.volumes)

    def extreme(self, dose: Vector) -> DoseFunction:
        volumes = self.term.volumes
        hottest = volumes.covering(dose, self.fraction)
        if self.side < 0:
            return self._extreme(np.setdiff1d(np.arange(len(dose)), hottest, assume_unique=True))
        is_within = volumes.shares(len(dose))[hottest].sum() <= self.fraction + _ROUNDING
        keeps_all = self.is_volume and is_within and len(hottest) < len(dose)
        return self._extreme(hottest if keeps_all else hottest[:-1])

    def _extreme(self, spared: np.ndarray) -> DoseFunction:
        return _Extreme(self.term.region, self.side, spared=spared)


class Restriction:
    """The convex models for one scalarization. All have the same terms and constraints in turn."""

    def __init__(self, model: DoseModel, is_weighed: np.ndarray, limits: Vector, v: Vector) -> None:
        """Objectives that are not `is_weighed` have only their `limits`, inf where free."""
        self._model, count = model, len(is_weighed)
        self._weights = np.vstack([model.objective_weights, model.constraint_weights])
        self._lower, self._upper = _tightened(model)
        sides = np.append(np.ones(count), np.where(np.isfinite(self._upper), 1, -1))
        given = np.where(np.isfinite(self._upper), model.constraint_upper, model.constraint_lower)
        bounds = np.append(np.where(is_weighed, np.nan, limits - model.constants), given)
        self._uses: list[_Use] = []
        self._shares: list[Vector] = []
        values = model.terms.values(v)
        for row, index in np.argwhere(self._weights).tolist():
            term, weight = model.terms.order[index], self._weights[row, index]
            if not term.is_dose_volume:
                continue
            use = _Use(row, index, term, int(np.sign(weight * sides[row])), term.fraction)
            if use.is_volume:
                is_alone = np.count_nonzero(self._weights[row]) == 1
                use.is_fixed = bool(is_alone and not np.isnan(bounds[row]))
                volume = bounds[row] / weight if use.is_fixed else values[index]
                use.fraction = float(np.clip(volume / term.whole, 0, 1)) if term.parameter else 1.0
                if use.is_fixed and row >= count:  # the stand-in's own constraint has the margin
                    self._lower[row - count] = model.constraint_lower[row - count] - MARGIN
                    self._upper[row - count] = model.constraint_upper[row - count] + MARGIN
            self._uses.append(use)

    @property
    def has_free_volumes(self) -> bool:
        return any(use.is_volume and not use.is_fixed for use in self._uses)

    def by_tail_means(self, v: Vector) -> DoseModel:
        return self._convex([use.tail_mean() for use in self._uses], v)

    def at(self, v: Vector) -> DoseModel:
        """With the voxels let off that miss each goal by the most in this plan."""
        stand_ins = []
        for k, use in enumerate(self._uses):
            dose = self._model.terms.dose(v, use.index)
            if self._shares and (most := self._shares[k].max()):
                dose = dose * (1 + use.side * _TIE * self._shares[k] / most)
            stand_ins.append(use.extreme(dose))
        return self._convex(stand_ins, v)

    def learn(self, v: Vector, multipliers: Mapping[str, np.ndarray]) -> bool:
        """Take the optimum of the last model. Returns whether any volume is still on the move."""
        extremes = {each.index: each for each in self._terms.extremes}
        self._shares = [extremes[index].shares(multipliers) for index in self._places]
        values, true, moves = self._terms.values(v), self._model.terms.values(v), False
        for use, place in zip(self._uses, self._places, strict=True):
            if use.is_volume and not use.is_fixed and use.term.parameter:
                change = use.rate * (values[place] - use.level) / use.term.parameter
                reached = use.side * true[use.index] / use.term.whole
                moves |= _move(use, use.side * min(use.side * (use.fraction + change), reached))
        return moves

    def fix_volumes(self) -> None:
        for use in self._uses:
            use.is_fixed = use.is_volume

    def _convex(self, stand_ins: list[DoseFunction], v: Vector) -> DoseModel:
        """Each `V` gets a constraint: its stand-in's limit if it is fixed, and else a guard."""
        model, volumes = self._model, [use for use in self._uses if use.is_volume]
        added = [(use.index, term) for use, term in zip(self._uses, stand_ins, strict=True)]
        added += [(use.index, Max(use.term.region)) for use in volumes]
        self._terms, places = model.terms.extended(added)
        old, self._places, peaks = np.split(
            places, np.cumsum([len(places) - len(added), len(stand_ins)])
        )
        weights = np.zeros((len(self._weights) + len(volumes), len(places)))
        weights[: len(self._weights), old] = self._weights
        constants, limits = np.zeros(len(weights)), list[float]()
        for use, place in zip(self._uses, self._places, strict=True):
            weight, weights[use.row, old[use.index]] = self._weights[use.row, use.index], 0.0
            if not use.is_volume:
                weights[use.row, place] = weight
                continue
            constants[use.row] += weight * use.term.whole * use.fraction
            row, peak = len(self._weights) + len(limits), peaks[len(limits)]
            limits.append(1.0)
            if use.is_fixed and not use.is_void:
                weights[row, place], limits[-1] = use.side, use.side * use.level
            elif not use.is_fixed and use.term.parameter:
                slope = weight * use.term.whole * use.rate / use.term.parameter
                weights[use.row, place] = slope
                constants[use.row] -= slope * use.level
                if use.side < 0:
                    most = max(use.term.parameter, model.terms.dose(v, use.index).max())
                    weights[row, peak], limits[-1] = 1.0, _GUARD * most
        count = len(model.constants)
        shifts = constants[count:]
        lower = np.append(self._lower, np.full(len(limits), -np.inf)) - shifts
        upper = np.append(self._upper, limits) - shifts
        is_idle = ~weights[count:].any(axis=1) & (lower <= 0) & (upper >= 0)
        lower[is_idle], upper[is_idle] = -np.inf, 1.0
        return model.restated(
            self._terms, weights, model.constants + constants[:count], lower, upper
        )


def _move(use: _Use, wanted: float) -> bool:
    """To another volume. The rate falls where it overshoots, and rises where it creeps."""
    change = wanted - use.fraction
    if change * use.last_change < 0:
        use.rate *= _RATE_CHANGES[0]
        change *= _RATE_CHANGES[0]
    elif abs(change) > abs(use.last_change) / 2 > 0:
        use.rate *= _RATE_CHANGES[1]
    is_at_end = use.fraction == (use.side < 0) and use.side * change <= 0
    fraction = float(np.clip(use.fraction + change, 0, 1))
    use.fraction, use.last_change, use.is_fixed = fraction, change, is_at_end
    return is_at_end or abs(change) > _SETTLED


def _tightened(model: DoseModel) -> tuple[Vector, Vector]:
    """The constraints' bounds. Two that make an equation are loosened instead."""
    lower, upper, weights = model.constraint_lower, model.constraint_upper, model.constraint_weights
    sizes = MARGIN * np.maximum(1, np.minimum(np.abs(lower), np.abs(upper)))
    sides = np.where(np.isfinite(upper), 1, -1)[:, None]
    rows = sides * np.column_stack([weights, np.where(np.isfinite(upper), upper, lower)])
    is_equation = (rows[:, None] == -rows).all(axis=2).any(axis=1)
    shifts = np.where(lower == upper, 0.0, np.where(is_equation, -sizes / 8, sizes))
    return lower + shifts, upper - shifts
