"""Where to restart a local solve: at the best of many points that are evaluated, not solved from.

The points cover the variables' ranges, recombine the stored solutions that the job brings, and vary
the best point one variable at a time. Every length is a share of a range, so units do not matter.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from paretoq.core.subproblem import FEASIBILITY, RESOLUTION, Job, Matrix, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened
from paretoq.workers.solvers.local import starts
from paretoq.workers.solvers.program import Program

_PER_RESTART = 32  # points, which take about as many evaluations as a solve does
_MOST = 512  # points in all
_MOST_ENTRIES = 2**22  # of all points together
_DRAWN = 3  # the fewest random starts that show the range of an unbounded variable
_NEAR = 10  # a lone bound within so many times the starts' spread is the end of a range
_CLOSE = 3  # the surroundings of the known points reach so many times the start's size beyond them
_WIDE = 1e3  # a range so many times as wide as those may be there only to be safe
_STOPS = 4  # the fewest points along one variable
_PENALTY = 3.0  # what a typical violation counts, in typical differences of the value
_CLEARLY = 100 * RESOLUTION  # by this much a point must beat an optimum to show that it is local


def restart_points(
    model: Model,
    program: Program,
    job: Job,
    random: np.random.Generator,
    count: int,
    least: Callable[[], float],
    should_stop: Callable[[], bool],
) -> Iterator[Vector]:
    """`count` starts: the best points of different valleys, best first, and then random ones.

    A third or more are random, since a deep valley may be too narrow to show among the points. But
    a solver may leave the valley that it starts in. So a feasible point below `least`, the best
    optimum so far, goes before any random one.
    """
    size = min(_PER_RESTART * count, _MOST, _MOST_ENTRIES // max(len(model.lower), 1))
    if job.convex or not size or not (model.lower < model.upper).any():
        yield from (starts.random_start(model, random) for _ in range(count))
        return
    drawn = [starts.random_start(model, random) for _ in range(_DRAWN) if not should_stop()]
    if len(drawn) < _DRAWN:
        return
    stored = [
        np.clip(model.lift(solution.x), model.lower, model.upper)
        for solution in (job.start, *job.restart_from)
        if solution is not None
    ]
    sample = _Sample(model, program, stored, drawn, random, should_stop)
    sample.cover(size // 4)
    sample.recombine(size // 16)
    wavy = sample.vary(3 * size // 8, sample.free)
    sample.vary(size // 8, wavy)
    sample.vary_together(3 * size // 16, wavy)

    chosen = list(islice(sample.valleys(), count - count // 3))
    for index in range(count):
        if should_stop():
            return
        v = chosen[index] if index < len(chosen) else sample.below(least() - _CLEARLY)
        if v is not None:
            yield starts.defined_start(model, v, random)
        else:
            yield drawn.pop() if drawn else starts.random_start(model, random)


class _Sample:
    """Points with their merits: the program's value, plus a penalty on the worst violation."""

    def __init__(
        self,
        model: Model,
        program: Program,
        stored: list[Vector],
        drawn: list[Vector],
        random: np.random.Generator,
        should_stop: Callable[[], bool],
    ) -> None:
        self._model, self._program, self._stored, self._drawn = model, program, stored, drawn
        self._random, self._should_stop = random, should_stop
        self._rows, self._limits = program.rows[program.hard], program.limits[program.hard]
        self._lower, self._width = _ranges(model, np.array(stored + drawn))
        self.free = np.flatnonzero(self._width > 0)
        """The variables that are neither fixed nor, once `cover` has shown that, auxiliary."""
        self._has_auxiliaries = False
        self._weights = np.zeros(0)
        """Of the violations in the merit."""
        self._points: list[Vector] = []
        self._merits: list[float] = []
        self._feasible: list[bool] = []
        self._used = set(range(len(stored)))
        """The points that are starts already."""

    def cover(self, count: int) -> None:
        """Begin with the given points and a Latin hypercube, which also set the penalty.

        Where ranges are very wide, half of the points stay close to the known ones. Such a range
        then shrinks to those surroundings if the best point lies in them.
        """
        given, measures = self._stored + self._drawn, []
        lower, width = _surroundings(self._model, self._stored)
        wide = self._width > _WIDE * width
        points = self._hypercube(count // 2 if wide.any() else count, given[0], self.free)
        if wide.any():
            for v in self._hypercube(count // 2, given[0], self.free):
                shares = (v - self._lower)[wide] / self._width[wide]
                points.append(_changed(v, wide, lower[wide] + shares * width[wide]))
        for v in (*given, *points):
            self._points.append(tightened(self._model, v))
            measures.append(self._measure(self._points[-1]))
            kept = np.abs(self._points[-1] - v) <= RESOLUTION * self._width
            self.free = self.free[kept[self.free]]
            self._has_auxiliaries |= not kept.all()
            if self._should_stop():
                break
        sizes = np.transpose(measures)
        sizes[0] -= sizes[0].min(where=np.isfinite(sizes[0]), initial=np.inf)
        typical = _typical(sizes)
        self._weights = _PENALTY * typical[0] / typical[1:]
        for measure in measures:
            self._note(measure)
        close = wide & (lower <= self._best()) & (self._best() <= lower + width)
        self._lower[close], self._width[close] = lower[close], width[close]

    def recombine(self, count: int) -> None:
        """Take each variable from a stored solution or the best point, at random."""
        best = self._best()
        parents = np.array([*self._stored, best])
        picks = self._random.integers(len(parents), size=(count, len(self.free)))
        for values in np.unique(parents[picks, self.free], axis=0):
            if not (values == parents[:, self.free]).all(axis=1).any():
                self._add(_changed(best, self.free, values))

    def vary(self, count: int, variables: np.ndarray) -> np.ndarray:
        """Move one variable of the best point after another across its range.

        Returns the variables along which there was more than one valley.
        """
        variables, wavy = self._random.permutation(variables)[: count // _STOPS], []
        for index in variables:
            stops, best = count // len(variables), self._best()
            shares = (np.arange(stops) + self._random.random()) / stops
            values = self._lower[index] + shares * self._width[index]
            profile = [(best[index], min(self._merits))]
            profile += [(value, self._add(_changed(best, index, value))) for value in values]
            merits = np.array(sorted(profile))[:, 1]
            before, after = np.minimum.accumulate(merits), np.minimum.accumulate(merits[::-1])
            if np.any(merits > np.maximum(before, after[::-1]) + RESOLUTION):
                wavy.append(index)
        return np.array(wavy, int)

    def vary_together(self, count: int, variables: np.ndarray) -> None:
        """Cover the ranges of these variables, with the others as in the best point."""
        if len(variables):
            for v in self._hypercube(count, self._best(), variables):
                self._add(v)

    def valleys(self) -> Iterator[Vector]:
        """Best first, the points that a ridge parts from the nearest of those before them.

        Only the better half is looked at. Stored solutions claim valleys, but are not returned.
        """
        found: list[Vector] = []
        for index in np.argsort(self._merits, kind="stable")[: len(self._merits) // 2]:
            v, merit = self._points[index], self._merits[index]
            if merit == np.inf or self._should_stop():
                return
            if found and index not in self._used:
                shifts = (np.array(found) - v)[:, self.free] / self._width[self.free]
                nearest = found[np.square(shifts).sum(axis=1).argmin()]
                between = self._tight(v + self._random.uniform(0.3, 0.7) * (nearest - v))
                if self._merit(self._measure(between)) <= merit + RESOLUTION:
                    continue
            found.append(v)
            if index not in self._used:
                self._used.add(index)
                yield v

    def below(self, value: float) -> Vector | None:
        """The best feasible point below a finite value that is no start yet."""
        merits = np.where(self._feasible, self._merits, np.inf)
        merits[list(self._used)] = np.inf
        index = int(merits.argmin())
        if not merits[index] < value < np.inf:
            return None
        self._used.add(index)
        return self._points[index]

    def _hypercube(self, count: int, base: Vector, variables: np.ndarray) -> list[Vector]:
        strata = np.tile(np.arange(count)[:, None], len(variables))
        shares = (self._random.permuted(strata, axis=0) + self._random.random(strata.shape)) / count
        rows = self._lower[variables] + shares * self._width[variables]
        return [_changed(base, variables, values) for values in rows]

    def _tight(self, v: Vector) -> Vector:
        return tightened(self._model, v) if self._has_auxiliaries else v

    def _best(self) -> Vector:
        return self._points[int(np.argmin(self._merits))]

    def _add(self, v: Vector) -> float:
        if self._should_stop():
            return np.inf
        self._points.append(self._tight(v))
        self._note(self._measure(self._points[-1]))
        return self._merits[-1]

    def _note(self, measure: Vector) -> None:
        self._merits.append(self._merit(measure))
        self._feasible.append(self._merits[-1] <= measure[0] + FEASIBILITY)

    def _measure(self, v: Vector) -> Vector:
        """The value, and then the violation of each constraint and of each hard row."""
        model, program = self._model, self._program
        y, first = program.frame.to_y(model.objectives(v)), 1 + len(model.constraint_lower)
        measure = np.empty(first + len(self._limits))
        if first > 1:
            values = model.constraints(v)
            measure[1:first] = np.fmax(
                model.constraint_lower - values, values - model.constraint_upper
            )
        if len(self._limits):
            measure[first:] = self._rows @ y - self._limits
        np.maximum(measure, 0.0, out=measure)
        measure[0] = program.value(y)
        return measure

    def _merit(self, measure: Vector) -> float:
        """Infinite where a function is undefined."""
        merit = float(measure[0])
        if len(measure) > 1:
            merit += float((self._weights * measure[1:]).max())
        return merit if math.isfinite(merit) else np.inf


def _changed(v: Vector, variables: np.ndarray, values: Vector) -> Vector:
    v = v.copy()
    v[variables] = values
    return v


def _ranges(model: Model, points: Matrix) -> tuple[Vector, Vector]:
    """Each variable's least value and width: up to its bounds, or a little beyond the points."""
    least, greatest = points.min(axis=0), points.max(axis=0)
    spread = greatest - least
    lower = np.where(least - model.lower <= _NEAR * spread, model.lower, least - spread / 2)
    upper = np.where(model.upper - greatest <= _NEAR * spread, model.upper, greatest + spread / 2)
    boxed = np.isfinite(model.upper - model.lower)
    lower, upper = np.where(boxed, model.lower, lower), np.where(boxed, model.upper, upper)
    return lower, upper - lower


def _surroundings(model: Model, stored: list[Vector]) -> tuple[Vector, Vector]:
    """The same for the space around the model's start and the stored solutions."""
    known, reach = np.array([model.start, *stored]), _CLOSE * np.maximum(1, np.abs(model.start))
    ends = known.min(axis=0) - reach, known.max(axis=0) + reach
    lower, upper = np.clip(ends, model.lower, model.upper)
    return lower, upper - lower


def _typical(sizes: Matrix) -> Vector:
    """Per row, the median of those that are positive and finite."""
    kept = (sizes > 0) & (sizes < np.inf)
    ordered, counts = np.sort(np.where(kept, sizes, np.inf), axis=1), kept.sum(axis=1)
    middle = np.take_along_axis(ordered, np.column_stack([(counts - 1) // 2, counts // 2]), axis=1)
    return np.where(counts > 0, middle.mean(axis=1), 1.0)
