"""A quadratic program, solved for the variables that are off their bounds at a neighbour's optimum.

Of a large portfolio few assets are held. The others stay at their bounds, unless their reduced
costs call for them; then the solve is repeated with those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from paretoq.core.subproblem import Vector
from paretoq.workers.models.base import Model
from paretoq.workers.solvers.program import Iterate, Program

_SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-12,
    "eps_duality_gap_rel": 1e-12,
    "max_iter": 60,
    "num_threads": 1,
    "preconditioner_scale_cost": True,
}
_ROUNDS = 8
_ENTERING = 30  # variables that join in a round at least, if so many are left
_CLEAR = 1e-7  # a smaller reduced cost may hide a flat face, which only an interior point shows
_DENSE = 0.1  # of the Hessian's entries
_LONGEST = 1e4
_SMALL = 100  # variables and rows


def minimize(
    model: Model, program: Program, start: Iterate, should_stop: Callable[[], bool]
) -> Iterate | None:
    """None if the program is not a quadratic one, or PIQP does not solve it."""
    count = len(model.constraint_lower)
    on_rows, on_constraints = np.abs(program.rows).sum(axis=0), np.linspace(1, 2, count)
    if program.steps is not None or model.hessian(start.v, on_rows, on_constraints).any():
        return None
    v, sides = _at_bounds(model, start)
    quadratic = _Quadratic(model, program, v)
    for number in range(_ROUNDS + 1):
        if should_stop():
            return Iterate(start.v, {}, "stopped")
        if number == _ROUNDS or np.count_nonzero(sides) < len(v) / 2:
            sides[:] = 0
        if (end := quadratic.solve(sides == 0)) is None and sides.any():
            sides[:] = 0
            continue
        if end is None or not sides.any():
            return end
        costs = np.where(sides != 0, sides * quadratic.reduced_costs(end), np.inf)
        if not (called := int(np.sum(costs < _CLEAR))):
            end.multipliers["lower"][sides > 0] = costs[sides > 0]
            end.multipliers["upper"][sides < 0] = costs[sides < 0]
            return end
        joining = min(called + _ENTERING, max(_ENTERING, 2 * int(np.sum(sides == 0))))
        sides[np.argsort(costs)[:joining]] = 0
    return None


def _at_bounds(model: Model, start: Iterate) -> tuple[Vector, np.ndarray]:
    """The start with variables moved onto bounds that bind: 1 at a lower one, −1 at an upper."""
    v, sides = start.v, np.zeros(len(start.v), int)
    if known := start.multipliers:
        sides[known["upper"] > model.upper - v] = -1
        sides[known["lower"] > v - model.lower] = 1
        weakest = np.where(sides > 0, known["lower"], np.where(sides < 0, known["upper"], np.inf))
        sides[np.argsort(weakest)[: max(_ENTERING, int(np.sum(sides == 0)) // 2)]] = 0
    return np.where(sides > 0, model.lower, np.where(sides < 0, model.upper, v)), sides


class _Quadratic:
    """The program in the step from v, so that no large terms cancel."""

    def __init__(self, model: Model, program: Program, v: Vector) -> None:
        self._model, self._v, frame = model, v, program.frame
        self._count, self._weights = len(model.constraint_lower), program.cost / frame.scale
        gradients = model.gradients(v)
        self._cost = self._weights @ gradients
        self._entries = model.hessian(v, self._weights, np.zeros(self._count))
        self._matrix = sparse.csc_array(
            (model.jacobian(v), model.jacobian_structure), (self._count, len(v))
        )
        values = model.constraints(v)
        if len(program.limits):
            rows = sparse.csc_array(program.rows / frame.scale @ gradients)
            self._matrix = sparse.vstack([self._matrix, rows], format="csc")
            values = np.append(values, program.rows @ frame.to_y(model.objectives(v)))
        self._lower = np.append(model.constraint_lower, program.limits - np.inf) - values
        self._upper = np.append(model.constraint_upper, program.limits) - values

    def solve(self, is_free: np.ndarray) -> Iterate | None:
        model, v, lower, upper = self._model, self._v, self._lower, self._upper
        is_equation = lower == upper
        is_range = ~is_equation & (np.isfinite(lower) | np.isfinite(upper))
        solver, hessian, matrix = self._posed(is_free)
        as_given: Any = sparse.csc_matrix if sparse.issparse(matrix) else np.asfortranarray
        for name, value in _SETTINGS.items():
            setattr(solver.settings, name, value)
        unit = min(np.abs(v[is_free]).max(initial=1.0), _LONGEST)  # of the step
        solver.setup(
            hessian * unit**2,
            self._cost[is_free] * unit,
            *(as_given(matrix[is_equation]), lower[is_equation] / unit),
            *(as_given(matrix[is_range]), lower[is_range] / unit, upper[is_range] / unit),
            *((model.lower - v)[is_free] / unit, (model.upper - v)[is_free] / unit),
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        found, on_rows = solver.result, np.zeros(len(lower))
        step, on_lower, on_upper = np.zeros((3, len(v)))
        step[is_free], on_lower[is_free], on_upper[is_free] = found.x, found.z_bl, found.z_bu
        on_rows[is_equation], on_rows[is_range] = found.y, found.z_u - found.z_l
        multipliers = {"constraints": on_rows[: self._count], "rows": on_rows[self._count :]}
        multipliers |= {"lower": on_lower, "upper": on_upper}
        multipliers = {name: values / unit for name, values in multipliers.items()}
        return Iterate(np.clip(v + unit * step, model.lower, model.upper), multipliers, "optimal")

    def reduced_costs(self, end: Iterate) -> Vector:
        on_rows = np.append(end.multipliers["constraints"], end.multipliers["rows"])
        return self._weights @ self._model.gradients(end.v) + on_rows @ self._matrix

    def _posed(self, is_free: np.ndarray) -> tuple[Any, Any, Any]:
        """A solver, and for it the Hessian's upper triangle and the rows."""
        assert self._model.hessian_structure is not None
        rows, columns = self._model.hessian_structure
        used = np.flatnonzero(is_free[rows] & is_free[columns] & (self._entries != 0))
        places, size = np.cumsum(is_free) - 1, int(is_free.sum())
        at, matrix = (places[columns[used]], places[rows[used]]), self._matrix[:, is_free]
        height = len(self._lower)
        if size + height > _SMALL and (len(used) < _DENSE * size**2 or height > size):
            hessian = sparse.csc_matrix((self._entries[used], at), (size, size))
            return piqp.SparseSolver(), hessian, matrix
        dense = np.zeros((size, size), order="F")
        dense[at] = self._entries[used]
        return piqp.DenseSolver(), dense, matrix.toarray()
