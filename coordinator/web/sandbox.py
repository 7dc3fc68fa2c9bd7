"""Work whose size a user decides, done in a process whose time and memory are limited.

However long a study takes to check, or whatever a file does to its reader, the API's own threads
only wait, and other requests are served at full speed.
"""

import atexit
import logging
import os
import pkgutil
import resource
import signal
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from paretoq.coordinator.web.limits import MIB
from paretoq.core import logs
from paretoq.core.errors import InputError, ParetoqError
from paretoq.core.processes import Child, ChildDied

log = logging.getLogger(__name__)

RETRY_SECONDS = 2
NICENESS = 5

_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGABRT)


class Sandbox:
    """Does one kind of task, one at a time. Users take turns, however many requests each sends."""

    def __init__(self, task: str, activity: str, max_waiting: int) -> None:
        """`task` is "module:function" in this package, and `activity` says it for a message."""
        self._task, self._activity, self._max_waiting = task, activity, max_waiting
        self._child: Child | None = None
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

    def run(self, user: str, seconds: float, memory: int, *arguments: Any) -> Any:
        """The task's value. Raises its InputError, or one that names the limit it overran."""
        most_memory = f"{memory // MIB} MiB of memory"
        with self._queues[user], self._turn:
            if self._child is None or not self._child.is_alive:
                self._stop()
                self._child = Child(f"{__name__}:_start_task", self._task, tied=False)
            try:
                return self._child.call(seconds, memory, *arguments)
            except InputError:
                raise
            except ParetoqError as error:
                log.warning("%s failed: %s", self._activity, error)
                raise ServiceUnavailable(f"{self._activity} is not possible just now") from None
            except MemoryError:
                limit = most_memory
            except ChildDied as death:
                if -death.code in _CRASHES:  # as NumPy may, when a small allocation fails
                    name = signal.Signals(-death.code).name
                    raise InputError(
                        f"{self._activity} crashed its process, with {name}; "
                        f"it may need more than the server's limit of {most_memory}"
                    ) from None
                if -death.code != signal.SIGPROF:
                    raise RuntimeError(f"{self._activity} failed: its process {death}") from None
                limit = f"{seconds:g} s of processor time"
        raise InputError(f"{self._activity} needs more than the server's limit of {limit}")

    def _stop(self) -> None:
        if self._child is not None:
            self._child.close()


def _start_task(_: object, name: str) -> Callable[..., Any]:
    """The child's side."""
    os.nice(NICENESS)
    logs.log_to_standard_error()
    task = pkgutil.resolve_name(f"{__package__}.{name}")
    usual = resource.getrlimit(resource.RLIMIT_DATA)

    def run(seconds: float, memory: int, *arguments: Any) -> Any:
        with suppress(ValueError):  # the system's own limit is lower
            resource.setrlimit(resource.RLIMIT_DATA, (memory, usual[1]))
        signal.setitimer(signal.ITIMER_PROF, seconds)  # its signal ends even compiled code
        try:
            return task(*arguments)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            resource.setrlimit(resource.RLIMIT_DATA, usual)

    return run
