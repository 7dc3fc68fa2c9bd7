"""Where a study's engine runs: in the study's thread, or in a process of its own once it is heavy.

Threads share one interpreter lock, so long computations in one would slow all other studies. An
engine is a pure state machine with a checkpoint, and can therefore move at any time.
"""

import logging
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.engine.merging import new_engine
from paretoq.coordinator.methods.base import Verdict
from paretoq.coordinator.runtime.recovery import replay
from paretoq.core import codec, logs
from paretoq.core.errors import ParetoqError
from paretoq.core.processes import cause_of_death, die_with, start_module, volunteer
from paretoq.core.subproblem import Subproblem
from paretoq.db.store import Entry
from paretoq.explore.result import Quality
from paretoq.study.schema import Plan

log = logging.getLogger(__name__)

SLOW_CALL_SECONDS = 0.01
HEAVY_SECONDS = 1.0
"""An engine moves once its slow calls have taken this much processor time in all."""


def _absorb(engine: Engine, entries: list[tuple[Any, ...]]) -> None:
    for entry in entries:
        replay(engine, Entry(*entry))


_ACTIONS: dict[str, Callable[..., Any]] = {
    "propose": lambda engine, slots: engine.propose(slots),
    "absorb": _absorb,
    "pointless": lambda engine: engine.pointless(),
    "verdict": lambda engine: (verdict := engine.verdict()) and astuple(verdict),
    "quality": lambda engine: engine.quality(),
    "snapshot": lambda engine: vars(engine.snapshot()),
    "checkpoint": lambda engine: codec.pack(engine.checkpoint()),
}


class HostedEngine:
    """An engine as the loop sees it, for one thread. It moves only if `places` has one for it."""

    def __init__(self, engine: Engine, places: threading.Semaphore | None = None) -> None:
        self.plan, self.version, self.in_flight = engine.plan, engine.version, engine.in_flight
        self._engine: Engine | None = engine
        self._places = places
        self._home: _Home | None = None
        self._slow_seconds = 0.0

    def propose(self, slots: int) -> list[Subproblem]:
        proposals: list[Subproblem] = self._call("propose", slots) if slots > 0 else []
        self.in_flight.update((subproblem.id, subproblem) for subproblem in proposals)
        return proposals

    def absorb(self, entries: list[Entry]) -> None:
        """Take outcomes and users' requests."""
        self._call("absorb", [(each.position, each.subproblem, each.body) for each in entries])
        for entry in entries:
            if entry.subproblem is not None:
                self.in_flight.pop(entry.subproblem.id, None)

    def pointless(self) -> list[int]:
        return self._call("pointless")

    def verdict(self) -> Verdict | None:
        fields = self._call("verdict")
        return None if fields is None else Verdict(*fields)

    def quality(self) -> Quality:
        return Quality(**self._call("quality"))

    def snapshot(self) -> dict[str, Any]:
        return self._call("snapshot")

    def checkpoint(self) -> bytes:
        return self._call("checkpoint")

    def close(self) -> None:
        if self._home is not None and self._places is not None:
            self._home.close()
            self._places.release()

    def _call(self, action: str, *arguments: Any) -> Any:
        self._move_if_heavy()
        if self._engine is None:
            assert self._home is not None
            return self._home.call(action, arguments, list(self.in_flight))
        started = time.thread_time()
        value = _ACTIONS[action](self._engine, *arguments)
        if (seconds := time.thread_time() - started) > SLOW_CALL_SECONDS:
            self._slow_seconds += seconds
        return value

    def _move_if_heavy(self) -> None:
        """The engine goes on here while its process starts, and for good if that cannot."""
        if self._engine is None or self._places is None or self._slow_seconds < HEAVY_SECONDS:
            return
        if self._home is None:
            if self._places.acquire(blocking=False):
                try:
                    self._home = _Home()
                except OSError as error:
                    log.warning("cannot start a process for the study's bookkeeping: %s", error)
                    self._places.release()
                    self._places = None
        elif self._home.is_ready():
            self._home.take(self._engine)
            self._engine = None


class _Home:
    """The parent's end of an engine's process."""

    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._process: subprocess.Popen[bytes] = start_module(__name__, theirs.fileno())

    def is_ready(self) -> bool:
        return self._connection.poll()

    def take(self, engine: Engine) -> None:
        self._exchange()
        state = [engine.plan.model_dump_json(), engine.in_flight, engine.next_id]
        self._exchange(codec.dumps(state).encode(), codec.pack(engine.checkpoint()))
        log.info("the study's bookkeeping has moved to process %d", self._process.pid)

    def call(self, action: str, arguments: tuple[Any, ...], in_flight: list[int]) -> Any:
        return self._exchange(codec.dumps([action, arguments, in_flight]).encode())

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._connection.close()

    def _exchange(self, *messages: bytes) -> Any:
        try:
            for message in messages:
                self._connection.send_bytes(message)
            kind, body = self._connection.recv_bytes(), self._connection.recv_bytes()
        except (EOFError, ConnectionError):
            cause = cause_of_death(self._process.wait())
            raise ParetoqError(f"The process that kept the study's books {cause}.") from None
        if kind == b"error":
            raise ParetoqError(body.decode())
        return body if kind == b"bytes" else codec.loads(body)


def describe_failure(error: Exception) -> str:
    """The message for a study that ends with this error. One that is our fault is logged."""
    if isinstance(error, ParetoqError):
        return str(error)
    log.error("the study has failed", exc_info=error)
    return f"The coordinator failed: {type(error).__name__}: {error}"


def _serve(connection: Connection) -> None:
    def reply(kind: bytes, body: bytes) -> None:
        connection.send_bytes(kind)
        connection.send_bytes(body)

    reply(b"bytes", b"")
    plan, in_flight, next_id = codec.loads(connection.recv_bytes())
    try:
        engine = new_engine(Plan.model_validate_json(plan))
        engine.restore(codec.unpack(connection.recv_bytes()))
        engine.in_flight, engine.next_id = in_flight, next_id
        reply(b"bytes", b"")
        while True:
            action, arguments, wanted = codec.loads(connection.recv_bytes())
            engine.in_flight = {key: engine.in_flight[key] for key in wanted}
            value = _ACTIONS[action](engine, *arguments)
            if isinstance(value, bytes):
                reply(b"bytes", value)
            else:
                reply(b"value", codec.dumps(value).encode())
    except (EOFError, ConnectionError):
        raise
    except Exception as error:
        reply(b"error", describe_failure(error).encode(errors="replace"))


if __name__ == "__main__":
    parent, descriptor = map(int, sys.argv[1:])
    die_with(parent)
    volunteer()
    logs.log_to_standard_error()
    with suppress(EOFError, ConnectionError):
        _serve(Connection(descriptor))
