"""Three or more objectives: a coarse grid, then refinement around points (Algorithm 5.1).

Each point predicts neighbours at distance α in its tangent plane, whose normal is its multiplier μ.
A prediction is solved unless a point is near it already. So the points spread from the grid over
each piece of the front, also beyond the grid, until none lacks a neighbour on any side.
"""

import itertools
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from paretoq.coordinator.methods.adaptive.control import ParameterControl, summary
from paretoq.coordinator.methods.adaptive.order import unit
from paretoq.coordinator.methods.adaptive.table import Kind
from paretoq.coordinator.methods.base import Setting
from paretoq.core.dominance import dominated, dominating
from paretoq.core.subproblem import RESOLUTION, Matrix, Subproblem, Vector

# Lengths are in units of the spacing.
_CROWDED = 0.7  # a point this near a kept one is not returned
_NEAR = 0.8  # a target this near a kept point or an earlier target is not solved
_REPEAT = 0.2  # the same for an earlier target that was missed
_TRIES = 3  # a place is given up after this many misses near it
_ASTRAY = 1.5  # a step that lands further from its target has missed it
_TWIN = 0.1  # a point this near the one that dominates it still tells how the front runs
_AROUND = 2.5  # a change at one point can matter to points this far off
_ISOLATED = 1.5  # a point with no neighbour this near is reported

_NEGLIGIBLE = 20 * RESOLUTION  # of a width of the grid, and of a unit step's improvement
_DEFAULT_GRID = {3: 6, 4: 3, 5: 2, 6: 2}  # by the number of objectives; else one cell


