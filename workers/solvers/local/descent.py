"""How far the Lagrangian can still fall from a solver's answer, in whatever units.

A solver stops where the slope is gentle, which proves nothing unless curvature or a limit is near.
So the answer is left in the directions that nothing resists, at ever greater distances.
"""

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import misses, tightened
from paretoq.workers.solvers.local.barrier import Barrier
from paretoq.workers.solvers.program import Iterate, Program, combine

_DISTANCES = np.geomspace(1, 1e20, 11)  # in radii
_ROUNDING = 1e-12  # terms that cancel this well balance exactly
_UNBALANCED = 1e-6  # and with this share left over, they do not
_DRIFT = 1e-9  # the share of a step by which it may leave the constraints that it runs along
_NEGLIGIBLE = 1e-10  # a fall that is not worth another solve
_MARGIN = 4.0
_SHORT = 1e-2  # radii: a Newton step this short is trusted
_NEWTON_STEPS = 16.0  # the minimizer then lies within so many of them


class Lagrangian:
    """normal·y + multipliers·(constraints − their bounds) at an iterate, in the program's frame."""

    def __init__(
        self, model: Model, program: Program, iterate: Iterate, radius: Vector | None = None
    ) -> None:
        self.true_model, self.program, self.iterate = model, program, iterate
        self.model = model = model.smooth_at(iterate.multipliers)
        v, on_constraints = iterate.v, iterate.multipliers["constraints"]
        self.on_rows = np.maximum(iterate.multipliers["rows"], 0.0)
        self.normal = program.cost + self.on_rows @ program.rows
        self.weights = self.normal / program.frame.scale
        bounds = np.where(on_constraints > 0, model.constraint_upper, model.constraint_lower)
        binding = np.isfinite(bounds)
        self.on_constraints = np.where(binding, on_constraints, 0.0)
        self.complementarity = on_constraints[binding] @ (bounds - model.constraints(v))[binding]
        self.value = self.normal @ program.frame.to_y(model.objectives(v)) - self.complementarity

        gradients, self.jacobian = model.gradients(v), model.jacobian(v)
        self.gradient = self._gradient(gradients, self.jacobian)
        rows, columns = model.jacobian_structure
        pulls = np.abs(self.on_constraints[rows] * self.jacobian)
        self.magnitudes = combine(np.abs(self.weights), np.abs(gradients))
        """Per variable, the sizes of the terms that the gradient is the sum of."""
        self.magnitudes += np.bincount(columns, pulls, len(v))
        on_bounds = np.abs(on_constraints[binding] * bounds[binding]).sum()
        self.rounding = float(np.finfo(float).eps * (on_bounds + self.magnitudes @ np.abs(v)))
        self.room = np.where(self.gradient > 0, v - model.lower, model.upper - v)
        """How far each variable can go downhill."""
        self.radius = np.maximum(1, np.abs(v)) if radius is None else radius

    def gradient_at(self, v: Vector) -> Vector:
        return self._gradient(self.model.gradients(v), self.model.jacobian(v))

    def _gradient(self, gradients: np.ndarray, jacobian: Vector) -> Vector:
        rows, columns = self.model.jacobian_structure
        pull = np.bincount(columns, self.on_constraints[rows] * jacobian, gradients.shape[1])
        return combine(self.weights, gradients) + pull


def search_beyond(lagrangian: Lagrangian, loss: float, convex: bool) -> tuple[float, Vector | None]:
    """What the Lagrangian can lose in all, given its `loss` within the radius.

    If it falls much further than that, also a point at which it does.
    """
    is_open = lagrangian.room > lagrangian.radius
    share = np.abs(lagrangian.gradient) / np.maximum(lagrangian.magnitudes, np.finfo(float).tiny)
    if not np.any(is_open & (share > _ROUNDING)) and loss <= RESOLUTION / 10:
        return loss, None
    steps = _unresisted_steps(lagrangian, is_open & (share > _UNBALANCED))
    if convex and lagrangian.iterate.sensitivity is None:  # else the Hessian is costly
        newton, loss = _newton_steps(lagrangian, loss)
        steps += newton
    if not steps:
        return loss, None
    fall, point = max(map(_Search(lagrangian, convex).along, steps), key=lambda found: found[0])
    is_far = fall > max(_MARGIN * loss, _NEGLIGIBLE if convex else RESOLUTION)
    return loss + 2 * fall, point if is_far else None


