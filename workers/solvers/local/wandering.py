"""Keeping a solver in its valley, once it has been seen to leap between valleys.

Ipopt's filter accepts a step that lowers t though it misses the rows by far. That speeds up most
solves, but on wavy objectives it lands in another valley each time, for hundreds of iterations.
"""

from dataclasses import replace

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.models.base import Model
from paretoq.workers.solvers.program import Iterate, Minimize, Program

_RISE = 0.1  # of the program's true value in one iteration, in the frame's units
_LEAPS = 3  # such rises; a solve that finds its way may well have one or two
_LATE = 30  # iterations; by then a solve that only circles a cusp has been broken off


class Steadied:
    """A `Minimize`. A solve that wanders starts over with short steps, as do all after it."""

    def __init__(self, minimize: Minimize) -> None:
        self._minimize, self._has_wandered = minimize, False

    def __call__(self, model: Model, program: Program, start: Iterate) -> Iterate:
        if not len(program.limits):
            return self._minimize(model, program, start)
        if not self._has_wandered:
            end = self._watched(model, program, start)
            if not self._has_wandered:
                return end
        return self._minimize(model, program, replace(start, is_wary=True))

    def _watched(self, model: Model, program: Program, start: Iterate) -> Iterate:
        last, merit, leaps = None, np.inf, 0

        def is_stuck(iteration: int, v: Vector) -> bool:
            nonlocal last, merit, leaps
            if start.is_stuck is not None and start.is_stuck(iteration, v):
                return True
            if v is not last:
                before, merit = (
                    merit,
                    program.merits(program.frame.to_y(model.objectives(v))[None])[0],
                )
                last, leaps = v, leaps + (merit > before + _RISE)
            self._has_wandered = leaps >= _LEAPS and iteration >= _LATE
            return self._has_wandered

        return self._minimize(model, program, replace(start, is_stuck=is_stuck))
