"""The table in the user's terms: who wins where, and why the others lost."""

from typing import Any

import numpy as np

from paretoq.coordinator.methods.configurations.choice import Pair
from paretoq.coordinator.methods.configurations.crossovers import Crossover
from paretoq.coordinator.methods.configurations.phase import PhaseReport
from paretoq.coordinator.methods.configurations.table import FAILED, SOLVED, UNREACHABLE, Table
from paretoq.core.subproblem import RESOLUTION

LEGEND = {
    "o": "open",
    "r": "in flight",
    "s": "solved",
    "b": "bounded",
    "x": "infeasible",
    "f": "failed",
}

SAMPLES = 100
"""The most ε values at which the state gives a configuration's bounds."""


class GridReporter:
    def __init__(self, table: Table, crossovers: list[Crossover]) -> None:
        self._table, self._crossovers = table, crossovers
        self._setting = table.context.setting
        self._winners, self._points = table.winners

    def report(self, shown: list[int], flying: list[Pair]) -> PhaseReport:
        points = list(dict.fromkeys(filter(None, self._winners)))
        owners = {solve.owner for solve in points}
        others = (owner for owner in self._table.curves if owner not in owners)
        losers = {owner: why for owner in others if (why := self._why_lost(owner))}
        details = {
            "epsilon": self._user(self._table.levels, 1),
            "stretches": self._stretches(),
            "crossovers": [self._crossover(crossover) for crossover in self._crossovers],
        }
        return PhaseReport(points, losers, details, self._state(shown, flying))

    def _stretches(self) -> list[dict[str, Any]]:
        found = np.flatnonzero(np.isfinite(self._table.best))
        if not len(found):
            return []
        starts, ends = [self._points[found[0]]], []
        for crossover in self._crossovers:
            last = self._points[crossover.column]
            # A configuration that gains nothing up to the crossover ends at its last point.
            gains = crossover.values[0] < last[0] - RESOLUTION
            level = min(crossover.level, self._table.curves[crossover.before].levels[-1])
            ends.append(np.array([crossover.values[0], level]) if gains else last)
            starts.append(np.array([crossover.values[1], crossover.level]))
        ends.append(self._points[-1])
        winners = [self._winners[column] for column in (*(c.column for c in self._crossovers), -1)]
        to_user = self._setting.to_user
        return [
            {"index": solve.owner, "from": to_user(start), "to": to_user(end)}
            for solve, start, end in zip(filter(None, winners), starts, ends, strict=True)
        ]

    def _crossover(self, crossover: Crossover) -> dict[str, Any]:
        return {
            "from": crossover.before,
            "to": crossover.after,
            "f": self._setting.to_user(np.array([crossover.values[1], crossover.level])),
            "bracket": np.sort(self._user(np.array(crossover.bracket), 1)),
        }

    def _why_lost(self, owner: int) -> dict[str, Any] | None:
        table, (first, second) = self._table, self._setting.plan.names
        marks, curve = table.marks[owner], table.curves[owner]
        if (table.matters(owner) & (marks != SOLVED)).any():
            return None
        if (marks == UNREACHABLE).all():
            best = self._user(np.array(curve.start), 1)
            reason = f"its best {second} is {best:.6g}"
            if self._setting.options.range or not (last := self._winners[-1]):
                return {"status": "out_of_range", "reason": reason}
            reason += f", which is worse than at the best {first}"
            return {"status": "dominated", "reason": reason, "beaten_by": [last.owner]}
        own = np.minimum(table.lower[owner], curve.upper(table.levels))
        columns = np.flatnonzero(np.isfinite(own) & np.isfinite(table.best))
        if not len(columns):
            return None
        rival = np.minimum(table.best, table.chords) if table.context.prunes else table.best
        margins = own[columns] - rival[columns]
        column, winner = columns[margins.argmin()], self._winners[columns[margins.argmin()]]
        margin = max(float(margins.min()), 0.0) * self._setting.frame.scale[0]
        level = self._user(table.levels[column], 1)
        how = f"worse by at least {margin:.3g}" if margins.min() > RESOLUTION else "no better"
        return {
            "status": "dominated",
            "reason": f"its {first} is {how} at every ε that it reaches; "
            f"its bound comes closest at {second} = {level:.6g}",
            "margin": margin,
            "beaten_by": [winner.owner] if winner else [],
        }

    def _state(self, shown: list[int], flying: list[Pair]) -> dict[str, Any]:
        table = self._table
        marks = table.marks[shown]
        letters = np.select(
            [marks == SOLVED, marks == UNREACHABLE, ~table.matters(np.array(shown, int))],
            ["s", "x", "b"],
            np.where(marks == FAILED, "f", "o"),
        )
        for owner, column in flying:
            if owner in shown:
                letters[shown.index(owner), column] = "r"
        count = len(table.levels)
        sampled = np.linspace(0, count - 1, min(count, SAMPLES)).round().astype(int)
        levels, rows = table.levels[sampled], []
        for owner, row in zip(shown, letters, strict=True):
            curve = table.curves.get(owner)
            upper = curve.upper(levels) if curve else np.full(len(levels), np.inf)
            lower = np.minimum(table.lower[owner, sampled], upper)
            bounds = {"lower": self._user(lower, 0), "upper": self._user(upper, 0)}
            rows.append({"grid": "".join(row), **(bounds if table.context.prunes else {})})
        return {
            "epsilon": self._user(table.levels, 1),
            "best": self._user(table.best, 0),
            "winners": [solve.owner if solve else None for solve in self._winners],
            "sampled": self._user(levels, 1),
            "legend": LEGEND,
            "configurations": rows,
        }

    def _user(self, values: np.ndarray, objective: int) -> Any:
        """Values of one objective."""
        return self._setting.to_user(np.stack([values, values], axis=-1))[..., objective]
