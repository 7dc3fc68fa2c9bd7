"""One run of COBYQA on a program, in units in which its first trust region has the radius 1."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from paretoq.core.subproblem import FEASIBILITY, Frame, Matrix, Vector
from paretoq.workers.solvers.cobyqa.trials import Trial, Trials
from paretoq.workers.solvers.program import Program

_FINAL_RADIUS = 0.03
_FINAL_RADIUS_ON_EQUATIONS = 1e-6
_MARGIN = 0.005
"""Inequalities are drawn in by this share of their change over the first radius.

COBYQA nears a curved boundary from outside, where no point counts.
"""


class Descent:
    """u holds the free variables, and the program's t if it has one.

    The first 2n + 1 points, which COBYQA evaluates whatever the functions are, give all units.
    """

    def __init__(self, trials: Trials, start: Trial, radii: Vector) -> None:
        self._trials, self._start, self._steps = trials, start, radii * trials.widths
        model, free = trials.model, trials.free
        self._ends = [(side - start.v)[free] / self._steps for side in (model.lower, model.upper)]
        self._lower, self._upper = model.constraint_lower, model.constraint_upper
        self._radius = radii.max()

    def run(self, program: Program, has_frame: bool) -> None:
        """Raises Spent."""
        has_step = program.steps is not None
        bounds = Bounds(
            *(
                np.append(e, [side] * has_step)
                for e, side in zip(self._ends, (-np.inf, np.inf), strict=True)
            )
        )
        first = self._survey(bounds)
        f, values = np.array([t.f for t in first]), np.array([t.constraints for t in first])
        self._worst = Trial(self._start.v, f.max(axis=0) + np.ptp(f, axis=0), self._far(values))
        self._units = _spread(values)
        if not has_frame:
            program = replace(program, frame=Frame(f[0], _spread(f)))
        self._program, y = program, program.frame.to_y(f)
        self._unit = float(_spread(np.column_stack([list(map(program.value, y)), y])).max())
        self._note_slopes(first, y)
        self._first_step = program.step(y[0])
        self._allow_for_equations()
        count = len(self._conditions(np.zeros(len(bounds.lb))))
        lower = np.where(np.arange(count) < self._is_equation.sum(), 0.0, -np.inf)
        final = _FINAL_RADIUS_ON_EQUATIONS if self._is_equation.any() else _FINAL_RADIUS
        minimize(
            self._cost,
            np.zeros(len(bounds.lb)),
            method="COBYQA",
            bounds=bounds,
            constraints=[NonlinearConstraint(self._conditions, lower, 0.0)] * bool(count),
            options={"final_tr_radius": final, "feasibility_tol": 1e-7},
        )

    @property
    def _is_equation(self) -> np.ndarray:
        return self._lower == self._upper

    def _survey(self, bounds: Bounds) -> list[Trial]:
        """The start, and the defined ones among COBYQA's first points."""
        seen = [self._start]

        def note(u: Vector) -> float:
            seen.append(self._trial(u))
            return 0.0

        size = len(bounds.lb)
        with suppress(np.linalg.LinAlgError):
            minimize(
                note,
                np.zeros(size),
                method="COBYQA",
                bounds=bounds,
                options={"maxfev": 2 * size + 1},
            )
        return [trial for trial in seen if trial.is_defined]

    def _note_slopes(self, first: list[Trial], y: Matrix) -> None:
        """Each of the first points differs from the start in one variable."""
        trials = self._trials
        shifts = np.abs([(t.v - self._start.v)[trials.free] for t in first]) / trials.widths
        changes = np.abs(y - y[0]).max(axis=1, keepdims=True)
        slopes = np.ma.masked_invalid(np.where(shifts > 1e-12, changes, np.nan) / shifts)
        trials.slopes = np.ma.median(slopes, axis=0).filled(slopes.filled(0.0).max())

    def _far(self, values: Matrix) -> Vector:
        """Constraints that count for an undefined point. A huge value would spoil the models."""
        return values[
            np.abs(values - np.clip(values, self._lower, self._upper)).argmax(axis=0),
            np.arange(values.shape[1]),
        ]

    def _allow_for_equations(self) -> None:
        """No point meets one exactly."""
        sizes = np.maximum(np.abs(self._lower), np.minimum(self._units / self._radius, 1.0))
        allowed = np.where(self._is_equation, FEASIBILITY / 10 * sizes, 0.0)
        self._trials.allowance = np.maximum(self._trials.allowance, allowed)

    def _trial(self, u: Vector) -> Trial:
        v, free = self._start.v.copy(), self._trials.free
        v[free] += self._steps * u[: len(free)]
        for end, side in zip(
            self._ends, (self._trials.model.lower, self._trials.model.upper), strict=True
        ):
            v[free] = np.where(np.abs(u[: len(free)] - end) < 1e-12, side[free], v[free])
        return self._trials.at(v)

    def _defined(self, u: Vector) -> Trial:
        trial = self._trial(u)
        return trial if trial.is_defined else self._worst

    def _cost(self, u: Vector) -> float:
        program = self._program
        change = program.cost @ ((self._defined(u).f - self._start.f) / program.frame.scale)
        return float(change / self._unit + (0.0 if program.steps is None else u[-1]))

    def _conditions(self, u: Vector) -> Vector:
        """The equations, and then all that must be at most 0."""
        trial, program = self._defined(u), self._program
        excess = program.rows @ program.frame.to_y(trial.f) - program.limits
        if program.steps is not None:
            excess -= program.steps * (self._first_step + self._unit * u[-1])
        above = (trial.constraints - self._upper) / self._units
        below = (self._lower - trial.constraints) / self._units
        margins = np.minimum(_MARGIN, (self._upper - self._lower) / self._units / 4)
        sides = np.append(above + margins, below + margins)
        is_side = np.isfinite(np.append(self._upper, self._lower)) & np.tile(~self._is_equation, 2)
        rows = excess / self._unit + _MARGIN * program.hard
        return np.concatenate([above[self._is_equation], sides[is_side], rows])


def _spread(values: Matrix) -> Vector:
    """How much each column usually differs from its first entry. A pole nearby counts little."""
    changes = np.ma.masked_equal(np.abs(values[1:] - values[0]), 0.0)
    usual = np.ma.median(changes, axis=0).filled(0.0) if changes.size else np.zeros(values.shape[1])
    usual = np.maximum(usual, np.minimum(changes.filled(0.0).max(axis=0, initial=0.0), 4 * usual))
    return np.where(usual > 0, usual, np.where(values[0] != 0, np.abs(values[0]), 1.0))