def _unresisted_steps(lagrangian: Lagrangian, pushed: np.ndarray) -> list[Vector]:
    """A step of one radius in those of the pushed variables that are still pushed after it."""
    step = -np.sign(lagrangian.gradient) * lagrangian.radius * pushed
    if step.any():
        step[~(lagrangian.gradient_at(lagrangian.iterate.v + step) * step < 0)] = 0.0
    return [step] if step.any() else []


def _newton_steps(lagrangian: Lagrangian, loss: float) -> tuple[list[Vector], float]:
    """Newton's direction and its flattest part, each a radius long; and the loss, if it is less.

    A Newton step does not depend on units. If it is short, it bounds the loss better than the
    radius does, as for a variable that is known to nine digits.
    """
    model, iterate, radius = lagrangian.model, lagrangian.iterate, lagrangian.radius
    on_lower, on_upper = iterate.multipliers["lower"], iterate.multipliers["upper"]
    residual = np.where(model.lower < model.upper, lagrangian.gradient - on_lower + on_upper, 0.0)
    barrier = Barrier(model, iterate, lagrangian.weights)
    if (solved := barrier.solve(-residual[None])) is None or not solved.any():
        return [], loss
    length = np.abs(solved[0] / radius).max()
    steps = [solved[0] / length]
    if length >= _SHORT:
        if (flat := barrier.solve(steps[0][None] / radius**2)) is not None and flat.any():
            steps.append(flat[0] / np.abs(flat[0] / radius).max())
    else:
        slacks = np.append(iterate.v - model.lower, model.upper - iterate.v)
        on_bounds = np.append(on_lower, on_upper) @ np.where(np.isfinite(slacks), slacks, 0.0)
        near = _NEWTON_STEPS * np.abs(residual * solved[0]).sum() + abs(lagrangian.complementarity)
        if _MARGIN * (near + 2 * on_bounds) < loss:
            loss = near + 2 * on_bounds
            steps.append(_NEWTON_STEPS * solved[0])
    return steps, loss


class _Search:
    """Descends on an exact penalty function, which unlike the Lagrangian is bounded on a face."""

    def __init__(self, lagrangian: Lagrangian, convex: bool) -> None:
        self._lagrangian, self._convex, self._model = lagrangian, convex, lagrangian.true_model
        self._origin = lagrangian.iterate.v
        _, self._at_origin, self._noise = self._merit(self._origin)

    def along(self, step: Vector) -> tuple[float, Vector | None]:
        """The greatest fall on a ray, and where. It ends at the first rise, or at the bounds."""
        fall, best, last = 0.0, None, self._origin
        for distance in _DISTANCES:
            v = np.clip(self._origin + distance * step, self._model.lower, self._model.upper)
            if np.array_equal(v, last):
                break
            last = v
            v, merit, noise = self._merit(v)
            noise += self._noise
            if not self._at_origin - merit >= fall - noise:
                break
            if self._at_origin - merit - noise > fall + _NEGLIGIBLE * (fall > 0):
                fall, best = self._at_origin - merit - noise, v
        return fall, best

    def _merit(self, v: Vector) -> tuple[Vector, float, float]:
        """v with tight auxiliaries, the penalty function there, and its rounding error."""
        model, lagrangian, program = self._model, self._lagrangian, self._lagrangian.program
        v = tightened(model, v)
        f, step = model.objectives(v), np.abs(v - self._origin)
        y = np.clip(program.frame.to_y(f), -1e200, 1e200)
        if self._convex:  # the cut is to hold whatever the program's rows say
            merit = lagrangian.normal @ y
        else:
            excess = np.maximum(-program.slack(y), 0.0)
            merit = program.value(y) + 2 * lagrangian.on_rows @ excess + excess @ excess
        missed = misses(model, v)[0]
        if missed.any():
            rows, columns = model.jacobian_structure
            drift = np.bincount(rows, np.abs(lagrangian.jacobian) * step[columns], len(missed))
            merit += 2 * np.abs(lagrangian.on_constraints) @ missed
            merit += np.sum(np.maximum(missed - _DRIFT * drift, 0.0) ** 2)
        size = np.abs(lagrangian.weights) @ np.fmin(np.abs(f), 1e200)
        return v, merit, 4 * np.finfo(float).eps * size + _ROUNDING * (lagrangian.magnitudes @ step)