class Multiobjective(ParameterControl):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        axes = np.eye(setting.count)
        self._trades = unit(np.array([a - b for a, b in itertools.permutations(axes, 2)]))
        self._front = np.empty(0, int)  # the table's rows of the non-dominated points
        self._kept = np.empty(0, int)
        self._hits = np.empty(0, int)  # those of the steps that landed near their targets
        self._missed = np.empty(0, int)  # and of the other steps
        self._wanted = np.empty((0, setting.count))
        self._cells: dict[int, Vector] | None = None  # those of the grid that have no finding

    def update(self) -> None:
        solves, row = self.solves, len(self.solves) - 1
        if self._cells is not None and solves["kind"][row] == Kind.CELL:
            self._cells.pop(solves["index"][row], None)
        latest = np.array([solves["y"][row], solves["target"][row]])
        if solves["kind"][row] == Kind.STEP:
            if self._near(latest[1:], latest[:1], _ASTRAY).all():
                self._hits = np.append(self._hits, row)
            else:
                self._missed = np.append(self._missed, row)
        if solves["solved"][row] and solves["kind"][row] < Kind.ANCHOR:
            self._add_point(row)
        affected = (cdist(self._wanted, latest) < self.spacing.base).any(axis=1)
        affected[affected] = ~self._is_wanted(self._wanted[affected])
        self._wanted = self._wanted[~affected]
        if not solves["solved"][row] and solves["kind"][row] == Kind.STEP:
            self._retry(solves["target"][row])

    def refine(self, centres: Matrix) -> None:
        self.spacing.halve(centres)
        self._revisit(centres)

    def subproblems(self, in_flight: Collection[Subproblem]) -> Iterator[Subproblem]:
        if len(self._front) == 1:  # one point is the least in every row of the cone
            return
        direction = self.order.direction
        flying_cells = {subproblem.tag.get("cell") for subproblem in in_flight}
        for index, parameter in self._open_cells().items():
            if index not in flying_cells:
                yield self._subproblem(parameter, direction, cell=index)
        wanted, taken = self._wanted, self._targets(in_flight)
        if not len(wanted) and len(cells := self._failed_cells()):
            wanted = np.vstack([self._beside(cell) for cell in cells])
            wanted = wanted[self._is_wanted(wanted)]
        while True:
            wanted = wanted[~self._near(wanted, taken, _NEAR).any(axis=1)]
            if not len(wanted):
                return
            taken = wanted[:1]
            # A direction on the cone's boundary can miss the feasible set. The central one cannot.
            is_retry = self._near(taken, self._misses(), _NEAR).any()
            yield self._subproblem(wanted[0], self.order.central if is_retry else direction)

    def kept(self) -> np.ndarray:
        return self._kept[np.lexsort(self.solves["y"][self._kept].T[::-1])]

    def open_places(self) -> Matrix:
        """The failed steps that nothing has made up for, and the failed cells of the grid."""
        solves = self.solves
        steps = solves["target"][(solves["kind"] == Kind.STEP) & ~solves["solved"]]
        steps = steps[~self._near(steps, self._explored(), 1.0).any(axis=1)]
        return np.vstack([steps, self._failed_cells()])

    def details(self) -> dict[str, Any]:
        y = self.solves["y"][self._kept]
        distances = KDTree(y).query(y, k=2)[0][:, 1]
        isolated = self.solves["id"][self._kept[distances > _ISOLATED * self.spacing.at(y)]]
        return {"distances": summary(distances[np.isfinite(distances)]), "isolated": isolated}

    def _add_point(self, row: int) -> None:
        y, z = self.solves["y"], self.solves["z"]
        front = z[self._front]
        better = self._front[dominating(front, z[row])]
        if len(better):
            if self._near(y[[row]], y[better], _TWIN).all():
                self._want(self._neighbours(row))
            return
        worse = self._front[dominated(front, z[row])]
        self._front = np.append(np.setdiff1d(self._front, worse, assume_unique=True), row)
        lost = np.intersect1d(self._kept, worse, assume_unique=True)
        self._kept = np.setdiff1d(self._kept, lost, assume_unique=True)
        self._keep_if_room(row)
        self._want(self._neighbours(row))
        if len(lost):
            self._revisit(y[lost])

    def _revisit(self, centres: Matrix) -> None:
        """There may be room for more around these places."""
        y = self.solves["y"][self._front]
        distances = cdist(y, centres).min(axis=1)
        ranks = np.argsort(distances, kind="stable")
        rows = self._front[ranks[distances[ranks] < _AROUND * self.spacing.base]]
        for row in rows:
            self._keep_if_room(row)
        self._wanted = self._wanted[self._is_wanted(self._wanted)]
        for row in rows:
            self._want(self._neighbours(row))

    def _keep_if_room(self, row: int) -> None:
        y = self.solves["y"]
        if not self._near(y[[row]], y[self._kept], _CROWDED).any():
            self._kept = np.append(self._kept, row)

    def _neighbours(self, row: int) -> Matrix:
        """Step 4's parameters, with directions that are evenly spread in the tangent plane.

        They trade one objective for another, and are reflected from the plane Σy = 0 into it. For
        three objectives they form a hexagon.
        """
        y, normal = self.solves["y"][row], self.solves["normal"][row]
        if np.isnan(normal).any():
            return np.empty((0, len(y)))
        mirror = unit(unit(np.ones(len(y))) + np.copysign(1, normal.sum()) * unit(normal))
        tangents = self._trades - 2 * np.outer(self._trades @ mirror, mirror)
        # Beyond the front's rim, a step that improves nothing would lead back to this point.
        improves = self.order.z(tangents).min(axis=1) < -_NEGLIGIBLE
        return y + self.spacing.at(y) * tangents[improves]

    def _want(self, targets: Matrix) -> None:
        self._wanted = np.vstack([self._wanted, targets[self._is_wanted(targets)]])

    def _is_wanted(self, targets: Matrix) -> np.ndarray:
        misses = self._misses()
        return (
            ~self._near(targets, self._answered(), _NEAR).any(axis=1)
            & ~self._near(targets, misses, _REPEAT).any(axis=1)
            & (self._near(targets, misses, _NEAR).sum(axis=1) < _TRIES)
        )

    def _answered(self) -> Matrix:
        """The places that need no further solve: the kept points, and the targets that were hit."""
        return np.vstack([self.solves["y"][self._kept], self.solves["target"][self._hits]])

    def _explored(self) -> Matrix:
        """The kept points, and the targets of the solved steps, wherever those landed."""
        solves = self.solves
        steps = solves["target"][(solves["kind"] == Kind.STEP) & solves["solved"]]
        return np.vstack([solves["y"][self._kept], steps])

    def _failed_cells(self) -> Matrix:
        """Those whose line passes near no explored place."""
        solves, direction = self.solves, self.order.direction
        cells = solves["target"][solves["failed"] & (solves["kind"] == Kind.CELL)]
        flatten = np.eye(len(direction)) - np.outer(direction, direction)
        distances = cdist(cells @ flatten, self._explored() @ flatten).min(axis=1, initial=np.inf)
        return cells[distances > self.spacing.base]

    def _misses(self) -> Matrix:
        """The targets of the steps that failed, were infeasible, or landed across a gap."""
        return self.solves["target"][self._missed]

    def _retry(self, target: Vector) -> None:
        """Aim beside a missed target, but stay within a step of the known front."""
        others = self._beside(target)
        self._want(others[self._near(others, self.solves["y"][self._front], 1.0).any(axis=1)])

    def _beside(self, target: Vector) -> Matrix:
        return target + 2 * _REPEAT * self.spacing.at(target) * self._trades

    def _near(self, places: Matrix, others: Matrix, spacings: float) -> np.ndarray:
        return cdist(places, others) < spacings * self.spacing.at(places)[:, None]

    def _open_cells(self) -> dict[int, Vector]:
        if self._cells is None:
            done = set(self.solves["index"][self.solves["kind"] == Kind.CELL].tolist())
            self._cells = {i: a for i, a in enumerate(self._grid()) if i not in done}
        return self._cells

    def _grid(self) -> Matrix:
        """Steps 1 and 2: the centres of equal cells in the shadow that the ends' box casts along r.

        The paper maximizes each objective for this box, which may be unbounded or absurdly large.
        """
        solves, count, direction = self.solves, self._setting.count, self.order.direction
        ends = np.flatnonzero((solves["kind"] == Kind.END) & solves["solved"])
        y = solves["y"][ends[np.unique(solves["index"][ends], return_index=True)[1]]]
        middle, radii = (y.max(axis=0) + y.min(axis=0)) / 2, np.ptp(y, axis=0) / 2
        # The grid lies across the objective in which r is largest; of equals, the last.
        last = np.flatnonzero(np.abs(direction) >= np.abs(direction).max() - RESOLUTION)[-1]
        radii = np.delete(radii + radii[last] * np.abs(direction / direction[last]), last)
        sizes = np.broadcast_to(
            self._setting.options.grid or _DEFAULT_GRID.get(count, 1), count - 1
        )
        ticks = [
            radius * ((2 * np.arange(size) + 1) / size - 1) if radius > _NEGLIGIBLE else [0.0]
            for radius, size in zip(radii, sizes, strict=True)
        ]
        return middle + np.insert(np.array(list(itertools.product(*ticks))), last, 0.0, axis=1)
