"""The table of all pairs (ε, configuration), and the joint bounds (section 3.3 of the paper)."""

from functools import cached_property

import numpy as np

from paretoq.coordinator.methods.configurations.curve import Curve
from paretoq.coordinator.methods.configurations.front import MARGIN
from paretoq.coordinator.methods.configurations.phase import Context
from paretoq.coordinator.methods.configurations.solves import Solve
from paretoq.core.subproblem import RESOLUTION, EpsilonConstraint, Matrix, Subproblem, Vector

UNSOLVED, SOLVED, FAILED, UNREACHABLE = range(4)

TWINS = 10 * RESOLUTION
"""Points that tie in y₁ and are this close in y₂ are told apart by their configurations' order."""


class Table:
    """A row per configuration and a column per ε. All values are in y."""

    def __init__(self, context: Context, levels: Vector) -> None:
        self.context = context
        self.levels = levels
        """The ε values, ascending."""
        log = context.log
        shape = (len(log.configurations), len(levels))
        self.curves: dict[int, Curve] = {}
        self.lower = np.full(shape, np.inf)
        self.marks = np.full(shape, UNREACHABLE, np.int8)
        self.chords = np.full(len(levels), np.inf)
        """The joint upper bound."""
        self.best = np.full(len(levels), np.inf)
        """The least y₁ of a point found."""
        self.start_gap = 0.0
        """How far below its anchor any configuration's y₂ may reach."""
        self._live = np.flatnonzero(~context.anchors.infeasible)
        self._solves: list[Solve] = []
        self._points = np.empty((0, 2))
        for owner in self._live.tolist():
            self._update(owner)
        self._gather(log.solves)

    def add(self, solve: Solve) -> None:
        self._update(solve.owner)
        self._gather([solve])
        for name in ("open", "winners"):
            vars(self).pop(name, None)

    def column(self, place: Vector) -> int | None:
        """The column of the ε in a subproblem's place, if it has one."""
        misses = np.abs(self.levels - self.context.frame.to_y(place)[1])
        return int(misses.argmin()) if misses.min() <= RESOLUTION / 10 else None

    def subproblem(self, owner: int, level: float, role: str) -> Subproblem:
        """SP(ε, y) of the paper."""
        context = self.context
        place = context.frame.to_f(np.array([np.inf, level]))
        configuration = context.log.configurations[owner]
        if role == "epsilon" and (mixture := self.curves[owner].mixture(level)):
            return Subproblem(mixture, configuration, {"role": "mixture", "place": place})
        scalarization = EpsilonConstraint(0, context.working.to_y(place))
        return Subproblem(scalarization, configuration, {"role": role, "place": place})

    def matters(self, rows: np.ndarray | int) -> np.ndarray:
        """Where these configurations may still be better than all that is known."""
        lower = self.lower[rows]
        if not self.context.prunes:
            return lower < np.inf
        return lower < np.minimum(self.best - RESOLUTION, self.chords + RESOLUTION)

    @cached_property
    def open(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have pairs to solve, and a mask of those pairs."""
        mask = self.matters(self._live) & (self.marks[self._live] == UNSOLVED)
        keep = mask.any(axis=1)
        self._live = self._live[keep]
        return self._live, mask[keep]

    @cached_property
    def winners(self) -> tuple[list[Solve | None], Matrix]:
        """Per column, the solve with its best point, and that point (inf if there is none)."""
        first = self._first_columns(self._points)
        contending = self._points[:, 0] <= self.best[first] + RESOLUTION
        self._solves = [self._solves[row] for row in np.flatnonzero(contending)]
        self._points, first = self._points[contending], first[contending]
        # Of the points that tie in y₁, the one with the least y₂ wins.
        heights = np.round((self._points[:, 1] - self.levels[first]) / TWINS)
        order = np.lexsort(([solve.owner for solve in self._solves], heights, first))
        records = np.minimum.accumulate(self._points[order, 0])
        found = np.isfinite(self.best)
        rows = order[np.searchsorted(-records, -(self.best[found] + RESOLUTION))]
        # On a flat stretch the engine would drop a winner that gains only noise on the one before.
        noise = MARGIN * RESOLUTION * self.context.working.scale[0] / self.context.frame.scale[0]
        for column in range(1, len(rows)):
            if self._points[rows[column], 0] >= self._points[rows[column - 1], 0] - noise:
                rows[column] = rows[column - 1]
        points = np.full((len(self.levels), 2), np.inf)
        points[found] = self._points[rows]
        none: list[Solve | None] = [None] * np.count_nonzero(~found)
        return none + [self._solves[row] for row in rows], points

    def _first_columns(self, points: Matrix) -> np.ndarray:
        return np.searchsorted(self.levels, points[:, 1] - RESOLUTION)

    def _gather(self, solves: list[Solve]) -> None:
        solves = [solve for solve in solves if solve.f is not None]
        points = self.context.frame.to_y(np.array([solve.f for solve in solves]).reshape(-1, 2))
        first = self._first_columns(points)
        inside = np.flatnonzero(first < len(self.levels))
        np.minimum.at(self.best, first[inside], points[inside, 0])
        self.best = np.minimum.accumulate(self.best)
        self._solves += [solves[row] for row in inside]
        self._points = np.vstack([self._points, points[inside]])

    def _update(self, owner: int) -> None:
        context, levels = self.context, self.levels
        solves = context.log.by_owner[owner]
        self.curves[owner] = curve = Curve(solves, context.frame, context.prunes)
        self.lower[owner], upper = curve.lower(levels), curve.upper(levels)
        np.minimum(self.chords, upper, out=self.chords)
        if curve.start <= levels[-1] + RESOLUTION:
            self.start_gap = max(self.start_gap, curve.start_gap)

        # No pair is solved unless it is known to be feasible: such solves are slow to fail.
        feasible = np.isfinite(upper) | context.anchors.unbounded[owner, 1]
        if context.setting.options.range is not None:  # a least value may never be attained
            feasible |= context.anchors.failed[owner, 1]
        marks = np.where(feasible, UNSOLVED, FAILED)
        marks[levels <= curve.start + RESOLUTION] = SOLVED
        marks[levels < curve.start - RESOLUTION] = UNREACHABLE
        end = context.frame.to_y(context.anchors.f[owner, 0])[1]
        marks[levels >= end - RESOLUTION] = SOLVED
        for solve in solves:
            if solve.place is None or (solve.role == "mixture" and solve.f is None):
                continue  # after a mixture that failed, the pair is solved
            if (column := self.column(solve.place)) is not None:
                is_solved = solve.status == "solved" or marks[column] == SOLVED
                marks[column] = SOLVED if is_solved else FAILED
        self.marks[owner] = marks
