"""The points and lower bounds that the findings gave, and the ledger that follows from them.

A lower bound counts only while no point refutes it. So a merely local solve, or a false claim of
convexity, is undone as soon as a point shows it up, whichever of the two came first.
"""

import numpy as np

from paretoq.coordinator.methods.base import Finding
from paretoq.coordinator.methods.categories.grid import TOLERANCE, Grid
from paretoq.coordinator.methods.categories.ledger import Ledger, Reason
from paretoq.coordinator.methods.checkpointed import Checkpointed
from paretoq.core.dominance import REFUTATION_MARGIN, depth_below_cut, refutes
from paretoq.core.geometry.table import Table
from paretoq.core.subproblem import Mixture, PascolettiSerafini, Vector
from paretoq.study.schema import Plan

_NO_CELL = -1


class PointsAndBounds(Checkpointed):
    def __init__(self, grid: Grid, plan: Plan, cut_all: bool) -> None:
        """With `cut_all`, the multipliers of cells' solves give cuts, like weighted sums."""
        self.grid, self.ledger = grid, Ledger(grid)
        self.is_global, self.has_cuts, self.can_mix = plan.is_global, plan.has_cuts, plan.can_mix
        """As in the plan, until a finding disproves convexity."""
        self._cut_all = cut_all
        count = len(grid.shape)
        self.points = Table.empty(dtype=[("id", int), ("y", float, count), ("extends_hull", bool)])
        self.bounds = Table.empty(
            dtype=[
                ("id", int),
                ("normal", float, count),
                ("offset", float),
                ("cell", int),  # the position of the cell that was solved
                ("tip", float, count),  # no feasible point is below this in every objective
                ("missed", bool),  # the cell is out of reach
                ("refuted", bool),
            ]
        )

    def add(self, finding: Finding) -> None:
        """Take a finding that has a point."""
        y, subproblem, had_cuts = finding.y, finding.subproblem, self.has_cuts
        assert y is not None
        if isinstance(subproblem.scalarization, Mixture):
            gain = subproblem.tag["expected"] - y
            if gain.min() < -REFUTATION_MARGIN:
                self._withdraw_convexity()
            self.points.append((subproblem.id, y, gain.max() > REFUTATION_MARGIN))
            self.ledger.reach(y, Reason.INTERPOLATION, subproblem.id)
        else:
            self.points.append((subproblem.id, y, True))
            self.ledger.reach(y, Reason.SOLVE, subproblem.id)
            self._add_bound(finding, y)
        if self._refute_with(y) or self.has_cuts != had_cuts:
            self.ledger.excluded[...] = 0
            for bound in self.bounds.values:
                self._apply(bound)

    def add_infeasibility(self, key: int) -> None:
        """Take a proof that the problem has no feasible point: a bound that any point refutes."""
        count, refuted = len(self.grid.shape), len(self.points) > 0
        normal, worst, tip = np.zeros(count), self.grid.size - 1, np.full(count, np.inf)
        self.bounds.append((key, normal, -np.inf, worst, tip, True, refuted))
        self._apply(self.bounds.values[-1])

    def _withdraw_convexity(self) -> None:
        self.is_global = self.has_cuts = self.can_mix = False

    def _add_bound(self, finding: Finding, y: Vector) -> None:
        subproblem = finding.subproblem
        normal = np.zeros(len(y)) if finding.normal is None else finding.normal
        index, tip, missed = _NO_CELL, np.full(len(y), -np.inf), False
        if isinstance(subproblem.scalarization, PascolettiSerafini):
            cell = subproblem.tag["cell"]
            corner = self.grid.corner(cell)
            index = int(np.ravel_multi_index(cell, self.grid.shape))
            if np.isfinite(finding.bound):
                tip = corner + finding.bound * subproblem.scalarization.direction
            missed = finding.bound > 0 and bool(np.any(y - TOLERANCE > corner))
        points = self.points.values["y"]
        if self.has_cuts and np.any(depth_below_cut(points, normal, finding.offset) > 0):
            self._withdraw_convexity()
        refuted = refutes(points, tip).any()
        self.bounds.append((subproblem.id, normal, finding.offset, index, tip, missed, refuted))
        self._apply(self.bounds.values[-1])

    def _refute_with(self, y: Vector) -> bool:
        """Whether the point disproves a bound that counted until now."""
        bounds = self.bounds.values
        if self.has_cuts and np.any(depth_below_cut(y, bounds["normal"], bounds["offset"]) > 0):
            self._withdraw_convexity()
        refuted = refutes(y, bounds["tip"]) & ~bounds["refuted"]
        bounds["refuted"] |= refuted
        return bool(refuted.any())

    def _apply(self, bound: np.void) -> None:
        key, has_cell = int(bound["id"]), bound["cell"] != _NO_CELL
        if self.has_cuts and (self._cut_all or not has_cell):
            self.ledger.exclude_cut(bound["normal"], bound["offset"], key)
        if bound["refuted"] or np.isneginf(bound["tip"]).any():
            return
        self.ledger.exclude_under(bound["tip"], key)
        if bound["missed"]:
            cell = self.grid.cell(bound["cell"])
            corner = self.grid.corner(cell)
            clear = (corner < bound["tip"] - TOLERANCE)[np.isfinite(corner)].all()
            self.ledger.exclude_cell(cell, key, bool(clear))
