"""One HiGHS instance that holds a model from solve to solve."""

import time
from collections.abc import Callable
from typing import Any, cast

import highspy
import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.solvers.highs.posing import Posed, Scaled

Status = highspy.HighsModelStatus
STOPPED = (Status.kInterrupt, Status.kTimeLimit)
ENDLESS = (Status.kUnbounded, Status.kUnboundedOrInfeasible)

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "parallel": "off",
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30,
    "infinite_bound": 1e100,
    "infinite_cost": 1e100,
    "mip_rel_gap": 0.0,
}
_POLL_SECONDS = 0.02


class Session:
    """Bounds are in the scaled columns and rows. HiGHS sees them times `zoom`."""

    def __init__(self, scaled: Scaled, with_integers: bool) -> None:
        self.scaled, self.highs = scaled, cast(Any, highspy.Highs())  # its type stubs lack much
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        matrix, (self._height, width) = scaled.matrix, scaled.matrix.shape
        self._columns = np.arange(width + 1, dtype=np.int32)
        self._bounds = np.array([np.append(scaled.lower, 0.0), np.append(scaled.upper, 0.0)])
        self._sides = np.array([scaled.row_lower, scaled.row_upper])
        is_integer = np.append(scaled.model.form.is_integer & with_integers, False)
        shape = width + 1, self._height, matrix.nnz
        entries = matrix.indptr, matrix.indices, matrix.data
        status = self.highs.passModel(
            *shape,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            np.zeros(width + 1),
            *self._bounds,
            *self._sides,
            *entries,
            is_integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refuses the model: its numbers differ too much in size")
        self._interrupt = (
            self.highs.cbMipInterrupt if with_integers else self.highs.cbSimplexInterrupt
        )
        self._with_integers = with_integers
        self._posed: Posed | None = None
        self.zoom = 1.0

    def pose(self, posed: Posed) -> None:
        """In place of the last program."""
        highs, before, rows = self.highs, self._sides.shape[1], posed.rows
        if before > self._height:
            highs.deleteRows(before - self._height, np.arange(self._height, before, dtype=np.int32))
        added = np.array([np.full(rows.shape[0], -np.inf), posed.limits])
        if rows.shape[0]:
            highs.addRows(rows.shape[0], *added, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._sides, self._posed = np.hstack([self._sides[:, : self._height], added]), posed
        self.set_cost(posed.cost)

    def set_cost(self, cost: Vector) -> None:
        self.highs.changeColsCost(len(cost), self._columns, cost)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """New arrays of the columns' and the rows' bounds as posed: lower ones, and upper ones."""
        assert self._posed is not None
        scaled, limits = self.scaled, self._posed.limits
        t = 0.0 if self._posed.program.steps is None else np.inf
        bounds = np.array([np.append(scaled.lower, -t), np.append(scaled.upper, t)])
        lower = np.append(scaled.row_lower, np.full(len(limits), -np.inf))
        return bounds, np.array([lower, np.append(scaled.row_upper, limits)])

    def set_limits(self, bounds: np.ndarray, sides: np.ndarray, zoom: float = 1.0) -> None:
        """Only what differs is passed on."""
        bounds, sides, self.zoom = zoom * bounds, zoom * sides, zoom
        if len(changed := np.flatnonzero((bounds != self._bounds).any(axis=0))):
            self.highs.changeColsBounds(len(changed), changed, *bounds[:, changed])
        if len(changed := np.flatnonzero((sides != self._sides).any(axis=0))):
            self.highs.changeRowsBounds(len(changed), changed, *sides[:, changed])
        self._bounds, self._sides = bounds, sides

    def run(
        self,
        should_stop: Callable[[], bool],
        seconds_left: Callable[[], float] = lambda: np.inf,
        start: Vector | None = None,
    ) -> Status:
        if start is not None:
            self.highs.setSolution(len(start), self._columns, start)
        spent = 0.0 if self._with_integers else self.highs.getRunTime()  # an LP's clock runs on
        run_polling(self.highs, self._interrupt, should_stop, seconds_left, spent)
        return self.highs.getModelStatus()

    def describe(self, status: Status) -> str:
        return f"HiGHS ended with '{self.highs.modelStatusToString(status).lower()}'"


def run_polling(
    highs: Any,
    interrupt: Any,
    should_stop: Callable[[], bool],
    seconds_left: Callable[[], float],
    spent: float = 0.0,
) -> None:
    """HiGHS polls only now and then, so it gets the time limit too, and any change to it.

    An interruption is never taken back: HiGHS would go on without the nodes that it had dropped,
    and report its best point's value as the dual bound.
    """
    is_stopped = False
    origin, next_poll = time.monotonic() - spent, time.monotonic() + _POLL_SECONDS

    def set_limit() -> None:
        highs.setOptionValue("time_limit", time.monotonic() - origin + seconds_left())

    def poll(event: Any) -> None:
        nonlocal next_poll, is_stopped
        if not is_stopped and (now := time.monotonic()) > next_poll:
            next_poll = now + _POLL_SECONDS
            set_limit()
            is_stopped = should_stop()
        event.interrupt(is_stopped)

    set_limit()
    interrupt.subscribe(poll)
    try:
        highs.run()
    finally:
        interrupt.clear()
