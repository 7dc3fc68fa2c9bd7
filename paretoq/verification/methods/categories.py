"""Each cell's verdict, and that the returned points are those of the non-dominated cells."""

import numpy as np
from pydantic import BaseModel

from paretoq.core.subproblem import RESOLUTION, Matrix
from paretoq.verification.methods.base import Claims, Step
from paretoq.verification.record import Record, Refuted, counted
from paretoq.verification.space import Space

_NAMES = {"a": "attainable", "d": "dominated", "u": "unattainable", "?": "unknown"}
# A value within RESOLUTION of a threshold is on it. Rounding may tip what is that close itself.
_WIDE, _NARROW = 1.01 * RESOLUTION, 0.99 * RESOLUTION


class _Cell(BaseModel):
    verdict: str
    marginal: bool


class Details(BaseModel):
    shape: list[int]
    thresholds: list[list[float | None]]
    counts: dict[str, int]
    verdicts: str
    cells: list[_Cell] | None


class _Grid:
    def __init__(self, record: Record, space: Space) -> None:
        objectives, frame = record.problem.objectives, space.frame
        self.thresholds = [objective.threshold_values for objective in objectives]
        self.limits = [
            (np.array([np.inf if t is None else sign * t for t in values]) - origin) / scale
            for values, sign, origin, scale in zip(
                self.thresholds, record.plan.signs, frame.origin, frame.scale, strict=True
            )
        ]
        self.shape = tuple(map(len, self.limits))

    def cells(self, y: Matrix) -> np.ndarray:
        """A row of categories per point, from 0; one past the last where it is unacceptable."""
        return np.column_stack(
            [np.searchsorted(t, v) for t, v in zip(self.limits, y.T, strict=True)]
        )

    def corners(self, cells: np.ndarray) -> Matrix:
        return np.column_stack([t[k] for t, k in zip(self.limits, cells.T, strict=True)])

    def met(self, y: Matrix) -> np.ndarray:
        """Per cell, whether one of the points meets its thresholds."""
        met, cells = np.zeros(self.shape, bool), self.cells(y)
        met[tuple(cells[(cells < self.shape).all(axis=1)].T)] = True
        for axis in range(met.ndim):
            met = np.logical_or.accumulate(met, axis)
        return met


class CategoriesClaims(Claims):
    filters_dominated = False  # it orders its points by their cells

    def steps(self) -> dict[str, Step]:
        return {"verdicts": _check_verdicts}

    def check_bound(self, record: Record, space: Space, bound: float) -> str:
        raise Refuted(f"this result cannot have a bound of {bound:g}")

    def check_converged(self, record: Record) -> str:
        if "?" in record.details(Details).verdicts:
            raise Refuted("it is converged, but some cells are unknown")
        return "every cell is decided"

    def check_infeasible(self, record: Record) -> None:
        if not record.solved:
            super().check_infeasible(record)
        elif set(record.details(Details).verdicts) - set("uU"):
            raise Refuted("it is infeasible, but not every cell is unattainable")


def _check_verdicts(record: Record) -> str | None:
    if record.result.quality.scale is None:
        return None
    space, details = Space(record), record.details(Details)
    grid = _Grid(record, space)
    letters = _letters(grid, details)
    _check_attained(record, space, grid, letters)
    if record.result.quality.guarantee != "none":
        _check_unattainable(record, space, grid, letters)
    _check_points(record, space, grid, letters)
    _check_summaries(details)
    counts = ", ".join(f"{number:,} {name}" for name, number in details.counts.items() if number)
    return f"those of {counted(letters.size, 'cell')} hold: {counts}"


def _letters(grid: _Grid, details: Details) -> np.ndarray:
    if (tuple(details.shape), details.thresholds) != (grid.shape, grid.thresholds):
        raise Refuted("the shape or the thresholds in details are not the study's")
    if len(details.verdicts) != np.prod(grid.shape) or set(details.verdicts.lower()) - set(_NAMES):
        raise Refuted("details.verdicts does not have a verdict's letter for each cell")
    return np.array(list(details.verdicts)).reshape(grid.shape)


