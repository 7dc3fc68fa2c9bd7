"""An attempt with CVXPY: the program, its cut, and a second stage if an objective had no weight."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from paretoq.core.subproblem import (
    FEASIBILITY,
    RESOLUTION,
    Job,
    Lexicographic,
    Mixture,
    Outcome,
    Solution,
    Vector,
)
from paretoq.workers.models.conic import ConicModel
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.cvxpy.posed import Ending, Posed
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.program import Program, unit_frame

_NEGLECTED = 1e-6  # an objective with less of the weight may not have been minimized
_ROOM = RESOLUTION / 10  # for the second stage, which an interior-point solver needs
_REACHES, _NEARBY = (1e2, 1e5), 1e-2  # in the sizes of x
_NOISE = 1e-8  # of x, relative to its largest entry


def solve(model: ConicModel, job: Job, budget: Budget) -> Outcome:
    asked = job.subproblem
    if isinstance(asked.scalarization, Mixture):
        assert job.start is not None
        if (v := _feasible(model, model.lift(job.start.x))) is None:
            return Outcome("failed", message="the mixed solution is not feasible")
        return Outcome("solved", model.objectives(v), solution=Solution(model.variables(v)))
    program = Program.of(asked.scalarization, asked.frame or unit_frame(len(model.sums)))
    if (program.rows < 0).any() or (program.cost < 0).any():
        return Outcome("failed", message="a cone that rewards a worse objective is not convex")
    if not budget.take_solve():
        return Outcome("failed", message="no solve was left for it")
    ending = _solve(model, program, job, budget)
    if budget.cancelled():
        return Outcome("cancelled")
    if ending.v is None:
        return _without_point(model, program, ending.status, job, budget)
    if (v := _point(model, program, ending)) is None:
        return Outcome("failed", message="the solver's answer misses a constraint, or is undefined")
    if ending.bound == -np.inf:
        return Outcome("failed", message="the search ended before it had a bound")
    normal, offset = _cut(model, program, ending)
    is_weak = normal is None or normal.min() < _NEGLECTED * normal.sum()
    wants_more = is_weak or isinstance(asked.scalarization, Lexicographic)
    if wants_more and asked.polish and asked.frame is not None and budget.take_solve():
        v = _second_stage(model, program, v, job, budget)
    f = model.objectives(v)
    y = program.frame.to_y(f)
    return Outcome(
        "solved",
        f,
        normal=None if normal is None else normal / program.frame.scale,
        gap=0.0 if normal is None else max(float(normal @ y) - offset, 0.0),
        bound=min(ending.bound, program.value(y)),
        variation=_variation(model, v, f) if asked.sets_scale else None,
        at_start=None if asked.frame else np.full(len(f), np.inf),
        solution=Solution(model.variables(v)),
        is_stopped=ending.is_stopped,
    )


def _solve(model: ConicModel, program: Program, job: Job, budget: Budget) -> Ending:
    kind = len(program.limits), program.steps is not None
    if (posed := model.solver_state.get(key := (*kind, model.worst.tobytes()))) is None:
        posed = model.solver_state[key] = Posed(model, *kind)
    return posed.solve(program, model.sums, job.attempt, budget)


def _without_point(
    model: ConicModel, program: Program, status: str, job: Job, budget: Budget
) -> Outcome:
    """A verdict counts only if a solve without any cost agrees with it."""
    if status in (cp.INFEASIBLE, cp.UNBOUNDED, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        rows, limits = program.rows[program.hard], program.limits[program.hard]
        bare = _solve(model, Program(program.frame, 0 * program.cost, rows, limits), job, budget)
        if bare.status == cp.INFEASIBLE and status != cp.UNBOUNDED:
            return Outcome("infeasible", message="CVXPY's solver has a certificate of that")
        if bare.v is not None and _keeps_falling(model, program, bare.v, job, budget):
            return Outcome("unbounded", message="feasible points have ever lower values")
    return Outcome("failed", message=f"CVXPY ended with: {status}")


def _keeps_falling(
    model: ConicModel, program: Program, v: Vector, job: Job, budget: Budget
) -> bool:
    """Whether the optimum within a wide box lies on it, and so it does within a far wider one."""
    values = []
    for reach in np.abs(v).max(initial=1.0) * np.array(_REACHES):
        posed = Posed(model, len(program.limits), program.steps is not None, reach)
        found = posed.solve(program, model.sums, job.attempt, budget).v
        if found is None or np.abs(found).max() < reach / 2:
            return False
        values.append(program.value(program.frame.to_y(model.objectives(found))))
    return bool(values[1] < values[0] - RESOLUTION * abs(values[0]))


def _variation(model: ConicModel, v: Vector, f: Vector) -> Vector:
    """How much each objective changes nearby; where it is undefined all round, its size."""
    step = _NEARBY * np.abs(v).clip(1)
    near = [model.objectives(v + way * step) for way in (1, -1, (-1) ** np.arange(len(v)))]
    changes = np.where(np.isfinite(near), np.abs(near - f), 0.0).max(axis=0)
    return np.where(changes > 0, changes, np.abs(f))


def _feasible(model: ConicModel, v: Vector) -> Vector | None:
    """An entry that should be 0 may be just below, where a root or an entropy is undefined."""
    v = np.where(model.is_integer, np.rint(v), v)
    for near in (v, np.where(np.abs(v) < _NOISE * np.abs(v).max(initial=1.0), np.abs(v), v)):
        if np.isfinite(model.objectives(near)).all() and model.constraints(near)[0] <= FEASIBILITY:
            return near
    return None


def _point(model: ConicModel, program: Program, ending: Ending) -> Vector | None:
    if ending.v is None or (v := _feasible(model, ending.v)) is None:
        return None
    return (
        v
        if (program.slack(program.frame.to_y(model.objectives(v))) >= -FEASIBILITY).all()
        else None
    )


def _cut(model: ConicModel, program: Program, ending: Ending) -> tuple[Vector | None, float]:
    """With the rows' duals λ, no y has (cost + λ·rows)·y below the bound plus λ·limits."""
    if not len(program.limits):
        return program.cost, ending.bound
    if ending.on_rows is None or model.is_integer.any():
        return None, -np.inf
    on_rows = np.ravel(ending.on_rows).clip(0)
    return program.cost + on_rows @ program.rows, ending.bound + float(on_rows @ program.limits)


def _second_stage(model: ConicModel, first: Program, v: Vector, job: Job, budget: Budget) -> Vector:
    y = first.frame.to_y(model.objectives(v))
    rows, limits = np.eye(len(y)), y + _ROOM
    if first.steps is None:  # all optima, of which this one need not be dominated by the best
        rows = np.vstack([first.cost, first.rows])
        limits = np.append(first.cost @ y + _ROOM, np.maximum(first.limits, first.rows @ y))
    cost = second_stage.cost(job.subproblem.scalarization, first)
    second = replace(first, cost=cost, rows=rows, limits=limits, steps=None)
    better = _point(model, second, _solve(model, second, job, budget))
    is_better = better is not None and second.value(
        first.frame.to_y(model.objectives(better))
    ) < second.value(y)
    return better if better is not None and is_better else v
