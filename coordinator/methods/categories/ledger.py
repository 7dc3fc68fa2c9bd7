"""The verdict on every cell with the proof behind it: propagation rules I to IV.

A proof is one integer that holds whether it is clear of the tolerance, its reason, and the
subproblem that gave it. Each cell keeps its greatest proof for and against, so the ledger is the
same in whatever order the proofs arrive.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from paretoq.coordinator.methods.categories.grid import TOLERANCE, Cell, Grid, Region, above, below
from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.core.subproblem import Vector

_ID_BITS = 27
_LAST_ID = (1 << _ID_BITS) - 1
_CLEAR = 1 << 31


class State(IntEnum):
    """The paper's σ."""

    UNKNOWN = 0
    ATTAINABLE = 1
    DOMINATED = 2
    UNATTAINABLE = 3


class Reason(IntEnum):
    """Of two proofs, the one with the later reason is shown."""

    NONE = 0
    RULE_IV = 1
    RULE_III = 2
    RULE_II = 3
    RULE_I = 4
    INTERPOLATION = 5
    SOLVE = 6


def source(proofs: Any) -> Any:
    """The subproblem behind a proof, or behind each of an array."""
    return _LAST_ID - (proofs & _LAST_ID)


def reason(proofs: Any) -> Any:
    return (proofs & (_CLEAR - 1)) >> _ID_BITS


def is_marginal(proofs: Any) -> Any:
    return (proofs > 0) & (proofs < _CLEAR)


class Ledger(Checkpointed):
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.reached = np.zeros(grid.shape, np.uint32)
        """Per cell, the proof that a solution meets its thresholds, or 0."""
        self.excluded = np.zeros(grid.shape, np.uint32)
        """Per cell, the proof that none does, or 0. A solution outweighs it."""

    def reach(self, y: Vector, why: Reason, key: int) -> None:
        """Rule II, for a feasible point."""
        _enter(self.reached, above(self.grid.locate(y - TOLERANCE)), why, key, clear=False)
        _enter(self.reached, above(self.grid.locate(y + TOLERANCE)), why, key)

    def exclude_cell(self, cell: Cell, key: int, clear: bool) -> None:
        """Rule I, for a cell that its own solve has shown to be unattainable."""
        _enter(self.excluded, below(cell), Reason.RULE_I, key, clear)
        _enter(self.excluded, tuple(slice(k, k + 1) for k in cell), Reason.SOLVE, key, clear)

    def exclude_under(self, tip: Vector, key: int) -> None:
        """Rule III: no feasible point is below `tip` in every objective."""
        _enter(self.excluded, self.grid.under(tip - TOLERANCE), Reason.RULE_III, key)

    def exclude_cut(self, normal: Vector, offset: float, key: int) -> None:
        """Rule IV: every feasible y has normal·y ≥ offset."""
        cut_off = self.grid.heights(normal) < offset - TOLERANCE * normal.sum()
        np.maximum(self.excluded, cut_off * _proof(Reason.RULE_IV, key, True), out=self.excluded)

    def unknown(self) -> np.ndarray:
        return (self.reached | self.excluded) == 0

    def is_unknown(self, cell: Cell) -> bool:
        return not (self.reached[cell] or self.excluded[cell])

    def marginal_front(self) -> list[Cell]:
        """The non-dominated cells whose solutions lie on a threshold."""
        marginal = is_marginal(self.reached.ravel())
        if marginal.any():
            marginal &= ~self._dominated()
        return self.grid.cells(np.flatnonzero(marginal))

    def near_misses(self) -> list[Cell]:
        """The unattainable cells all of whose worse cells are reached."""
        missed = self.reached.ravel() == 0
        last = missed & ~self._follows(missed[::-1].copy())[::-1] & (self.excluded.ravel() > 0)
        return self.grid.cells(np.flatnonzero(last))

    def verdicts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The state, reason and proof of every cell, in row-major order."""
        reached = self.reached.ravel() > 0
        dominated = self._dominated()
        proofs = np.where(reached, self.reached.ravel(), self.excluded.ravel())
        states = np.zeros(self.grid.size, np.uint8)
        states[proofs > 0] = State.UNATTAINABLE
        states[reached] = State.ATTAINABLE
        states[dominated] = State.DOMINATED
        reasons = reason(proofs).astype(np.uint8)
        reasons[dominated] = Reason.RULE_II
        return states, reasons, proofs

    def _dominated(self) -> np.ndarray:
        return self._follows(self.reached.ravel() > 0)

    def _follows(self, marked: np.ndarray) -> np.ndarray:
        """Per cell, whether one that is a category better in one objective is marked."""
        follows, rest = np.zeros(len(marked), bool), self.grid.size
        for count in self.grid.shape:
            rest //= count
            follows.reshape(-1, count, rest)[:, 1:] |= marked.reshape(-1, count, rest)[:, :-1]
        return follows


def _proof(why: Reason, key: int, clear: bool) -> np.uint32:
    return np.uint32(clear * _CLEAR | why << _ID_BITS | _LAST_ID - key)


def _enter(proofs: np.ndarray, region: Region, why: Reason, key: int, clear: bool = True) -> None:
    part = proofs[region]
    np.maximum(part, _proof(why, key, clear), out=part)
