"""Work whose size a user decides, done in a process whose time and memory are limited.

However long a study takes to check, or whatever a file does to its reader, the API's own threads
only wait, and other requests are served at full speed.
"""

import atexit
import logging
import signal
import subprocess
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from paretoq.coordinator.web.limits import MIB
from paretoq.core import codec
from paretoq.core.errors import Fault, InputError
from paretoq.core.processes import start_module

log = logging.getLogger(__name__)

RETRY_SECONDS = 2

_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGABRT)


class Sandbox:
    """Does one kind of task, one at a time. Users take turns, however many requests each sends."""

    def __init__(self, task: str, activity: str, max_waiting: int) -> None:
        """`task` names a function in `tasks`, and `activity` says it for a message."""
        self._task, self._activity, self._max_waiting = task, activity, max_waiting
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._turn, self._counting = threading.Lock(), threading.Lock()
        self._queues: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        self._waiting: Counter[str] = Counter()
        atexit.register(self._stop)

    @contextmanager
    def place(self, user: str, count: int = 1) -> Iterator[None]:
        """A place in the line, to be held from before the body is read until `run` is done.

        The line is short enough to leave threads for other requests. One user can fill at most
        half of the places that others leave.
        """
        with self._counting:
            if self._waiting.total() + self._waiting[user] >= self._max_waiting:
                cause = f"too many requests are waiting for {self._activity}; try again shortly"
                raise TooManyRequests(cause, retry_after=RETRY_SECONDS)
            self._waiting[user] += count
        try:
            yield
        finally:
            with self._counting:
                self._waiting[user] -= count

    def run(self, user: str, data: bytes, seconds: float, memory: int, **arguments: Any) -> bytes:
        """The task's value. Raises its InputError, or one that names the limit it overran."""
        order = {"task": self._task, "seconds": seconds, "memory": memory, "arguments": arguments}
        with self._queues[user], self._turn:
            match self._ask(order, data):
                case {"value": value}:
                    return value
                case {"faults": faults}:
                    raise InputError(*(Fault(**fault) for fault in faults))
                case {"overran": "time"}:
                    limit = f"{seconds:g} s of processor time"
                case {"overran": "memory"}:
                    limit = f"{memory // MIB} MiB of memory"
                case {"unavailable": cause}:
                    log.warning("%s failed: %s", self._activity, cause)
                    raise ServiceUnavailable(f"{self._activity} is not possible just now")
                case {"crashed": name}:
                    raise InputError(f"{self._activity} crashed its process, with {name}")
                case answer:
                    raise RuntimeError(f"{self._activity} failed: {answer['error']}")
        raise InputError(f"{self._activity} needs more than the server's limit of {limit}")

    def _ask(self, order: dict[str, Any], data: bytes) -> dict[str, Any]:
        line = self._line()
        try:
            line.send_bytes(codec.dumps(order).encode())
            line.send_bytes(data)
            mishap, value = codec.loads(line.recv_bytes()), line.recv_bytes()
            return mishap or {"value": value}
        except (EOFError, OSError):
            code = self._stop()
        if code == -signal.SIGPROF:
            return {"overran": "time"}
        if code is not None and -code in _CRASHES:
            return {"crashed": signal.Signals(-code).name}
        return {"error": f"its process ended with code {code}"}

    def _line(self) -> Connection:
        if self._child is None or self._child[0].poll() is not None:
            self._stop()
            ours, theirs = Pipe()
            with theirs:
                self._child = start_module(f"{__package__}.tasks", theirs.fileno()), ours
        return self._child[1]

    def _stop(self) -> int | None:
        if self._child is None:
            return None
        (process, line), self._child = self._child, None
        line.close()
        process.kill()
        return process.wait()
