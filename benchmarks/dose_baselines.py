"""What a researcher would write for a dose problem. It shares no numerics with paretoq's models."""

import time
from dataclasses import dataclass

import cyipopt
import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.sparse import csr_array, hstack

from paretoq.core.subproblem import Vector
from paretoq.problems.radiotherapy.cases.case import Angles, Case

ACCURACY = 1e-4
"""Relative, of the objective and of the constraints."""
TOLERANCE = 1e-5
"""Ipopt's `tol`. It bounds each beamlet's share of the error, so `ACCURACY` itself is too loose."""

Geud = tuple[str, float]
"""A structure and an exponent."""
Limit = tuple[Geud, float, float]
"""A gEUD with its lower and upper bound."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    first_accurate: float
    """When an iterate was first within `ACCURACY` of the optimum, which the script cannot know."""
    error: float
    """Relative, of the value at the end."""
    finished: bool
    """False if it ran out of time, so that `seconds` is too little."""


def structure_matrices(case: Case, beams: list[float], names: set[str]) -> dict[str, csr_array]:
    dose = hstack([case.beam(Angles.of(beam)).dose for beam in beams], dtype=float).tocsr()
    return {name: dose[case.structure(name)] for name in names}


class PlainScript:
    """Ipopt with sparse products and a limited-memory Hessian, from an even fluence."""

    def __init__(
        self, matrices: dict[str, csr_array], weights: dict[Geud, float], limits: list[Limit]
    ) -> None:
        self._matrices, self._weights = matrices, weights
        self._limited = [geud for geud, _, _ in limits]
        self._lower, self._upper = np.array([bounds for _, *bounds in limits]).T
        self._fluence = np.empty(0)

    def solve(self, optimum: float, seconds: float) -> Timing:
        self._optimum, self._started, self._seconds = optimum, time.process_time(), seconds
        self._first_accurate = np.inf
        size = next(iter(self._matrices.values())).shape[1]
        problem = cyipopt.Problem(
            size, len(self._limited), self, np.zeros(size), None, self._lower, self._upper
        )
        options = {"hessian_approximation": "limited-memory", "print_level": 0, "sb": "yes"}
        for name, value in (options | {"tol": TOLERANCE, "bound_relax_factor": 0.0}).items():
            problem.add_option(name, value)
        level = np.max(self._lower / self.constraints(np.ones(size)))
        _, info = problem.solve(np.full(size, level))
        spent = time.process_time() - self._started
        error = abs(info["obj_val"] / optimum - 1)
        return Timing(spent, min(self._first_accurate, spent), error, spent < seconds)

    def objective(self, fluence: Vector) -> float:
        return sum(weight * self._value(fluence, geud) for geud, weight in self._weights.items())

    def gradient(self, fluence: Vector) -> Vector:
        return sum(weight * self._slope(fluence, geud) for geud, weight in self._weights.items())

    def constraints(self, fluence: Vector) -> Vector:
        return np.array([self._value(fluence, geud) for geud in self._limited])

    def jacobian(self, fluence: Vector) -> Vector:
        return np.concatenate([self._slope(fluence, geud) for geud in self._limited])

    def intermediate(self, _mode: int, _iteration: int, value: float, *_: float) -> bool:
        spent = time.process_time() - self._started
        if abs(value - self._optimum) <= ACCURACY * self._optimum:
            values = self.constraints(self._fluence)
            if np.all(np.abs(values - values.clip(self._lower, self._upper)) <= ACCURACY * values):
                self._first_accurate = min(self._first_accurate, spent)
        return spent < self._seconds

    def _dose(self, fluence: Vector, name: str) -> Vector:
        if not np.array_equal(fluence, self._fluence):
            self._fluence = fluence.copy()
            self._doses = {key: matrix @ fluence for key, matrix in self._matrices.items()}
            self._values: dict[Geud, float] = {}
            self._slopes: dict[Geud, Vector] = {}
        return self._doses[name]

    def _value(self, fluence: Vector, geud: Geud) -> float:
        name, a = geud
        dose = self._dose(fluence, name)
        if geud not in self._values:
            self._values[geud] = np.mean(dose**a) ** (1 / a)
        return self._values[geud]

    def _slope(self, fluence: Vector, geud: Geud) -> Vector:
        name, a = geud
        ratio = self._dose(fluence, name) / self._value(fluence, geud)
        if geud not in self._slopes:
            self._slopes[geud] = self._matrices[name].T @ ratio ** (a - 1) / len(ratio)
        return self._slopes[geud]


def clarabel(
    matrices: dict[str, csr_array],
    weights: dict[tuple[str, float], float],
    band: tuple[str, float, float],
) -> tuple[float, float]:
    """Minimize a sum of deviations (structure, dose), with one structure's doses within a band.

    Returns the value and the seconds. Gram matrices, its fastest form, are made off the clock.
    """
    import cvxpy

    gram, slope, constant = 0.0, 0.0, 0.0
    for (name, reference), weight in weights.items():
        matrix = matrices[name]
        gram = gram + weight * (matrix.T @ matrix).toarray() / matrix.shape[0]
        slope = slope - 2 * weight * reference * matrix.mean(axis=0)
        constant += weight * reference**2
    started = time.process_time()
    name, least, most = band
    fluence = cvxpy.Variable(matrices[name].shape[1], nonneg=True)
    dose = cvxpy.Variable(matrices[name].shape[0], bounds=[least, most])
    objective = cvxpy.quad_form(fluence, cvxpy.psd_wrap(gram)) + slope @ fluence + constant
    problem = cvxpy.Problem(cvxpy.Minimize(objective), [dose == matrices[name] @ fluence])
    # Its gap is relative to the objective without the constant, which is far larger.
    gap = ACCURACY / 1000
    problem.solve(cvxpy.CLARABEL, max_threads=1, tol_gap_rel=gap, tol_gap_abs=gap, tol_feas=gap)
    return float(problem.value), time.process_time() - started


class TunedQuasiNewton:
    """L-BFGS-B on a weighted sum of penalties, with every trick that we found to help.

    Rows are dense and in single precision. Those of the last structure, the large one, join once
    their dose nears its level, which is looked at every `LOOK_EVERY` evaluations. Columns are
    scaled by their norm in the first structure, the target.
    """

    NEAR, LOOK_EVERY, PAIRS = 0.5, 25, 30

    def __init__(self, penalties: list[tuple[csr_array, float, float, bool]]) -> None:
        """Each is a matrix, a weight, a dose, and whether only doses above it count."""
        norms = np.sqrt(penalties[0][0].power(2).sum(axis=0))
        self._unit = (1 / np.where(norms > 0, norms, norms.max())).astype(np.float32)
        self._penalties = [(m.astype(np.float32), *rest) for m, *rest in penalties]

    def seconds_to(self, value: float) -> float:
        """Until its value, over all voxels, is first as low as this. That test is off the clock."""
        self._started, self._goal, self._calls = time.process_time(), value, 0
        self._blocks = [[matrix.toarray()] for matrix, *_ in self._penalties[:-1]] + [[]]
        self._has_row = np.zeros(self._penalties[-1][0].shape[0], bool)
        target, _, dose, _ = self._penalties[0]
        start = dose / target.sum(axis=1).mean() / self._unit
        options = {"maxcor": self.PAIRS, "ftol": 0, "gtol": 0, "maxiter": 5000}
        bounds = Bounds(0, np.inf)
        self._seconds = np.inf
        while self._seconds == np.inf and self._calls < options["maxiter"]:
            start = minimize(
                self._value, start, jac=True, bounds=bounds, callback=self._test, options=options
            ).x
        return self._seconds

    def _value(self, scaled: Vector) -> tuple[float, Vector]:
        fluence = scaled.astype(np.float32) * self._unit
        if self._calls % self.LOOK_EVERY == 0:
            self._add_rows(fluence)
        self._calls += 1
        value, slope = 0.0, np.zeros(len(fluence))
        for (matrix, weight, level, is_one_sided), blocks in zip(
            self._penalties, self._blocks, strict=True
        ):
            for block in blocks:
                excess = block @ fluence - level
                excess = np.maximum(excess, 0) if is_one_sided else excess
                value += weight / matrix.shape[0] * float(excess.astype(float) @ excess)
                slope += 2 * weight / matrix.shape[0] * (excess @ block)
        return value, slope * self._unit

    def _add_rows(self, fluence: Vector) -> None:
        matrix, _, level, _ = self._penalties[-1]
        new = np.flatnonzero((matrix @ fluence > level - self.NEAR) & ~self._has_row)
        self._has_row[new] = True
        self._blocks[-1].append(matrix[new].toarray())

    def _test(self, intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun > self._goal:
            return
        now, fluence, value = time.process_time(), intermediate_result.x * self._unit, 0.0
        for matrix, weight, level, is_one_sided in self._penalties:
            excess = matrix @ fluence - level
            value += weight * np.mean((np.maximum(excess, 0) if is_one_sided else excess) ** 2)
        if value <= self._goal:
            self._seconds = now - self._started
            raise StopIteration
        self._started += time.process_time() - now