def _check_attained(record: Record, space: Space, grid: _Grid, letters: np.ndarray) -> None:
    y = space.y(space.own)
    reached = _among(letters, "aAdD")
    _refuse(letters, reached & ~grid.met(y - _WIDE), "no stored solution meets its thresholds")
    _refuse(letters, ~reached & grid.met(y - _NARROW), "a stored solution meets its thresholds")
    only_just = _among(letters, "ad") & ~grid.met(y + _NARROW)
    _refuse(letters, only_just, "its solution lies on a threshold, and it is not marked marginal")
    beaten = _follows(reached)
    _refuse(letters, _among(letters, "aA") & beaten, "a better cell is attainable")
    _refuse(letters, _among(letters, "dD") & ~beaten, "no better cell is attainable")


def _check_unattainable(record: Record, space: Space, grid: _Grid, letters: np.ndarray) -> None:
    """What rules a cell out rules out all better ones, so the worst of them are enough."""
    requested = space.y([solve for solve in record.solved.values() if solve.requested])
    met = _among(letters, "uU") & grid.met(requested + space.slack)
    _refuse(letters, met, "a solution that a user requested meets its thresholds")
    refused = any(solve.outcome.status == "infeasible" for solve in record.solves)
    if refused and not record.solved:
        return
    region = space.region()
    for letter, margin in (("u", _NARROW), ("U", _NARROW - _WIDE)):
        claimed = letters == letter
        cells = np.argwhere(claimed & ~np.flip(_follows(np.flip(claimed))))
        unproved = np.zeros(grid.shape, bool)
        unproved[tuple(cells[~region.excludes(grid.corners(cells) + margin)].T)] = True
        _refuse(letters, unproved, "no stored solve rules it out")


def _check_points(record: Record, space: Space, grid: _Grid, letters: np.ndarray) -> None:
    missing, has_point = _among(letters, "aA"), False
    for point, solve in zip(record.result.points, record.returned, strict=True):
        if solve.requested and point.categories is None:
            continue
        y = space.y([solve])
        possible = (grid.cells(np.vstack([y - _WIDE, y - _NARROW])) + 1).tolist()
        if point.categories is None or point.categories not in possible:
            raise Refuted(f"point {point.id} lies in {possible[0]}, not in {point.categories}")
        cell = tuple(number - 1 for number in point.categories)
        is_acceptable = np.less(cell, grid.shape).all()
        if is_acceptable and missing[cell]:
            missing[cell] = False
        # Where the goals conflict, the nearest solution is returned, and lies in no cell.
        elif is_acceptable or has_point or not _among(letters, "uU").all():
            raise Refuted(f"point {point.id} is not the one solution of a non-dominated cell")
        has_point = True
    _refuse(letters, missing, "no returned point lies in it")


def _check_summaries(details: Details) -> None:
    verdicts = details.verdicts
    if details.counts != {name: verdicts.lower().count(key) for key, name in _NAMES.items()}:
        raise Refuted("details.counts does not agree with details.verdicts")
    if details.cells is not None:
        listed = [(cell.verdict, cell.marginal) for cell in details.cells]
        if listed != [(_NAMES[letter.lower()], letter.isupper()) for letter in verdicts]:
            raise Refuted("details.cells does not agree with details.verdicts")


def _among(letters: np.ndarray, wanted: str) -> np.ndarray:
    return np.isin(letters, list(wanted))


def _follows(marked: np.ndarray) -> np.ndarray:
    """Per cell, whether one that is one category better in one objective is marked."""
    follows = np.zeros(marked.shape, bool)
    for axis in range(marked.ndim):
        follows.swapaxes(0, axis)[1:] |= marked.swapaxes(0, axis)[:-1]
    return follows


def _refuse(letters: np.ndarray, wrong: np.ndarray, reason: str) -> None:
    for cell in np.argwhere(wrong)[:1]:
        verdict = _NAMES[letters[tuple(cell)].lower()]
        raise Refuted(f"the cell {tuple((cell + 1).tolist())} is called {verdict}, but {reason}")
