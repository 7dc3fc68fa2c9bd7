"""A row for each voxel that matters to a term with kinks. Rows are added as the dose moves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.workers.models.radiotherapy.terms import Terms, Voxelwise
from paretoq.workers.solvers.newton.pairs import Move, Pairs

_ALL_AT_ONCE = 3  # a region of at most this many batches has all its rows from the start
_RATE = 0.1  # of the dose: the slack that is worth a multiplier of 1 / √rows of the whole weight
_NEAR = 0.1  # no new row has less slack than this quantile of the others
_PATIENT = 0.5  # of a batch: the last that may go without a row
_LIFTS = 30


class VoxelRows:
    """Rows height ≤ level, where a voxel's height is sign·dose."""

    softness: Vector | float = 0.0
    """How far a row yields for each unit of its multiplier."""
    level: float
    unknowns = 0
    """Of the border, besides its level if that is one."""

    def __init__(self, terms: Terms, source: Voxelwise) -> None:
        self.source, self._terms = source, terms
        self.voxels = np.empty(0, int)
        self.pairs = Pairs.none()
        self._whole = self.influence = source.group.influence
        self._factor = source.sign * terms.unit

    @property
    def multipliers(self) -> Vector:
        return self.pairs.multiplier[: len(self.voxels)]

    def rise(self, change: Vector) -> Vector:
        """The change of the rows' heights for a change of v."""
        return self.influence.dose(self._factor * change)

    def force(self, multipliers: Vector) -> Vector:
        """The gradient in v of multipliers·heights."""
        return self._factor * self.influence.back_project(multipliers)

    def linearize(self, v: Vector) -> None:
        """A Newton step changes the multipliers by stiffness·(rise + excess + aim / multiplier)."""
        pairs = self.pairs
        self.stiffness = 1 / (self.softness + pairs.slack / pairs.multiplier)
        heights = self._terms.heights(v, self.source)[self.voxels]
        self._excess = heights - self.level - self.softness * pairs.multiplier

    def push(self, aim: Vector | float) -> Vector:
        """The multipliers after a Newton step in which no height rises against the level."""
        multiplier = self.pairs.multiplier
        return multiplier + self.stiffness * (self._excess + aim / multiplier)

    def move(self, rise: Vector, changes: Vector, aim: Vector | float) -> Move:
        """`changes` are those of its unknowns in the border."""
        rise = rise - changes.sum()
        change = self.stiffness * (rise + self._excess + aim / self.pairs.multiplier)
        return Move(self.softness * change - rise - self._excess - self.pairs.slack, change)

    def _newcomers(self, heights: Vector, count: int) -> np.ndarray:
        """Those without a row among the `count` highest voxels."""
        if len(heights) <= max(count, _ALL_AT_ONCE * self._terms.batch):
            wanted = np.ones(len(heights), bool)
        else:
            wanted = np.zeros(len(heights), bool)
            count = min(count + len(self.source.term.let_off), len(heights) - 1)
            wanted[np.argpartition(-heights, count)[: count + 1]] = True
        wanted[self.voxels] = wanted[self.source.term.let_off] = False
        if self._terms.is_large and wanted.any() and len(self.voxels):
            # Rows are copied when some are added, so those that are not pressing can wait.
            rank = np.count_nonzero(heights > heights[wanted].max())
            wanted &= rank < count - _PATIENT * self._terms.batch
        return np.flatnonzero(wanted)

    def _add(self, voxels: np.ndarray, pairs: Pairs) -> None:
        voxels = np.concatenate([self.voxels, voxels])
        order = np.argsort(voxels)
        self.voxels, self.pairs = voxels[order], self._merged(pairs, order)
        self.influence = self._whole  # so that the old rows are freed first
        self.influence = self._whole.part(self.voxels)

    def _merged(self, pairs: Pairs, order: np.ndarray) -> Pairs:
        return self.pairs.merged(pairs, order)


