"""Where the lead passes from one configuration to another, between two ε values."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from paretoq.coordinator.methods.configurations.table import Table
from paretoq.core.subproblem import RESOLUTION, Vector

PRECISION = 0.01
"""A crossover is located once its bracket is this share of the step between two ε values."""

SOLVES = 4
"""The most solves that each of the two configurations spends on one crossover."""

PREFERENCE = 4.0
"""How much more a gap between the bounds counts at the estimate than elsewhere."""

SAMPLES = 2001


@dataclass(frozen=True, eq=False)
class Crossover:
    """All in y. As ε rises, `before` hands over to `after`."""

    column: int
    """The last that `before` wins."""
    before: int
    after: int
    level: float
    """The estimate of ε."""
    values: tuple[float, float]
    """The estimates of both configurations' y₁ there. They differ where the front jumps."""
    bracket: tuple[float, float]
    """The bounds prove `before` to be ahead at the first ε, and `after` at the second."""
    wanted: tuple[int, float] | None
    """The configuration and the ε to solve next, if any."""


class Crossovers:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._known: dict[tuple[int, ...], Crossover] = {}

    def __call__(self) -> list[Crossover]:
        """In ascending order of ε."""
        solves, known = self._table.context.log.by_owner, self._known
        self._known = {}
        for column, (first, second) in enumerate(pairwise(self._table.winners[0])):
            if first and second and first.owner != second.owner:
                before, after = first.owner, second.owner
                key = (column, before, after, len(solves[before]), len(solves[after]))
                self._known[key] = known.get(key) or self._locate(column, before, after)
        return list(self._known.values())

    def _locate(self, column: int, before: int, after: int) -> Crossover:
        table = self._table
        low, high = table.levels[column : column + 2]
        old, new = table.curves[before], table.curves[after]
        start = np.clip(new.start, low, high)
        levels = np.linspace(start, high, SAMPLES)
        # At its ε_min, a configuration is its anchor.
        old_upper, new_upper = old.upper(levels), new.upper(levels)
        old_lower = np.minimum(old.lower(levels), old_upper)
        new_lower = np.minimum(new.lower(levels), new_upper)
        old_guess, new_guess = old.estimate(levels), new.estimate(levels)

        last = _first(new_upper <= old_lower + RESOLUTION)
        first = max(_first(new_lower[: last + 1] <= old_upper[: last + 1]) - 1, 0)
        at = int(np.clip(_first(new_guess <= old_guess), first, last))
        wanted = None
        if table.context.prunes and levels[last] - levels[first] > PRECISION * (high - low):
            with np.errstate(invalid="ignore"):
                gaps = {before: old_upper - old_lower, after: new_upper - new_lower}
            halfway = (at + (first if at - first > last - at else last)) // 2
            wanted = self._next_solve(gaps, levels, at, halfway)
        values = (float(old_guess[at]), float(new_guess[at]))
        bracket = (float(levels[first]), float(levels[last]))
        return Crossover(column, before, after, float(levels[at]), values, bracket, wanted)

    def _next_solve(
        self, gaps: dict[int, Vector], levels: Vector, at: int, halfway: int
    ) -> tuple[int, float] | None:
        """At the estimate; or halfway to the bracket's far end, if the bounds differ only there."""
        options = [
            (gap[index] * weight, owner, float(levels[index]))
            for owner, gap in gaps.items()
            for index, weight in ((at, PREFERENCE), (halfway, 1.0))
            if gap[index] > RESOLUTION and self._may(owner, levels, index)
        ]
        return max(options)[1:] if options else None

    def _may(self, owner: int, levels: Vector, at: int) -> bool:
        """Whether a configuration has a solve left for this interval, and none at that ε yet."""
        context = self._table.context
        places = [s.place for s in context.log.by_owner[owner] if s.place is not None]
        asked = context.frame.to_y(np.array(places).reshape(-1, 2))[:, 1]
        inside = (levels[0] + RESOLUTION < asked) & (asked < levels[-1] - RESOLUTION)
        is_new = (np.abs(asked - levels[at]) > RESOLUTION).all()
        return bool(is_new and np.count_nonzero(inside) < SOLVES)


def _first(holds: np.ndarray) -> int:
    """The first index at which it holds, or else the last."""
    return int(holds.argmax()) if holds.any() else len(holds) - 1
