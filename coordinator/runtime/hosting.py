"""Where a study's engine runs: in the study's thread, or in a process of its own once it is heavy.

Threads share one interpreter lock, so long computations in one would slow all other studies. An
engine is a pure state machine with a checkpoint, and can therefore move at any time.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.engine.merging import new_engine
from paretoq.coordinator.methods.base import Verdict
from paretoq.coordinator.runtime.recovery import replay
from paretoq.core import codec, logs
from paretoq.core.errors import ParetoqError
from paretoq.core.processes import Child, ChildDied
from paretoq.core.result import Quality
from paretoq.core.subproblem import Subproblem
from paretoq.db.lease import Checkpoint
from paretoq.db.store import Entry
from paretoq.study.schema import Plan

log = logging.getLogger(__name__)

SLOW_CALL_SECONDS = 0.01
HEAVY_SECONDS = 1.0
"""An engine moves once its slow calls have taken this much processor time in all."""


_ACTIONS: dict[str, Callable[..., Any]] = {
    "propose": lambda engine, slots: engine.propose(slots),
    "absorb": replay,
    "by_the_way": lambda engine, parent, count: engine.by_the_way(parent, count),
    "pointless": lambda engine: engine.pointless(),
    "verdict": lambda engine: (verdict := engine.verdict()) and astuple(verdict),
    "solves_left": lambda engine, done: engine.solves_left(done),
    "quality": lambda engine: engine.quality(),
    "snapshot": lambda engine: vars(engine.snapshot()),
    "checkpoint": lambda engine: codec.pack(engine.checkpoint()),
}


class HostedEngine:
    """An engine as the loop sees it, for one thread. It moves only if `processes` has one left."""

    def __init__(self, engine: Engine, processes: threading.Semaphore | None = None) -> None:
        self.plan, self._version, self.in_flight = engine.plan, engine.version, engine.in_flight
        self._engine: Engine | None = engine
        self._processes = processes
        self._child: Child | None = None
        self._slow_seconds = 0.0

    def propose(self, slots: int) -> list[Subproblem]:
        proposals: list[Subproblem] = self._call("propose", slots)
        self.in_flight.update((subproblem.id, subproblem) for subproblem in proposals)
        return proposals

    def absorb(self, entries: list[Entry]) -> None:
        """Take outcomes and users' requests."""
        self._call("absorb", entries)
        for entry in entries:
            if entry.subproblem is not None:
                self.in_flight.pop(entry.subproblem.id, None)

    def by_the_way(self, parent: Subproblem, count: int) -> list[Subproblem]:
        return self._call("by_the_way", parent, count)

    def pointless(self) -> list[int]:
        return self._call("pointless")

    def verdict(self) -> Verdict | None:
        fields = self._call("verdict")
        return None if fields is None else Verdict(*fields)

    def solves_left(self, done: int) -> float | None:
        return self._call("solves_left", done)

    def quality(self) -> Quality:
        return Quality(**self._call("quality"))

    def checkpoint(self, position: int) -> Checkpoint:
        return Checkpoint(self._version, position, self._call("checkpoint"), self._call("snapshot"))

    def close(self) -> None:
        if self._child is not None and self._processes is not None:
            self._child.close()
            self._processes.release()

    def _call(self, action: str, *arguments: Any) -> Any:
        try:
            self._move_if_heavy()
            if self._engine is None:
                assert self._child is not None
                return self._child.call(action, list(self.in_flight), *arguments)
        except ChildDied as death:
            raise ParetoqError(f"The process that kept the study's books {death}.") from None
        started = time.thread_time()
        value = _ACTIONS[action](self._engine, *arguments)
        if (seconds := time.thread_time() - started) > SLOW_CALL_SECONDS:
            self._slow_seconds += seconds
        return value

    def _move_if_heavy(self) -> None:
        """The engine goes on here while its process starts, and for good if that cannot."""
        if self._engine is None or self._processes is None or self._slow_seconds < HEAVY_SECONDS:
            return
        if self._child is None:
            if self._processes.acquire(blocking=False):
                try:
                    self._child = Child(f"{__name__}:_start_host")
                except OSError as error:
                    log.warning("cannot start a process for the study's bookkeeping: %s", error)
                    self._processes.release()
                    self._processes = None
        elif self._child.is_ready():
            plan, checkpoint = self.plan.model_dump_json(), codec.pack(self._engine.checkpoint())
            self._child.call("restore", self.in_flight, plan, self._engine.next_id, checkpoint)
            log.info("the study's bookkeeping has moved to process %d", self._child.process.pid)
            self._engine = None


def describe_failure(error: Exception) -> str:
    """The message for a study that ends with this error. One that is our fault is logged."""
    if isinstance(error, ParetoqError):
        return str(error)
    log.error("the study has failed", exc_info=error)
    return f"The coordinator failed: {type(error).__name__}: {error}"


def _start_host(_: object) -> Callable[..., Any]:
    """The child's side. Its first call is "restore"."""
    logs.log_to_standard_error()
    engine: Engine

    def call(action: str, in_flight: Any, *arguments: Any) -> Any:
        nonlocal engine
        try:
            if action == "restore":
                plan, next_id, checkpoint = arguments
                engine = new_engine(Plan.model_validate_json(plan))
                engine.restore(codec.unpack(checkpoint))
                engine.in_flight, engine.next_id = in_flight, next_id
                return None
            engine.in_flight = {key: engine.in_flight[key] for key in in_flight}
            return _ACTIONS[action](engine, *arguments)
        except Exception as error:
            raise ParetoqError(describe_failure(error)) from None

    return call
