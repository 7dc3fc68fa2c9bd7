"""Which weights to solve for next (section 4.2), and which instead if those do not help."""

import numpy as np

from paretoq.coordinator.methods.sandwich.cone import Cone
from paretoq.coordinator.methods.sandwich.gaps import GapFinder
from paretoq.coordinator.methods.sandwich.points_and_cuts import SAME_WEIGHTS, PointsAndCuts
from paretoq.core.geometry.lp import LP_TOLERANCE, Gap, Inner
from paretoq.core.subproblem import Matrix, Subproblem, Vector, WeightedSum

DETOURS = 10
"""How many other weights are tried on a gap whose own weights failed, before it is left open."""

DETOURS_OFF_FACE = 3
"""The last of those also vary the weights that are zero."""

NEAREST_SOLVES = 4
"""How many solves with the nearest weights must all be inexact to explain a gap."""

WORTHWHILE = 1.1
"""A gap is worth a solve if it is this many times what inexact solves leave."""

MOST_PIECES = 15
"""A stretch of curve that needs more pieces than this is simply halved."""

HALVINGS = 30
"""How often a detour's step may be halved until its weights see the gap."""


class WeightChooser:
    """Chooses among the gaps wider than `floor`."""

    def __init__(self, known: PointsAndCuts, cone: Cone, floor: float) -> None:
        self._known, self._cone, self._floor = known, cone, floor

    def choose(self, finder: GapFinder, busy: Matrix) -> Subproblem | None:
        """The normal at the widest gap that a solve may close. `busy`: weights on y in flight."""
        taken, among = np.vstack([self._known.asked, busy]), self._known.among
        for gap in finder.gaps(self._floor):
            weights = self._cone.weights_on_y(gap.weights)
            if gap.size <= WORTHWHILE * self._inexactness(weights) or among(weights, busy):
                continue
            widths = _width(self._known.detours, gap, finder.inner)
            tried = int((widths > self._floor).sum())
            if tried >= DETOURS:
                continue
            if not among(weights, taken):
                chosen = self._split(gap, taken) if len(weights) == 2 else gap.weights
                return self._subproblem(chosen, gap, finder.inner, is_detour=False)
            if (detour := self._detour(gap, finder.inner, taken, tried)) is not None:
                return self._subproblem(detour, gap, finder.inner, is_detour=True)
        return None

    def _split(self, gap: Gap, taken: Matrix) -> Vector:
        """For two objectives, weights that divide a stretch of the curve with the fewest solves.

        A gap shrinks with the square of its stretch's length. The gap's own weights halve the
        stretch, which makes four pieces where three would do: so split an odd number off centre.
        """
        pieces = int(np.ceil(np.sqrt(gap.size / self._floor)))
        if not 3 <= pieces <= MOST_PIECES or pieces % 2 == 0 or self._known.touching.any():
            return gap.weights
        weights = self._cone.weights_on_y(gap.weights)
        steps = taken[:, 0] - weights[0]
        if not steps.min() < 0 < steps.max():
            return gap.weights
        step = max(steps[steps < 0].max(), steps[steps > 0].min(), key=abs) / pieces
        shifted = self._cone.weights_on_z(weights + np.array([step, -step]))
        return gap.weights if shifted is None else shifted

    def _inexactness(self, weights: Vector) -> float:
        """The gap that solves near these weights leave, however many there are."""
        solved = np.isfinite(self._known.slacks)
        least = min(SAME_WEIGHTS, max(self._floor / 2, LP_TOLERANCE))
        if np.count_nonzero(solved) < NEAREST_SOLVES:
            return least
        distances = np.abs(self._known.asked[solved] - weights).sum(axis=1)
        nearest = np.argpartition(distances, NEAREST_SOLVES - 1)[:NEAREST_SOLVES]
        return max(least, float(self._known.slacks[solved][nearest].min()))

    def _detour(self, gap: Gap, inner: Inner, taken: Matrix, tried: int) -> Vector | None:
        """Other weights that also see the gap: near at first, further with each that fails."""
        # Only cuts with the same zero weights can close the gap; others still add points.
        free = gap.weights > 0
        if np.count_nonzero(free) == 1 or tried >= DETOURS - DETOURS_OFF_FACE:
            free[:] = True
        random = np.random.default_rng(len(taken))
        for step in (tried + 1) / DETOURS * 0.5 ** np.arange(HALVINGS):
            weights = (1 - step) * gap.weights
            weights[free] += step * random.dirichlet(np.ones(np.count_nonzero(free)))
            fresh = not self._known.among(self._cone.weights_on_y(weights), taken)
            if fresh and _width(weights, gap, inner) > self._floor:
                return weights
        return None

    def _subproblem(self, weights: Vector, gap: Gap, inner: Inner, is_detour: bool) -> Subproblem:
        """SUM(w) for these weights on z, with a guess at its optimum for the forecast."""
        prediction = _predict(weights, gap.place, inner)
        tag = {"weights": weights, "prediction": prediction, "detour": is_detour}
        return Subproblem(WeightedSum(self._cone.weights_on_y(weights)), tag=tag)


def _width(weights: np.ndarray, gap: Gap, inner: Inner) -> np.ndarray:
    """The gap as measured with other weights: one vector of them, or each row."""
    return inner.support(weights) - weights @ gap.place


def _predict(weights: Vector, vertex: Vector, inner: Inner) -> Vector:
    """The point halfway from the vertex to the inner approximation, as on a sphere.

    The vertex says little about an objective without weight: that one is taken to be as bad as
    at the points that are best for these weights.
    """
    sums = inner.points @ weights
    halfway = vertex + (sums.min() - weights @ vertex) / 2
    around = inner.points[np.argsort(sums)[: np.count_nonzero(weights)]].mean(axis=0)
    return np.where(weights > 0, halfway, np.maximum(halfway, around))
