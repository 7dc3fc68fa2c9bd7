"""The categories method as a state machine."""

from collections.abc import Collection
from itertools import chain
from typing import Literal

import numpy as np

from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.categories import reporting
from paretoq.coordinator.methods.categories.choice import Ranking, ranking
from paretoq.coordinator.methods.categories.grid import TOLERANCE, Cell, Grid, above
from paretoq.coordinator.methods.categories.history import History
from paretoq.coordinator.methods.categories.hull import Hull
from paretoq.coordinator.methods.categories.points_and_bounds import PointsAndBounds
from paretoq.coordinator.methods.defaults import THOROUGH_RESTARTS
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import Frame, Mixture, PascolettiSerafini, Subproblem, WeightedSum
from paretoq.study.schema import Plan

SHORTLIST = 512
"""Among so many of the best cells, interpolated solutions are looked for."""
FINALISTS = 32
"""Of so many of the best cells, `auto` weighs the chances."""
SHRINK = 0.03
"""The factor on a cell's direction, each time its solve has left it undecided."""
LOCAL_INFEASIBILITIES = 3
"""So many solves must find no feasible point, unless the problem is convex."""


class Categories(Method):
    """Teichert, Seidel and Süss, "Combining discrete and continuous information for
    multi-criteria optimization problems" (2024).

    Suits problems whose objectives are judged by thresholds, convex or not. Each solve checks one
    cell of the grid of categories, and rules carry its verdict over to others.

    Options: `strategy`. `box`, `supported` and `convex` are the paper's algorithms A, B and C.
    `auto` checks cells like A, but takes a cut from every solve and interpolates throughout. All
    but `box` need a convex problem, and become `box` on any other.
    """

    version = 2

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._strategy = setting.options.strategy or "auto"
        self._grid = Grid(setting)
        self._known = PointsAndBounds(self._grid, setting.plan, self._strategy == "auto")
        self._ledger = self._known.ledger
        self._hull = Hull(self._known)
        self._history = History()
        self._shortlist = np.empty(0, int)

    @classmethod
    def own_frame(cls, plan: Plan) -> Frame:
        return Grid.frame(plan)

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        proposals: list[Subproblem] = []
        while len(proposals) < slots and (chosen := self._next([*in_flight, *proposals])):
            proposals.append(chosen)
        return proposals

    def _next(self, busy: list[Subproblem]) -> Subproblem | None:
        """An interpolation if there is one, else a weighted sum in the first phase, else a cell."""
        unknown = self._ledger.unknown()
        checked = []
        for subproblem in busy:
            if isinstance(subproblem.scalarization, Mixture):
                unknown[above(subproblem.tag["cell"])] = False
            elif isinstance(subproblem.scalarization, PascolettiSerafini):
                checked.append(subproblem.tag["cell"])

        # Ranking a large grid is the costly step, and the last ranking will do to interpolate.
        if mixture := self._interpolation(self._shortlist, unknown):
            return mixture
        ranked = ranking(unknown, unknown, checked, SHORTLIST)
        self._shortlist = ranked.positions
        if mixture := self._interpolation(self._shortlist, unknown):
            return mixture
        if self._history.is_hopeless:
            return None
        if unknown.any() and self._in_first_phase() and not checked:
            weighted_sum = self._weighted_sum(unknown, busy)
            if weighted_sum or busy:
                return weighted_sum
        cell = self._next_cell(ranked, unknown, checked)
        if cell is None:
            return self._confirmation(checked)
        earlier = self._history.solves[cell]
        check = self._grid.check(cell, SHRINK**earlier)
        restarts = self._thorough_restarts() if earlier else None
        return Subproblem(check, tag={"cell": cell}, restarts=restarts)

    def _next_cell(self, ranked: Ranking, unknown: np.ndarray, checked: list[Cell]) -> Cell | None:
        """Line 4 of Algorithm 1: pick a cell whose state is unknown."""
        solvable = self._solvable(unknown, checked)
        best = ranked[solvable.ravel()[ranked.positions]][:FINALISTS]
        best = best or ranking(unknown, solvable, checked, FINALISTS)
        if not best:
            return next((cell for cell in self._follow_ups() if cell not in checked), None)
        if self._strategy == "auto" and self._known.has_cuts and len(self._known.points):
            return self._grid.cell(best.most_promising(*self._hull.clearances(best.positions)))
        return self._grid.cell(best.positions[0])

    def absorb(self, finding: Finding) -> None:
        """Set the states that the finding proves, and apply the propagation rules."""
        if finding.y is not None:
            self._known.add(finding)
        elif finding.status == "infeasible" and self.setting.plan.is_global:
            self._known.add_infeasibility(finding.subproblem.id)
        if not self.setting.had_less_time(finding):
            self._history.add(finding, self._ledger)

    def take_point(self, finding: Finding) -> None:
        self._known.add(finding)

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        follow_ups, has_unknown = self._follow_ups(), bool(self._ledger.unknown().any())

        def is_wanted(subproblem: Subproblem) -> bool:
            if isinstance(subproblem.scalarization, PascolettiSerafini):
                cell = subproblem.tag["cell"]
                if subproblem.tag.get("confirms"):
                    return not self._ledger.reached[cell]
                return self._ledger.is_unknown(cell) or cell in follow_ups
            return isinstance(subproblem.scalarization, Mixture) or has_unknown

        return [subproblem.id for subproblem in in_flight if not is_wanted(subproblem)]

    def verdict(self) -> Verdict | None:
        history = self._history
        if history.unbounded_cell is not None:
            return reporting.unbounded(self.setting, self._grid, history.unbounded_cell)
        unknown = self._ledger.unknown()
        has_more = not history.is_hopeless and bool(
            self._solvable(unknown).any() or self._follow_ups() or self._unconfirmed()
        )
        if self._is_infeasible(has_more):
            return reporting.infeasible(self.setting, history.last_cause)
        if has_more:
            return None
        self._shortlist = np.flatnonzero(unknown)[:SHORTLIST]
        if self._interpolation(self._shortlist, unknown):
            return None
        return reporting.ending(self.setting, self._known, history)

    def solves_left(self, done: int) -> float | None:
        """The first solves settle whole regions, and the last a cell each."""
        unknown = int(self._ledger.unknown().sum())
        return min(float(np.sqrt(unknown * done)) / 2, unknown)

    def guarantee(self) -> Literal["global", "local", "none"]:
        if self._known.is_global:
            return "global"
        return "none" if self.setting.plan.is_global else "local"

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        strategy = self._strategy if self._known.has_cuts or self._known.can_mix else "box"
        return reporting.report(self.setting, self._known, self._history, strategy)

    def checkpoint(self) -> Arrays:
        return self._known.checkpoint() | self._ledger.checkpoint() | self._history.checkpoint()

    def restore(self, arrays: Arrays) -> None:
        for part in (self._known, self._ledger, self._history):
            part.restore(arrays)

    def _solvable(self, unknown: np.ndarray, checked: Collection[Cell] = ()) -> np.ndarray:
        solvable = unknown.copy()
        for cell in chain(self._history.given_up, checked):
            solvable[cell] = False
        if np.isinf(self._grid.corner(self._grid.worst)).all():
            solvable[self._grid.worst] = False  # it asks nothing, and any other solve attains it
        return solvable

    def _follow_ups(self) -> list[Cell]:
        """Decided cells that still need their own solve.

        The worst one, if unattainable, to find the nearest solution. And those of the front whose
        solution lies on a threshold, to find one that is clear of it.
        """
        ledger, worst = self._ledger, self._grid.worst
        is_missed = ledger.excluded[worst] and not ledger.reached[worst]
        cells = [worst] if is_missed else ledger.marginal_front()
        return [cell for cell in cells if not self._history.has_tried(cell)]

    def _unconfirmed(self) -> list[Cell]:
        """Without convexity, the cells that are worth a second look.

        If a local optimum has closed any attainable cell, one of the near misses is attainable.
        """
        if not self._thorough_restarts():
            return []
        return [cell for cell in self._ledger.near_misses() if cell not in self._history.confirmed]

    def _confirmation(self, checked: list[Cell]) -> Subproblem | None:
        cell = next((cell for cell in self._unconfirmed() if cell not in checked), None)
        if cell is None:
            return None
        tag = {"cell": cell, "confirms": True}
        return Subproblem(self._grid.check(cell), tag=tag, restarts=self._thorough_restarts())

    def _thorough_restarts(self) -> int | None:
        """The restarts of a second look at a cell. None if every solve is global anyway."""
        if self._known.is_global:
            return None
        chosen = self.setting.options.restarts
        return THOROUGH_RESTARTS if chosen is None else chosen

    def _interpolation(self, positions: np.ndarray, unknown: np.ndarray) -> Subproblem | None:
        as_algorithm_c = self._strategy == "convex" and not self._history.has_cells
        if not (self._known.can_mix and (self._strategy == "auto" or as_algorithm_c)):
            return None
        open_cells = unknown.copy()
        for cell in self._history.failed_mixtures:
            open_cells[cell] = False
        return self._hull.interpolation(positions[open_cells.ravel()[positions]], open_cells)

    def _in_first_phase(self) -> bool:
        """Algorithms B and C solve weighted sums until one decides no cell."""
        uses_weights = self._strategy in ("supported", "convex") and self._known.has_cuts
        return uses_weights and not self._history.has_cells and not self._history.has_stalled

    def _weighted_sum(self, unknown: np.ndarray, busy: list[Subproblem]) -> Subproblem | None:
        """First each objective alone, then the normal of a facet (section 3.3)."""
        running = [s.scalarization for s in busy if isinstance(s.scalarization, WeightedSum)]
        asked = [*self._history.weights, *(each.weights for each in running)]
        count = len(self._grid.shape)
        tried = np.reshape(asked, (-1, count))
        for weights in chain(np.eye(count), self._hull.normals(unknown)):
            if np.all(np.abs(tried - weights).max(axis=1) > TOLERANCE):
                return Subproblem(WeightedSum(weights))
        return None

    def _is_infeasible(self, has_more: bool) -> bool:
        refusals = self._history.infeasible
        if not refusals or len(self._known.points):
            return False
        return self.setting.plan.is_global or refusals >= LOCAL_INFEASIBILITIES or not has_more
