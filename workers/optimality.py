"""Checking a solver's answer from the model alone: feasibility, the duality gap, isolation."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from paretoq.subproblem import FEASIBILITY, Matrix, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.program import Iterate, Program

_MAX_RESIDUAL = 1e-4  # of the optimality conditions, relative to the gradient's terms
_STIFF = 1e12  # the barrier's curvature across an equality or a bound that is hit exactly
_SOFT = 1e-12  # keeps the barrier's Hessian regular along directions that nothing depends on
_DENSE_SIZE = 200


@dataclass(frozen=True, eq=False)
class Optimum:
    """A feasible point that meets the optimality conditions. All values are in y."""

    iterate: Iterate
    f: Vector
    value: float
    bound: float
    """A lower bound on the program's value, if the problem is convex."""
    normal: Vector
    offset: float


def violation(model: Model, v: Vector) -> float:
    """The largest violation of the model's constraints, relative to max(1, |bound|)."""
    values = model.constraints(v)
    nearest = np.clip(values, model.constraint_lower, model.constraint_upper)
    worst = (np.abs(values - nearest) / np.maximum(1, np.abs(nearest))).max(initial=0.0)
    return float(worst) if np.isfinite(worst) else np.inf


def tightened(model: Model, v: Vector) -> Vector:
    """v with its auxiliaries tight, where the model's values are the true ones."""
    return model.lift(model.variables(v))


def feasible_f(model: Model, program: Program, v: Vector) -> Vector | None:
    """The true f at v, if v is feasible for the model and the program."""
    v = tightened(model, v)
    f = np.array(model.objectives(v))
    if not np.isfinite(f).all() or violation(model, v) > FEASIBILITY:
        return None
    return f if np.all(program.slack(program.frame.to_y(f)) >= -FEASIBILITY) else None


def certify(model: Model, program: Program, iterate: Iterate) -> Optimum | None:
    """The optimum that an iterate stands for, or None if it is infeasible or not stationary.

    For a convex problem the Lagrangian at v bounds normal·y from below, up to the stationarity
    residual times the distance to the true minimizer, which is taken as at most max(1, |v|).
    """
    v, multipliers = iterate.v, iterate.multipliers
    f = feasible_f(model, program, v)
    if f is None:
        return None
    model = model.smooth_at(multipliers)
    on_rows = np.maximum(multipliers["rows"], 0.0)
    normal = program.cost + on_rows @ program.rows
    used = normal != 0
    terms = (normal / program.frame.scale)[used, None] * model.gradients(v)[used]

    on_constraints = multipliers["constraints"]
    bounds = np.where(on_constraints > 0, model.constraint_upper, model.constraint_lower)
    binding = np.isfinite(bounds)
    on_constraints = np.where(binding, on_constraints, 0.0)
    rows, columns = model.jacobian_structure
    pull = np.bincount(columns, on_constraints[rows] * model.jacobian(v), len(v))
    gradient = terms.sum(axis=0) + pull

    # What the Lagrangian's tangent can lose within the bounds and the radius.
    room = np.where(gradient > 0, v - model.lower, model.upper - v)
    radius = np.maximum(1, np.abs(v))
    losses = np.abs(gradient) * np.minimum(room, radius)
    magnitudes = (np.abs(terms).sum(axis=0) + np.abs(pull)) * radius
    if not losses.max(initial=0.0) <= _MAX_RESIDUAL * magnitudes.max(initial=1.0):
        return None
    complementarity = on_constraints[binding] @ (bounds - model.constraints(v))[binding]
    offset = normal @ program.frame.to_y(model.objectives(v)) - complementarity - losses.sum()

    y = program.frame.to_y(f)
    offset = min(offset, normal @ y)
    bound = offset - on_rows @ program.limits
    if program.steps is not None:
        if not on_rows @ program.steps > 0:
            return None
        bound /= on_rows @ program.steps
    value = program.value(y)
    return Optimum(iterate, f, value, min(float(bound), value), normal, float(offset))


def give(
    model: Model, program: Program, optimum: Optimum, rows: Matrix | None = None
) -> Vector | None:
    """−∂yᵢ/∂normalᵢ for each objective, from the barrier problem's Hessian K: ∇yᵢ·K⁻¹∇yᵢ.

    It is moderate at an isolated minimizer, which is efficient, and huge on a flat face. With
    `rows`, the same for each entry of rows·y.
    """
    if optimum.iterate.give is not None:
        return optimum.iterate.give()
    v, multipliers = optimum.iterate.v, optimum.iterate.multipliers
    model = model.smooth_at(multipliers)
    size, scale = len(v), program.frame.scale
    if not size:
        return np.zeros(len(scale if rows is None else rows))
    if model.hessian_structure is None:
        return None
    values = model.constraints(v)
    slack = np.minimum(values - model.constraint_lower, model.constraint_upper - values)
    stiffness = _stiffness(np.abs(multipliers["constraints"]), slack)
    stiffness[model.constraint_lower == model.constraint_upper] = _STIFF
    diagonal = _SOFT / np.maximum(1, v**2) + np.where(model.lower == model.upper, _STIFF, 0.0)
    diagonal += _stiffness(multipliers["lower"], v - model.lower)
    diagonal += _stiffness(multipliers["upper"], model.upper - v)
    gradients = model.gradients(v) / scale[:, None]
    if rows is not None:
        gradients = rows @ gradients
    hessian = model.hessian(v, optimum.normal / scale, multipliers["constraints"])
    if not (np.isfinite(gradients).all() and np.isfinite(hessian).all()):
        return None
    try:
        moves = _solve_barrier(model, hessian, diagonal, model.jacobian(v), stiffness, gradients.T)
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None
    answer = np.abs(np.einsum("ij,ji->i", gradients, moves))
    return answer if np.isfinite(answer).all() else None


def _stiffness(multipliers: Vector, slack: Vector) -> Vector:
    return multipliers / np.maximum(slack, np.maximum(multipliers, _SOFT) / _STIFF)


def _solve_barrier(
    model: Model,
    hessian: Vector,
    diagonal: Vector,
    jacobian: Vector,
    stiffness: Vector,
    rhs: Vector,
) -> np.ndarray:
    """Solve (H + diag + Jᵀ·stiffness·J)·x = rhs, in the augmented form that keeps J sparse."""
    assert model.hessian_structure is not None
    size, count = len(diagonal), len(stiffness)
    rows, columns = model.hessian_structure
    jacobian_rows, jacobian_columns = model.jacobian_structure
    softness = -1 / np.maximum(stiffness, _SOFT)
    total = size + count
    lower = sparse.coo_array(
        (
            np.concatenate([np.where(rows == columns, hessian / 2, hessian), jacobian]),
            (np.append(rows, size + jacobian_rows), np.append(columns, jacobian_columns)),
        ),
        shape=(total, total),
    )
    padded = np.vstack([rhs, np.zeros((count, rhs.shape[1]))])
    if total <= _DENSE_SIZE or lower.nnz > total**2 / 10:
        dense = lower.toarray()
        dense = dense + dense.T + np.diag(np.append(diagonal, softness))
        factors, pivots, singular = scipy.linalg.lapack.dgetrf(dense, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError
        return scipy.linalg.lu_solve((factors, pivots), padded)[:size]
    matrix = lower + lower.T + sparse.diags_array(np.append(diagonal, softness))
    return splu(sparse.csc_array(matrix), permc_spec="COLAMD").solve(padded)[:size]
