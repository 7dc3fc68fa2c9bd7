"""The bounds on the fluence. Many beamlets end at zero, and those are left out of the steps."""

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.solvers.newton.pairs import Move, Pairs

_ENTER = 0.3  # a beamlet enters if its slope is below this share of a typical multiplier
_RETURN = 0.1  # or, if it has left before, of the multiplier that it had then
_LEAVE = 3.0  # it leaves if its multiplier is this many times the force that its fluence exerts
_FALL = 0.85  # or if the predictor takes this share of its fluence, and keeps half its multiplier
_LEAST_SHARE = 0.1  # leaving disturbs the others, so it must save this share of the beamlets
_LEAST_LEAVING = 100  # and this many
_GONE = 1e-10


class Beamlets:
    """The `free` ones, ascending, have a pair for each bound. The others go to zero."""

    def __init__(self, v: Vector, most: float, mu: float, bend: float) -> None:
        """`bend` is a typical second derivative of the Lagrangian in one beamlet."""
        self._most, self._bend = most, bend
        self.free = np.flatnonzero(v)
        self.lower = Pairs.at(v[self.free], mu)
        self.upper = Pairs.at(most - v[self.free], mu) if np.isfinite(most) else Pairs.none()
        self.may_leave = True
        self._returns = np.full(len(v), np.inf)

    def stiffness(self) -> Vector:
        """The second derivatives of the barrier."""
        lower, upper = self.lower, self.upper
        total = lower.multiplier / lower.slack
        total[: len(upper)] += upper.multiplier / upper.slack
        return total

    def repulsion(self, lower_aim: Vector | float, upper_aim: Vector | float) -> Vector:
        """The force of the barriers with these weights."""
        total = lower_aim / self.lower.slack
        total[: len(self.upper)] -= upper_aim / self.upper.slack
        return total

    def admit(self, slopes: Vector, mu: float) -> None:
        """Free those whose slope may fail to hold them at zero. Their slack runs ahead of v."""
        wanted = slopes < (
            np.minimum(_ENTER * np.sqrt(mu * self._bend), self._returns)
            if self.may_leave
            else np.inf
        )
        wanted[self.free] = False
        if len(new := np.flatnonzero(wanted)):
            free = np.append(self.free, new)
            order = np.argsort(free)
            pairs = Pairs.centred(-slopes[new] / self._bend, 1 / self._bend, mu)
            self.free, self.lower = free[order], self.lower.merged(pairs, order)
            if len(self.upper):
                self.upper = self.upper.merged(Pairs.at(np.full(len(new), self._most), mu), order)

    def settled(
        self, lower: Pairs, predicted: Move | None, slopes: Vector, curvatures: Vector
    ) -> np.ndarray:
        """Which free ones can be set to zero with hardly any effect, if these are their pairs."""
        is_held = lower.multiplier > _LEAVE * np.maximum(self._bend, curvatures) * lower.slack
        if predicted is not None:
            falls = -predicted.slack / self.lower.slack
            is_held |= (falls > _FALL) & (predicted.multiplier > -0.5 * self.lower.multiplier)
        settled = is_held & (slopes[self.free] > 0)
        enough = max(_LEAST_LEAVING, _LEAST_SHARE * len(settled))
        return settled & (self.may_leave and enough <= settled.sum() < len(settled))

    def is_out(self, v: Vector) -> np.ndarray:
        """Which of those that have left are as good as at zero."""
        is_out = v < _GONE
        is_out[self.free] = False
        return is_out

    def drop(self, settled: np.ndarray) -> None:
        self._returns[self.free[settled]] = _RETURN * self.lower.multiplier[settled]
        staying = np.flatnonzero(~settled)
        self.free, self.lower = self.free[staying], self.lower.taken(staying)
        if len(self.upper):
            self.upper = self.upper.taken(staying)
