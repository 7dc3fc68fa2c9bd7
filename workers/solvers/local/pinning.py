"""Solving a non-convex program whose optimum lies at a cusp, where it has no derivative.

The variables at the cusp are pinned there, and the others solved for. The answer is a local
optimum if the Lagrangian rises to both sides of each pin. Any other pin is released.
"""

from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, RESOLUTION, Matrix, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.derived import Derived
from paretoq.workers.models.feasibility import tightened, violation
from paretoq.workers.solvers.local.cusps import NEAR, Cusps, falls_to_cusp, inward, sizes
from paretoq.workers.solvers.local.wandering import Steadied
from paretoq.workers.solvers.program import Iterate, Minimize, Program

_ROUNDS = 8
_LONG = 25  # iterations, after which cusps are sought, and again after twice as many
_PRECEDENTS = 3  # restarts that must have converged, before a far longer one is given up
_LONGER = 3  # times their median length, or `_LONG`
_DWELLING = 2  # iterations near a cusp that an earlier solve has found
_STEP = 1e-4  # of a variable's size: the step to each side of a pin
_FALL = RESOLUTION / 10


class Pinned(Derived):
    """With some variables fixed as in v, and without the constraints on those alone."""

    def __init__(self, model: Model, v: Vector, pins: np.ndarray) -> None:
        super().__init__(model)
        self._pins, self.floors = pins, model.floors
        self.lower, self.upper = np.where(pins, v, model.lower), np.where(pins, v, model.upper)
        self.start = np.where(pins, v, model.start)
        rows, columns = model.jacobian_structure
        self.is_dropped = np.bincount(rows, ~pins[columns], len(model.constraint_lower)) == 0
        self.constraint_lower = np.where(self.is_dropped, -np.inf, model.constraint_lower)
        self.constraint_upper = np.where(self.is_dropped, np.inf, model.constraint_upper)

    def gradients(self, v: Vector) -> Matrix:
        return np.where(self._pins, 0.0, super().gradients(v))

    def jacobian(self, v: Vector) -> Vector:
        return np.where(self._pins[self.jacobian_structure[1]], 0.0, super().jacobian(v))

    def hessian(self, v: Vector, weights: Vector, multipliers: Vector) -> Vector:
        assert self.hessian_structure is not None
        rows, columns = self.hessian_structure
        hessian = super().hessian(v, weights, multipliers)
        return np.where(self._pins[rows] | self._pins[columns], 0.0, hessian)