class PenaltyRows(VoxelRows):
    """weight·mean(max(0, height − level)²) as rows that yield.

    A Newton step on the penalty itself would be blind to the voxels just below the level.
    """

    def __init__(self, terms: Terms, source: Voxelwise) -> None:
        super().__init__(terms, source)
        self.level = source.sign * source.term.parameter

    def update(self, v: Vector, weight: float, mu: float) -> None:
        """Follow the term's weight in the Lagrangian, and take in the voxels near the level.

        Each row keeps its height and its slack·multiplier, or μ would jump with the weight.
        """
        softness, pairs = 1 / (2 * weight * self._whole.shares), self.pairs
        lead = pairs.slack - self.softness * pairs.multiplier
        self.pairs = Pairs.centred(lead, softness[self.voxels], pairs.slack * pairs.multiplier)
        heights = self._terms.heights(v, self.source)
        beyond = int(np.count_nonzero(heights > self.level))
        if len(new := self._newcomers(heights, beyond + self._terms.batch)):
            self._add(new, Pairs.centred(self.level - heights[new], softness[new], mu))
        self.softness = softness[self.voxels]


class LevelRows(VoxelRows, ABC):
    """Their level is a variable, which stands in the place of the term."""

    @abstractmethod
    def start(self, v: Vector, known: Mapping[str, np.ndarray], weight: float, mu: float) -> None:
        """Take the first rows, with multipliers that add up to about the term's weight."""

    @abstractmethod
    def update(self, v: Vector, mu: float) -> None:
        """Take in the highest voxels."""

    @abstractmethod
    def mean_slope(self, force: Vector) -> Vector:
        """The gradient of the mean dose, weighted by the multipliers whose `force` is given."""

    @abstractmethod
    def couple(self, border: Matrix, corner: Matrix, places: list[int]) -> None:
        """Enter its level and its further `unknowns` at these places of the system."""

    @abstractmethod
    def pulls(self, multipliers: Vector, aim: Vector | float) -> list[float]:
        """Its part of the right-hand side there, given the multipliers of `push`."""

    def unforeseen(self, v: Vector, changes: Vector, mu: float) -> float:
        """Above 1 if voxels without a row have risen too far on a step to v."""
        return 0.0

    @abstractmethod
    def advance(self, changes: Vector, primal: float, dual: float) -> None: ...


class ExtremeRows(LevelRows):
    """A `max` or `min`."""

    def mean_slope(self, force: Vector) -> Vector:
        return self.source.sign * force / self.multipliers.sum()

    def couple(self, border: Matrix, corner: Matrix, places: list[int]) -> None:
        border[places], corner[places, places] = -self.force(self.stiffness), self.stiffness.sum()

    def pulls(self, multipliers: Vector, aim: Vector | float) -> list[float]:
        return [multipliers.sum()]

    def advance(self, changes: Vector, primal: float, dual: float) -> None:
        self.level += primal * changes[0]

    def start(self, v: Vector, known: Mapping[str, np.ndarray], weight: float, mu: float) -> None:
        heights, shares = self._terms.heights(v, self.source), self.source.shares(known)
        chosen = [self._newcomers(heights, self._terms.batch), self.source.likely_voxels(known)]
        if shares.any():
            top = shares @ heights
        else:
            chosen.append(np.arange(0, len(heights), max(1, len(heights) // self._terms.batch)))
            top = heights[self.source.caps > 0].max()
        voxels = np.setdiff1d(np.concatenate(chosen), self.source.term.let_off)

        rate = _RATE * (np.abs(heights).max() or 1.0) * np.sqrt(len(voxels)) / weight
        lead = np.maximum(top - heights[voxels], 0) - rate * weight * shares[voxels]
        lift = 0.0
        for _ in range(_LIFTS):  # Newton's method on the logarithm of the multipliers' sum
            pairs = Pairs.centred(lead + lift, rate, mu)
            if (total := pairs.multiplier.sum()) < 1.5 * weight:
                break
            slope = np.sum(1 / (rate + pairs.slack / pairs.multiplier))
            lift += np.log(total / weight) * total / slope
        self.level = top + lift
        self._add(voxels, pairs)

    def update(self, v: Vector, mu: float) -> None:
        heights = self._terms.heights(v, self.source)
        if len(new := self._newcomers(heights, self._terms.batch)):
            least = np.quantile(self.pairs.slack, _NEAR)
            self._add(new, Pairs.at(np.maximum(np.abs(self.level - heights[new]), least), mu))
