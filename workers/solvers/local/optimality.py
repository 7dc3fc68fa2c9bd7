"""Checking a solver's answer from the model alone: stationarity, the duality gap, isolation."""

from dataclasses import dataclass

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Matrix, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import misses
from paretoq.workers.solvers.local.barrier import Barrier
from paretoq.workers.solvers.local.descent import Lagrangian, search_beyond
from paretoq.workers.solvers.program import Iterate, Program

DISTINCT = 1e-3
"""Optimal values further apart belong to different local minima."""

_WIDE_GAP = 100 * RESOLUTION
_MAX_RESIDUAL = 1e-4  # of the optimality conditions, relative to the gradient's terms
_NEGLIGIBLE = RESOLUTION / 100
_UNCURVED = 1e-3  # with less of its stiffness from curvature, a direction runs along a face
_ON_FACE = 1e4  # there, sensitivity is the squared length over μ, and even a short face counts


@dataclass(frozen=True, eq=False)
class Optimum:
    """A feasible point that meets the optimality conditions. All values are in y."""

    iterate: Iterate
    f: Vector
    value: float
    bound: float
    """A lower bound on the program's value, if the problem is convex and nothing lies `beyond`."""
    normal: Vector
    offset: float
    violation_gain: float
    """What the point gains by the little that it misses constraints by."""
    beyond: Vector | None = None
    """A far point that is better. Then the solver has stopped on a slope too gentle for it."""

    @property
    def error(self) -> float:
        """Above 1 if its gap is wide, or it gains much by missing constraints."""
        return max(self.violation_gain / RESOLUTION, (self.value - self.bound) / _WIDE_GAP)


def certify(
    model: Model, program: Program, iterate: Iterate, convex: bool, units: Vector | None = None
) -> Optimum | None:
    """The optimum that an iterate stands for, or None if it is infeasible or not stationary.

    For a convex problem the Lagrangian at v bounds normal·y from below, up to what it can still
    fall. Within the bounds that is at most the residual times the room. Where the room is large,
    `search_beyond` finds out how far it does fall. `units` are the solver's, if it had finer ones.
    """
    f = program.feasible_f(model, iterate.v)
    if f is None:
        return None
    lagrangian = Lagrangian(model, program, iterate, units)
    on_rows, normal, slopes = lagrangian.on_rows, lagrangian.normal, np.abs(lagrangian.gradient)
    losses = slopes * np.minimum(lagrangian.room, lagrangian.radius)
    loss, beyond = losses.sum(), None
    if not np.isfinite(loss):
        return None
    if (most := slopes[slopes > 0] @ lagrangian.room[slopes > 0]) <= loss + _NEGLIGIBLE:
        loss = most
    else:
        loss, beyond = search_beyond(lagrangian, loss, convex)
    size = (lagrangian.magnitudes * lagrangian.radius).max(initial=1.0)
    if min(loss, losses.max(initial=0.0)) > _MAX_RESIDUAL * size:
        return None

    y = program.frame.to_y(f)
    violation_gain = float(np.abs(lagrangian.on_constraints) @ misses(model, iterate.v)[0])
    offset = min(lagrangian.value - loss, normal @ y - max(violation_gain, lagrangian.rounding))
    bound = offset - on_rows @ program.limits
    if program.steps is not None:
        if not on_rows @ program.steps > 0:
            return None
        bound /= on_rows @ program.steps
    value = program.value(y)
    bound, offset = min(float(bound), value), float(offset)
    return Optimum(iterate, f, value, bound, normal, offset, violation_gain, beyond)


def sensitivity(
    model: Model, program: Program, optimum: Optimum, rows: Matrix | None = None
) -> Vector | None:
    """−∂yᵢ/∂normalᵢ for each objective, from the barrier problem's Hessian K: ∇yᵢ·K⁻¹∇yᵢ.

    It is moderate at an isolated minimizer, which is efficient, and huge on a flat face. With
    `rows`, the same for each entry of rows·y.
    """
    iterate, scale = optimum.iterate, program.frame.scale
    if iterate.sensitivity is not None:
        return iterate.sensitivity()
    if not len(iterate.v):
        return np.zeros(len(scale if rows is None else rows))
    model = model.smooth_at(iterate.multipliers)
    gradients = model.gradients(iterate.v) / scale[:, None]
    if rows is not None:
        gradients = rows @ gradients
    barrier = Barrier(model, iterate, optimum.normal / scale)
    if (moves := barrier.solve(gradients)) is None:
        return None
    answer = np.abs(np.einsum("ij,ij->i", gradients, moves))
    answer[np.abs(barrier.curvature(moves)) < _UNCURVED * answer] *= _ON_FACE
    return answer if np.isfinite(answer).all() else None