class Pinning:
    """Solves of one program. Each begins as usual, and is broken off if it dwells at a cusp."""

    def __init__(self, model: Model, program: Program, minimize: Minimize) -> None:
        self._model, self._program, self._minimize = model, program, Steadied(minimize)
        self._cusps, self._free = Cusps(model, program), model.lower < model.upper
        self._is_restart = False
        self._lengths: list[int] = []
        """The iterations of the restarts that have converged."""
        self._found: tuple[Vector, np.ndarray] | None = None
        """The cusps for which the last solve was broken off."""

    def begin(self, start: Iterate, is_restart: bool = False) -> Iterate:
        """Among cusps a solver may wander for ever, so there a restart is soon given up."""
        self._free, self._is_restart = self._model.lower < self._model.upper, is_restart
        return self._run(self._model, start)

    def is_needed(self, end: Iterate) -> bool:
        """Whether this answer may have stopped short of a cusp."""
        if end.status != "optimal":
            return end.status != "stopped" or self._found is not None
        return falls_to_cusp(self._model, self._program, end.v, self._normal(end))

    def finish(self, start: Iterate, end: Iterate) -> tuple[Model, Iterate] | None:
        """An answer and the model that it solves, unless there is no cusp to pin."""
        was_broken_off = self._found is not None
        if (
            (answer := self._solve_pinned(end.v)) is None
            and was_broken_off
            and not self._is_restart
        ):
            return self._model, self._minimize(self._model, self._program, start)
        return answer

    def _solve_pinned(self, v: Vector) -> tuple[Model, Iterate] | None:
        pins, released = np.zeros((2, len(v)), bool)
        is_short = True
        for _ in range(_ROUNDS):
            if is_short:
                v, found = self._found or self._cusps.near(v, self._free)
                if not found.any():
                    return None
                pins = pins | found
            self._free = (self._model.lower < self._model.upper) & ~released & ~pins
            model = Pinned(self._model, v, pins | self._auxiliaries(v, pins))
            end = self._run(model, Iterate(v))
            v, is_short = end.v, end.status != "optimal"
            if is_short or falls_to_cusp(model, self._program, v, self._normal(end)):
                is_short = True
                continue
            if self._program.feasible_f(self._model, v) is None:
                return None
            if not (steps := self._ways_down(model, end, pins)).any():
                return model, end
            released, pins = released | (steps != 0), pins & (steps == 0)
            v = tightened(self._model, v + steps * NEAR / _STEP)
        return None

    def _run(self, model: Model, start: Iterate) -> Iterate:
        next_look, dwelling, length, patience = _LONG, 0, 0, self._patience()

        def is_stuck(iteration: int, v: Vector) -> bool:
            nonlocal next_look, dwelling, length
            length = iteration
            dwelling = dwelling + 1 if (self._cusps.known_near(v) & self._free).any() else 0
            if iteration >= next_look or dwelling == _DWELLING:
                next_look *= 1 + (iteration >= next_look)
                moved, found = self._cusps.near(v, self._free)
                self._found = (moved, found) if found.any() else None
            is_lost = iteration >= (2 * _LONG if self._cusps.are_known else patience)
            return (self._is_restart and is_lost) or self._found is not None

        self._found = None
        end = self._minimize(model, self._program, replace(start, is_stuck=is_stuck))
        self._lengths += [length] if self._is_restart and end.status == "optimal" else []
        return end

    def _patience(self) -> float:
        """On wavy objectives a solver may leap from valley to valley for hundreds of iterations."""
        is_known = len(self._lengths) >= _PRECEDENTS
        return _LONGER * max(_LONG, float(np.median(self._lengths))) if is_known else np.inf

    def _auxiliaries(self, v: Vector, pins: np.ndarray) -> np.ndarray:
        """Those that follow the pinned variables alone."""
        model, step = self._model, inward(self._model, v, NEAR)
        stays = np.abs(tightened(model, v + step * ~pins) - v) <= _FALL * np.abs(step)
        return stays & (np.abs(tightened(model, v + step * pins) - v) > _FALL * np.abs(step))

    def _ways_down(self, pinned: Pinned, end: Iterate, pins: np.ndarray) -> Vector:
        """For each pin, a step along which the Lagrangian falls, or 0."""
        model, program, v = self._model, self._program, tightened(self._model, end.v)
        weights = self._normal(end) / program.frame.scale
        on_constraints = np.where(pinned.is_dropped, 0.0, end.multipliers["constraints"])
        f, values = np.array(model.objectives(v)), np.array(model.constraints(v))
        is_alone = np.all(pinned.lower == pinned.upper)  # nothing could make up for a miss

        def fall(moved: Vector) -> float:
            after = model.constraints(moved)
            kept = np.clip(after, model.constraint_lower, model.constraint_upper) == after
            if not kept[pinned.is_dropped].all() and violation(model, moved) > FEASIBILITY:
                return 0.0
            if is_alone and program.feasible_f(model, moved) is None:
                return 0.0
            return weights @ (f - model.objectives(moved)) + on_constraints @ (values - after)

        steps, lengths = np.zeros(len(v)), _STEP * sizes(model, v)
        for index in np.flatnonzero(pins):
            for step in (lengths[index], -lengths[index]):
                moved = v.copy()
                moved[index] += step
                if fall(tightened(model, moved)) > _FALL:
                    steps[index] = step
        return steps

    def _normal(self, end: Iterate) -> Vector:
        return self._program.cost + np.maximum(end.multipliers["rows"], 0.0) @ self._program.rows
