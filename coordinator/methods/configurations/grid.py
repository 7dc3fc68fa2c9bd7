"""Two objectives: for each ε on the second, the best first one over all configurations."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from paretoq.coordinator.methods.configurations import workload
from paretoq.coordinator.methods.configurations.choice import Pair, choose
from paretoq.coordinator.methods.configurations.crossovers import Crossovers
from paretoq.coordinator.methods.configurations.grid_report import GridReporter
from paretoq.coordinator.methods.configurations.phase import Context, Phase, PhaseReport
from paretoq.coordinator.methods.configurations.solves import Solve
from paretoq.coordinator.methods.configurations.table import FAILED, Table
from paretoq.coordinator.methods.defaults import default_tolerance
from paretoq.core.geometry.local_bounds import staircase_gap
from paretoq.core.subproblem import RESOLUTION, Subproblem, Vector
from paretoq.study.method_checks.configurations import most_points

_TAIL_SHARE = 0.99  # of the tolerance; the rest is for the solves' gaps


class Grid(Phase):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        options, frame = context.setting.options, context.frame
        if options.range is not None:
            ends = context.setting.from_user(np.column_stack([options.range] * 2))[:, 1]
            if options.scale is None:
                self.unit[1] = np.ptp(options.range)
        else:
            ends = frame.to_y(np.array([end.f for end in context.anchors.ends.values()]))[:, 1]
        if options.points is None:
            self.goal = options.tolerance or default_tolerance("configurations", 2)
        tails, end = context.anchors.tails, ends.max()
        self._cut = min(frame.to_y(tails.cut)[1], end) if tails and not options.range else end
        """The even steps stop here. The further ε values lie on a tail."""
        levels = self._levels(ends.min(), self._cut)
        self._lay_out(levels if self._cut == end else np.append(levels, end))
        self._divide_tail()

    def add(self, solve: Solve) -> None:
        self._table.add(solve)
        self._divide_tail()
        vars(self).pop("error_bound", None)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        table = self._table
        pairs = choose(table, slots, list(self._pairs(in_flight).values()))
        proposals = [table.subproblem(row, table.levels[k], "epsilon") for row, k in pairs]
        if len(proposals) == slots:
            return proposals
        # A crossover is worth locating only between two columns that are settled.
        unsettled = np.logical_or.reduce(table.open[1])
        unsettled = unsettled[:-1] | unsettled[1:]
        for subproblem in in_flight:
            if subproblem.tag["role"] == "crossover" and len(unsettled):
                level = self.context.frame.to_y(subproblem.tag["place"])[1]
                unsettled[np.searchsorted(table.levels[1:-1], level)] = True
        proposals += [
            table.subproblem(*crossover.wanted, "crossover")
            for crossover in self._crossovers()
            if crossover.wanted is not None and not unsettled[crossover.column]
        ]
        return proposals[:slots]

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        pairs = self._pairs(in_flight).items()
        return [key for key, (row, column) in pairs if not self._table.matters(row)[column]]

    @property
    def is_finished(self) -> bool:
        if len(self._table.open[0]):
            return False
        return all(crossover.wanted is None for crossover in self._crossovers())

    def solves_left(self) -> float | None:
        return workload.of_grid(self._table.open[1])

    def left_open(self) -> tuple[int, str] | None:
        table, setting = self._table, self.context.setting
        left = np.argwhere(table.matters(np.arange(len(table.marks))) & (table.marks == FAILED))
        if not len(left):
            return None
        owner, column = left[0].tolist()
        level = setting.to_user(np.array([0.0, table.levels[column]]))[1]
        others = f" and {len(left) - 1} more pairs" if len(left) > 1 else ""
        return owner, f"at {setting.plan.names[1]} = {level:.6g}{others}"

    @cached_property
    def error_bound(self) -> float:
        """An outcome between two ε values is no better than the lower bound at the second."""
        table, context = self._table, self.context
        points = table.winners[1][np.isfinite(table.best)]
        if not len(points):
            return np.inf
        firsts, seconds = table.lower.min(axis=0), np.append(table.levels[0], table.levels[:-1])
        if context.setting.options.range is None:
            floors = context.anchors.floors[~context.anchors.infeasible]
            ideal = context.frame.to_y(floors.min(axis=0))
            firsts, seconds = np.append(firsts, ideal[0]), np.append(seconds, table.levels[-1])
            seconds[0] = ideal[1]
        # The table leaves out a sliver at each configuration's ε_min; it counts to the next column.
        seconds -= RESOLUTION + table.start_gap
        corners = np.column_stack([firsts, seconds])[firsts < np.inf]
        if not context.prunes and context.setting.options.range is None:
            # A local anchor may have been beaten by a point below all ε values.
            f = np.array([solve.f for solve in context.log.solves if solve.f is not None])
            known = context.frame.to_y(f)
            corners = np.vstack([corners, known[known[:, 1] < table.levels[0] - RESOLUTION]])
        if not np.isfinite(corners).all():
            return np.inf
        stretch = context.frame.scale / self.unit
        return staircase_gap(points * stretch, corners * stretch)

    def report(self, shown: list[int], in_flight: Collection[Subproblem]) -> PhaseReport:
        flying = list(self._pairs(in_flight).values())
        return GridReporter(self._table, self._crossovers()).report(shown, flying)

    def _lay_out(self, levels: Vector) -> None:
        self._table = Table(self.context, levels)
        self._crossovers = Crossovers(self._table)

    def _divide_tail(self) -> None:
        """Once all is solved, halve each step on the tail that gains more than the tolerance."""
        tolerance = self.context.setting.tolerance * self.unit / self.context.frame.scale
        most = most_points(len(self.context.log.configurations))
        while self._table.levels[-1] > self._cut and self.goal < np.inf:
            levels, best = self._table.levels, self._table.best
            if len(self._table.open[0]) or len(levels) > most or self.left_open():
                return
            lows, highs = levels[:-1], levels[1:]
            is_wide = (lows >= self._cut) & (highs - lows > tolerance[1])
            is_wide &= best[1:] < best[:-1] - _TAIL_SHARE * tolerance[0]
            if not is_wide.any():
                return
            self._lay_out(np.union1d(levels, np.sqrt(lows[is_wide] * highs[is_wide])))

    def _levels(self, low: float, high: float) -> Vector:
        context = self.context
        if high - low <= RESOLUTION:
            return np.array([high])
        count = context.setting.options.points
        if count is None:
            step = context.setting.tolerance * self.unit[1] / context.frame.scale[1]
            most = most_points(len(context.log.configurations))
            count = int(min(np.ceil((high - low) / step), most)) + 1
        return np.linspace(low, high, count)

    def _pairs(self, in_flight: Collection[Subproblem]) -> dict[int, Pair]:
        """By their ids, the subproblems in flight that are entries of the table."""
        numbers, pairs = self.context.log.numbers, {}
        for subproblem in in_flight:
            if subproblem.tag["role"] in ("epsilon", "mixture"):
                column = self._table.column(subproblem.tag["place"])
                if column is not None and subproblem.configuration in numbers:
                    pairs[subproblem.id] = (numbers[subproblem.configuration], column)
        return pairs
