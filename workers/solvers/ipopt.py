"""Ipopt, the back end that takes every problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.problems.base import Traits
from paretoq.workers.models.base import Model, Structure, with_dense_rows
from paretoq.workers.solvers.local.backend import LocalBackend
from paretoq.workers.solvers.options import ipopt_options
from paretoq.workers.solvers.program import Controls, Iterate, Program, combine

SMALL = 50
"""With fewer variables, Ipopt solves a quadratic program as fast as PIQP does."""

_FAR = 1e15
"""Iterates beyond this size diverge, unless the model has bounds out there."""

_BEYOND = 10  # so many times the greatest bound

_OPTIONS: dict[str, Any] = {
    "option_file_name": "",  # else an ipopt.opt in the working directory overrides everything
    "sb": "yes",
    "print_level": 0,
    "tol": 1e-8,
    "max_iter": 1000,
    "mu_strategy": "adaptive",
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-6,
    "bound_relax_factor": 0.0,  # a model is never evaluated outside its variables' bounds
    "check_derivatives_for_naninf": "yes",  # an infinite entry crashes the linear solver
}
_WARM_OPTIONS: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-4,
    "warm_start_bound_frac": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_slack_bound_frac": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "max_iter": 200,
}
_WARY_OPTIONS: dict[str, Any] = {"theta_max_fact": 0.02}
_RELAXATION = 1e-10  # gives inequalities that pin a point an interior
_WITHIN_FLOOR = 1e2  # but stays a hundredth of what a feasible point may miss them by

_CONVERGED = {0, 1, 3, 6}  # 3 is a tiny step; every answer is checked anyway
_CAUSES = {
    2: "it converged to an infeasible point",
    4: "the iterates diverged",
    5: "it was stopped",
    -1: "it reached max_iter",
    -2: "its restoration phase failed",
    -3: "it could not compute a step",
    -4: "it ran out of time",
    -5: "it ran out of time",
    -12: "an option is invalid",
    -13: "a function or a derivative is not a finite number",
    -102: "it ran out of memory",
}


class Ipopt(LocalBackend):
    SUITS = "smooth problems of any form"

    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        return not traits.dose_volume

    def reason(self, traits: Traits) -> str:
        if traits.discrete:
            return "all variables are integers, so it only evaluates each combination"
        is_quadratic = traits.quadratic_program and not traits.linear_program
        if is_quadratic and traits.convex and traits.variables < SMALL:
            return f"it is as fast as piqp on a quadratic program of under {SMALL} variables"
        kind = "global optima of convex" if traits.convex else "local optima of smooth"
        return f"it finds {kind} problems" + ", once their integers are fixed" * traits.integers

    def minimize(
        self, model: Model, program: Program, start: Iterate, controls: Controls
    ) -> Iterate:
        from paretoq.workers.solvers import epigraph

        if epigraph.is_needed(model):
            return epigraph.minimize(model, program, start, controls)
        return minimize(model, program, start, controls)


def minimize(model: Model, program: Program, start: Iterate, controls: Controls) -> Iterate:
    """Warm if the start has multipliers. A second call needs a new problem: see `_Callbacks`."""
    import cyipopt

    if len(model.constraint_lower) and not len(model.jacobian_structure[0]) + len(program.limits):
        return Iterate(start.v, {}, "failed", "no constraint depends on a variable")
    size, stepped = len(model.lower), program.steps is not None
    callbacks = (_Callbacks if model.hessian_structure is None else _ExactCallbacks)(
        model, program, controls, start
    )
    lower, upper = _relaxed(model)
    problem = cyipopt.Problem(
        n=size + stepped,
        m=len(lower) + len(program.limits),
        problem_obj=callbacks,
        lb=np.append(model.lower, [-np.inf] * stepped),
        ub=np.append(model.upper, [np.inf] * stepped),
        cl=np.append(lower, np.full(len(program.limits), -np.inf)),
        cu=np.append(upper, program.limits),
    )
    options = _OPTIONS | (_WARM_OPTIONS if start.multipliers else {})
    options |= _WARY_OPTIONS if start.is_wary else {}
    options["diverging_iterates_tol"] = _horizon(model)
    options |= {**model.solver_options, **ipopt_options(controls.options)}
    if model.hessian_structure is None:
        options["hessian_approximation"] = "limited-memory"
    for name, value in options.items():
        problem.add_option(name, value)

    step = [program.step(program.frame.to_y(model.objectives(start.v)))] if stepped else []
    warm = {}
    if known := start.multipliers:
        warm = {
            "lagrange": np.append(known["constraints"], known["rows"]),
            "zl": np.append(known["lower"], [0.0] * stepped),
            "zu": np.append(known["upper"], [0.0] * stepped),
        }
    point, info = problem.solve(np.append(start.v, step), **warm)
    multipliers = {
        "lower": info["mult_x_L"][:size],
        "upper": info["mult_x_U"][:size],
        "constraints": info["mult_g"][: len(lower)],
        "rows": info["mult_g"][len(lower) :],
    }
    v, status = np.clip(point[:size], model.lower, model.upper), info["status"]
    if status in _CONVERGED:
        return Iterate(v, multipliers, "optimal")
    message = f"Ipopt ended with status {status}: {_CAUSES.get(status, 'an internal error')}"
    return Iterate(v, multipliers, "stopped" if status == 5 else "failed", message)


def _horizon(model: Model) -> float:
    ends = (model.lower, model.upper, model.constraint_lower, model.constraint_upper)
    sizes = np.abs(np.concatenate(ends))
    return max(_FAR, _BEYOND * float(sizes.max(where=np.isfinite(sizes), initial=0.0)))


def _relaxed(model: Model) -> tuple[Vector, Vector]:
    """The constraints' bounds. Equations become narrow ranges if there are too many for Ipopt.

    It refuses more equations than variables, and with as many it ignores the objective, even where
    some are redundant and leave room to optimize.
    """
    lower, upper = model.constraint_lower, model.constraint_upper
    crowded = np.sum(lower == upper) >= np.sum(model.lower < model.upper)
    room = np.where((lower < upper) | crowded, _RELAXATION, 0.0)
    size = np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0))
    size = np.maximum(np.minimum(1, _WITHIN_FLOOR * model.floors), size)
    return lower - room * size[0], upper + room * size[1]


class _Callbacks:
    """A program over (v, t) as cyipopt wants it. It keeps an exception, so it serves one solve."""

    def __init__(self, model: Model, program: Program, controls: Controls, start: Iterate) -> None:
        self._model, self._program, self._controls = model, program, controls
        self._is_stuck, self._v = start.is_stuck, start.v
        self._size = len(model.lower)
        self._cost = program.cost / program.frame.scale
        self._rows = program.rows / program.frame.scale
        self._steps = np.empty((len(program.limits), 0))
        if program.steps is not None:
            self._steps = program.steps[:, None]
        self._has_cost, self._used = bool(self._cost.any()), self._rows.any(axis=0)
        self._used_rows = self._rows[:, self._used]  # other gradients may be infinite
        self._gradient = np.append(np.zeros(self._size), np.ones(self._steps.shape[1]))
        self._block = np.hstack([np.zeros((len(self._rows), self._size)), -self._steps])

    def objective(self, point: Vector) -> float:
        step = point[-1] if len(point) > self._size else 0.0
        return self._program.cost @ self._y(point) + step if self._has_cost else step

    def gradient(self, point: Vector) -> Vector:
        self._v = point[: self._size].copy()
        if self._has_cost:
            gradients = self._model.gradients(point[: self._size])
            self._gradient[: self._size] = combine(self._cost, gradients)
        return self._gradient

    def constraints(self, point: Vector) -> Vector:
        if not len(self._rows):
            return self._model.constraints(point[: self._size])
        rows = self._program.rows @ self._y(point) - self._steps @ point[self._size :]
        if not len(self._model.constraint_lower):
            return rows
        return np.concatenate([self._model.constraints(point[: self._size]), rows])

    def jacobianstructure(self) -> Structure:
        return with_dense_rows(self._model, self._block.shape)

    def jacobian(self, point: Vector) -> Vector:
        v = point[: self._size]
        if not len(self._rows):
            return self._model.jacobian(v)
        self._block[:, : self._size] = self._used_rows @ self._model.gradients(v)[self._used]
        if not len(self._model.constraint_lower):
            return self._block.ravel()
        return np.concatenate([self._model.jacobian(v), self._block.ravel()])

    def intermediate(self, _: int, iteration: int, *__: float) -> bool:
        if self._is_stuck is not None and self._is_stuck(iteration, self._v):
            return False
        return not self._controls.should_stop()

    def _y(self, point: Vector) -> Vector:
        return self._program.frame.to_y(self._model.objectives(point[: self._size]))


class _ExactCallbacks(_Callbacks):
    def hessianstructure(self) -> Structure | None:
        return self._model.hessian_structure

    def hessian(self, point: Vector, multipliers: Vector, factor: float) -> Vector:
        first = len(self._model.constraint_lower)
        weights = factor * self._cost + multipliers[first:] @ self._rows
        return self._model.hessian(point[: self._size], weights, multipliers[:first])
