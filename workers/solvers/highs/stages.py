"""An attempt with HiGHS: the program, and a second stage if its optimum may be weakly efficient."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Job, Lexicographic, Outcome, Solution, Vector
from paretoq.workers.models.linear.model import LinearModel
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.highs.found import Found, NoPoint
from paretoq.workers.solvers.highs.lp import Simplex
from paretoq.workers.solvers.highs.milp import BranchAndBound
from paretoq.workers.solvers.highs.posing import Scaled
from paretoq.workers.solvers.local import second_stage
from paretoq.workers.solvers.program import Program

_GAP = RESOLUTION / 10
_NEGLECTED = 1e-9  # an objective with less of the weight may not have been minimized
_LARGEST_SUM = 1e13  # of steps, in a cost that does both stages at once


def solve(model: LinearModel, job: Job, budget: Budget) -> Outcome:
    if not budget.take_solve():
        return Outcome("failed", message="no solve was left for it")
    if miss := model.constant_miss:
        return Outcome("infeasible", message=f"the constraints are missed by {miss:.3g} at best")
    has_integers = bool(model.form.is_integer.any())
    if model.solver_state is None:
        scaled = Scaled(model)
        model.solver_state = scaled, (BranchAndBound if has_integers else Simplex)(scaled)
    scaled, solver = model.solver_state
    frame = job.subproblem.frame or scaled.provisional_frame()
    program = Program.of(job.subproblem.scalarization, frame)
    try:
        stages: Any = _with_integers if has_integers else _without_integers
        found, is_efficient, multipliers = stages(solver, model, program, job, budget)
    except NoPoint as ending:
        return Outcome(ending.status, message=ending.message)
    return Outcome(
        "solved",
        found.f,
        normal=None if found.normal is None else found.normal / frame.scale,
        gap=found.gap,
        bound=found.bound,
        give=np.zeros(len(found.f)) if is_efficient and job.subproblem.frame is None else None,
        solution=Solution(model.variables(found.v), multipliers),
        is_stopped=found.is_stopped,
    )


def _wants_second_stage(job: Job) -> bool:
    """An anchor gets it at once, which spares solving its first stage again."""
    return job.subproblem.polish or job.subproblem.frame is None


def _without_integers(
    solver: Simplex, model: LinearModel, program: Program, job: Job, budget: Budget
) -> tuple[Found, bool, dict[str, Vector]]:
    if job.attempt > 1:
        solver.forget()
    vertex = solver.solve(program, budget.should_stop, is_far=job.subproblem.frame is None)
    asked = job.subproblem.scalarization
    has_cone = np.any(program.rows < 0) or np.any(np.count_nonzero(program.rows, axis=1) > 1)
    weights = vertex.on_rows if has_cone else vertex.normal
    assert weights is not None
    is_efficient = weights.min() > _NEGLECTED * weights.sum() and not isinstance(
        asked, Lexicographic
    )
    if not is_efficient and _wants_second_stage(job):
        is_efficient = solver.is_isolated(vertex)
        if not is_efficient and budget.take_solve():
            better = solver.on_face(
                program, vertex, second_stage.cost(asked, program), budget.should_stop
            )
            vertex, is_efficient = better or vertex, better is not None
    return vertex, is_efficient, {"constraints": vertex.multipliers}


def _with_integers(
    solver: BranchAndBound, model: LinearModel, program: Program, job: Job, budget: Budget
) -> tuple[Found, bool, dict[str, Vector]]:
    solver.vary(job.attempt)
    start = None if job.start is None else model.lift(job.start.x)
    is_efficient = bool(program.cost.min() > 0)
    wants_more = not is_efficient and _wants_second_stage(job)
    if wants_more and (found := _both_stages(solver, model, program, budget, start)):
        is_efficient = True
    else:
        found = solver.solve(program, budget, _resolution(model, program), start)
        found = replace(found, bound=_on_steps(model, program, found))
        is_known = start is not None and np.array_equal(found.f, model.objectives(start))
        is_known &= not job.subproblem.sets_scale
        if wants_more and not (found.is_stopped or is_known) and budget.take_solve():
            with suppress(NoPoint):
                found, is_efficient = _second_stage(solver, program, job, budget, found), True
    if not len(program.limits):
        found = replace(found, normal=program.cost, gap=found.value - found.bound)
    return found, is_efficient, {}


def _second_stage(
    solver: BranchAndBound, program: Program, job: Job, budget: Budget, first: Found
) -> Found:
    asked, y = job.subproblem.scalarization, program.frame.to_y(first.f)
    rows = np.eye(len(y))
    if program.steps is None:  # all optima, of which this one need not be dominated by the best
        rows = np.vstack([program.cost, program.rows])
    limits = rows @ y if program.steps is not None else np.append(program.cost @ y, program.limits)
    second = Program(program.frame, second_stage.cost(asked, program), rows, limits)
    better = solver.solve(second, budget, _GAP, first.v)
    value = program.value(program.frame.to_y(better.f))
    return replace(better, value=value, bound=min(first.bound, value), is_stopped=False)


def _step(model: LinearModel, program: Program) -> float:
    """Of the program's value, if that is one objective which has a step. Else 0."""
    if program.steps is not None or np.count_nonzero(program.cost) != 1:
        return 0.0
    return float(np.abs(program.cost) @ (model.steps / program.frame.scale))


def _resolution(model: LinearModel, program: Program) -> float:
    return _step(model, program) / 8 or _GAP


def _on_steps(model: LinearModel, program: Program, found: Found) -> float:
    """The bound, raised to the next value that can occur."""
    if not (step := _step(model, program)):
        return found.bound
    return found.value - step * max(np.floor((found.value - found.bound) / step + 1 / 8), 0.0)


def _both_stages(
    solver: BranchAndBound,
    model: LinearModel,
    program: Program,
    budget: Budget,
    start: Vector | None,
) -> Found | None:
    """In one solve, if all the others together can be made worth less than a step of the first."""
    if not (step := _step(model, program)) or not model.steps.all():
        return None
    form, others = model.form, program.cost == 0
    ends = form.costs.data * np.array([form.lower, form.upper])[:, form.costs.indices]
    owners = np.repeat(np.arange(len(others)), np.diff(form.costs.indptr))
    lengths = np.bincount(owners, np.ptp(ends, axis=0), len(others)) / model.steps
    weight = 2 * lengths[others].sum() + 2
    if not weight * lengths[~others].sum() < _LARGEST_SUM:
        return None
    highest = np.bincount(owners, ends.max(axis=0), len(others)) + form.constants
    ties = others * program.frame.scale / model.steps * (step / weight)
    found = solver.solve(
        replace(program, cost=program.cost + ties), budget, step / weight / 4, start
    )
    bound = found.bound - ties @ program.frame.to_y(highest)
    found = replace(found, value=program.value(program.frame.to_y(found.f)), bound=bound)
    return replace(found, bound=_on_steps(model, program, found))
