"""The model of a checked problem, ready to be evaluated."""

from functools import cached_property

import numpy as np

from paretoq.core.errors import Findings, ModelError
from paretoq.core.subproblem import RESOLUTION, Matrix, Vector
from paretoq.problems.python.calls import Calls
from paretoq.problems.python.differences import PRECISION
from paretoq.problems.python.loading import load_model
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.sizes import Sizes, from_bounds, natural_sizes
from paretoq.problems.variables import Layout, check_variables

SAMPLES = 3
_DIGITS = 9


class OpenedModel:
    """Raises ModelError if the model may not run here, or is not the one that was checked.

    A frugal one evaluates a single point to tell, and repeats no call that fails.
    """

    def __init__(self, problem: PythonProblem, is_frugal: bool = False) -> None:
        outputs = problem.outputs
        assert outputs is not None, "the problem has not been checked"
        self.layout = Layout(check_variables(problem.variables, Findings(), by_index=True) or [])
        counts = len(outputs.names), outputs.constraints
        self.calls = Calls(load_model(problem), self.layout, counts)
        self.constraint_lower, self.constraint_upper = self.calls.bounds()
        self.chosen = np.array([outputs.names.index(o.expression) for o in problem.objectives])
        """Which of the model's outputs each objective of the study is."""
        self.signs = np.array([objective.sign for objective in problem.objectives])
        self.is_convex = bool(problem.convex)
        self._samples = outputs.samples
        if is_frugal:
            self.calls.never_repeat()
        if outputs.samples:
            self._check_same(1 if is_frugal else None)

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """The study's objectives in the user's signs, and the constraints. NaN where undefined."""
        values = self.calls.values(x)
        return values[self.chosen], values[self.calls.counts[0] :]

    @cached_property
    def sizes(self) -> Sizes:
        return sizes_of(self.calls)

    @cached_property
    def precision(self) -> float:
        """The objectives' rounding error, relative to how much they vary."""
        if self.calls.is_coarse:
            return float(np.finfo(np.float32).eps)
        rows = [row[:-1] for row in self._samples if None not in row]
        if rows and (self.sizes.sizes != 1).any():
            aside = self.calls.aside()
            values = aside.at(aside.objectives, self.sizes.scattered(SAMPLES))
            rows = values[np.isfinite(values).all(axis=1)].tolist()
        if len(rows) < 2:
            return PRECISION
        sizes, spreads = np.abs(np.array(rows)).max(axis=0), np.ptp(np.array(rows), axis=0)
        return PRECISION * float((sizes[spreads > 0] / spreads[spreads > 0]).max(initial=1.0))

    def _check_same(self, only: int | None) -> None:
        then = np.array(self._samples[:only], dtype=float)
        now = np.array(samples(self.calls, only), dtype=float)
        mishap = self.calls.worst_mishap()
        self.calls.mishaps.clear()
        if mishap and np.isnan(now).all() and not np.isnan(then).all():
            raise ModelError(mishap.text)
        sizes = np.nan_to_num(np.abs(then)).max(axis=0)
        if (np.abs(now - then) > RESOLUTION * np.maximum(sizes, RESOLUTION)).any():
            raise ModelError(
                "the model gives other values here than when the study was checked; "
                "has its code or its data changed?"
            )


def sizes_of(calls: Calls, only: np.ndarray | None = None) -> Sizes:
    aside, bounds = calls.aside(), calls.bounds()
    with np.errstate(all="ignore"):
        return natural_sizes(lambda x: from_bounds(aside.all_at(x), *bounds), calls.layout, only)


def samples(calls: Calls, only: int | None = None) -> list[list[float | None]]:
    """What tells this model from another: its objectives and total slack at a few fixed points.

    With `only`, so many points are all that is evaluated, and the precision is not looked into.
    """
    points = calls.layout.scattered(SAMPLES)[:only]
    values: Matrix = np.array([calls.values(x) for x in points])
    if only is None:
        moves = np.where(calls.layout.is_integer, 0.0, np.roll(points, 1, axis=0) - points)
        with np.errstate(all="ignore"):
            calls.note_precision(points, values, moves)
    objectives, constraints = np.split(values, [calls.counts[0]], axis=1)
    totals = np.zeros(len(values))
    for bounds in calls.bounds():
        totals += np.abs(constraints - bounds)[:, np.isfinite(bounds)].sum(axis=1)
    return [
        [float(f"{value:.{_DIGITS}g}") if np.isfinite(value) else None for value in row]
        for row in np.column_stack([objectives, totals])
    ]
