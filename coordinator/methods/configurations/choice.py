"""Which pairs (ε, configuration) to solve next."""

import numpy as np

from paretoq.coordinator.methods.configurations.table import UNSOLVED, Table
from paretoq.core.subproblem import RESOLUTION

Pair = tuple[int, int]
"""A row and a column of the table."""


def choose(table: Table, slots: int, flying: list[Pair]) -> list[Pair]:
    """One after another, each as if those in flight had come out as expected."""
    owners, mask = table.open
    if not len(owners):
        return []
    choose_one = _Chooser(table, owners, mask)
    for running in flying:
        choose_one.assume(running)
    recent = table.context.log.recent(slots)
    chosen: list[Pair] = []
    while len(chosen) < slots and (pair := choose_one(recent[len(chosen) :][:1])) is not None:
        choose_one.assume(pair)
        chosen.append(pair)
    return chosen


class _Chooser:
    """As in the paper, an ε goes to its favourite, the configuration with the least lower bound.

    That one either wins there or needs a further solve in any case.
    """

    def __init__(self, table: Table, owners: np.ndarray, mask: np.ndarray) -> None:
        self._table, self._owners = table, owners
        self._lower = np.where(mask, table.lower[owners], np.inf)
        self._ceiling = table.chords + RESOLUTION
        self._flying: dict[int, list[int]] = {}

    def assume(self, pair: Pair) -> None:
        owner, column = pair
        table, row = self._table, np.searchsorted(self._owners, owner)
        if row == len(self._owners) or self._owners[row] != owner:
            return
        if table.context.prunes:
            if owner not in self._flying:
                estimate = table.curves[owner].estimate(table.levels)
                lower = self._lower[row]
                np.maximum(lower, estimate, out=lower, where=np.isfinite(estimate))
                np.minimum(self._ceiling, estimate + RESOLUTION, out=self._ceiling)
            self._lower[:, column] = np.inf
        self._lower[row, column] = np.inf
        self._flying.setdefault(owner, []).append(column)

    def __call__(self, held: list[int]) -> Pair | None:
        """`held`: a configuration to prefer, since the free worker has its model."""
        rows = self._lower.argmin(axis=0) if self._table.context.prunes else self._any_row(held)
        lower = self._lower[rows, np.arange(len(rows))]
        wanted = lower < np.inf
        if self._table.context.prunes:
            wanted &= lower <= self._ceiling
        if not wanted.any():
            return None
        favourites = np.where(wanted, self._owners[rows], -1)
        if held and held[0] in favourites:
            owner = held[0]
        else:
            owner = int(np.bincount(favourites[wanted]).argmax())
        return owner, self._split(owner, np.flatnonzero(favourites == owner))

    def _any_row(self, held: list[int]) -> np.ndarray:
        """Where every pair is solved, one configuration is finished after another."""
        has_work = (self._lower < np.inf).any(axis=1)
        row = (has_work * (1 + np.isin(self._owners, held))).argmax()
        return np.full(self._lower.shape[1], row)

    def _split(self, owner: int, columns: np.ndarray) -> int:
        """Of these columns, the one whose tangent and chords should settle the most."""
        table = self._table
        unsettled = table.matters(owner) & (table.marks[owner] == UNSOLVED)
        unsettled[self._flying.get(owner, [])] = False
        settled = np.concatenate([[-1], np.flatnonzero(~unsettled), [len(unsettled)]])
        after = np.searchsorted(settled, columns)
        room = (columns - settled[after - 1]) * (settled[after] - columns)
        return int(columns[room.argmax()])
