"""Child processes that never outlive the process they serve, and the one way to call into them.

A call and its answer are each one message of codec text, followed by a raw message for each of its
values that is bytes. The child answers once unasked, when it is ready. An empty message interrupts
the call in hand. This module is also the child's main program.
"""

import ctypes
import logging
import os
import pkgutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from paretoq.core import codec
from paretoq.core.errors import Fault, InputError, ParetoqError

_PR_SET_PDEATHSIG = 1
_STANDARD_ERROR = 2
_ONE_THREAD = dict.fromkeys(
    (
        "OPENBLAS_NUM_THREADS",
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)


class ChildDied(Exception):
    """It crashed, was killed, or raised an exception that is not passed on, which it has logged."""

    def __init__(self, code: int) -> None:
        super().__init__(cause_of_death(code))
        self.code = code


class Child:
    """A function in a process of its own, to be called by one thread at a time.

    There, `start` ("module:function") is given a test for an interruption and the `arguments`, and
    returns that function. Its InputError, ParetoqError, MemoryError or OSError is raised here.

    A `tied` child ends with the thread that started it, ignores SIGTERM, and is the first to go if
    memory runs out. Any other ends when it next waits for a parent that is gone.
    """

    def __init__(
        self,
        start: str,
        *arguments: str,
        tied: bool = True,
        inherit: Sequence[int] = (),
        **variables: str,
    ) -> None:
        self._connection, theirs = Pipe()
        self._is_ready = False
        with theirs:
            command = "tied" if tied else "free", start, *arguments
            self.process = start_module(
                __name__, theirs.fileno(), *command, inherit=inherit, **variables
            )

    @property
    def is_alive(self) -> bool:
        return self.process.poll() is None

    def is_ready(self, seconds: float = 0.0) -> bool:
        """Whether it has started, and takes a call at once. Waits this long for that."""
        if not self._is_ready and self.has_answer(seconds):
            self.answer()
        return self._is_ready

    def call(self, *arguments: Any) -> Any:
        self.ask(*arguments)
        return self.answer()

    def ask(self, *arguments: Any) -> None:
        if not self._is_ready:
            self.answer()
        with self._noticing_death():
            _send(self._connection, *arguments)

    def interrupt(self) -> None:
        with self._noticing_death():
            self._connection.send_bytes(b"")

    def has_answer(self, seconds: float = 0.0) -> bool:
        return self._connection.poll(seconds)

    def answer(self) -> Any:
        with self._noticing_death():
            kind, value = _receive(self._connection)
        self._is_ready = True
        if kind == "faults":
            raise InputError(*(Fault(**fault) for fault in value))
        if kind != "value":
            raise {"error": ParetoqError, "memory": MemoryError, "os": OSError}[kind](*value)
        return value

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._connection.close()

    @contextmanager
    def _noticing_death(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):  # the latter if it died in the middle of a message
            raise ChildDied(self.process.wait()) from None


def start_module(
    module: str, descriptor: int, *arguments: str, inherit: Sequence[int] = (), **variables: str
) -> subprocess.Popen[bytes]:
    """Run a module in a new interpreter that has this one's import path and one BLAS thread.

    Its arguments are this process's id (for `die_with`), the descriptor that it inherits, and
    then those given. `inherit` are further descriptors. What it prints goes to standard error.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, str(os.getpid()), str(descriptor), *arguments],
        pass_fds=[descriptor, *inherit],
        stdin=subprocess.DEVNULL,
        stdout=_STANDARD_ERROR,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path), **variables},
        start_new_session=True,  # out of reach of the terminal's Ctrl-C
    )


def die_with(parent: int) -> None:
    """Have Linux kill this process, even in compiled code, when the thread that started it ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cause_of_death(code: int) -> str:
    """What a process with this return code did."""
    if code >= 0:
        return f"exited with code {code}"
    hint = "; it may have run out of memory" if -code == signal.SIGKILL else ""
    return f"died of signal {-code} ({signal.strsignal(-code)}){hint}"


def _send(connection: Connection, *values: Any) -> None:
    raw = {i: value for i, value in enumerate(values) if isinstance(value, bytes)}
    others = (None if i in raw else value for i, value in enumerate(values))
    for message in codec.dumps([list(raw), *others]).encode(), *raw.values():
        connection.send_bytes(message)


def _receive(connection: Connection) -> list[Any]:
    while not (text := connection.recv_bytes()):
        pass  # an interruption that crossed its call's answer
    raw, *values = codec.loads(text)
    for i in raw:
        values[i] = connection.recv_bytes()
    return values


def _outcome(function: Callable[..., Any], arguments: list[Any]) -> tuple[str, Any]:
    try:
        return "value", function(*arguments)
    except InputError as error:
        return "faults", [asdict(fault) for fault in error.faults]
    except ParetoqError as error:
        return "error", [str(error)]
    except MemoryError:
        return "memory", []
    except OSError as error:
        return "os", [error.errno, error.strerror or str(error)]
    except Exception:
        logging.getLogger("paretoq").exception("a child process has failed")
        sys.exit(1)


def _serve(parent: str, descriptor: str, tie: str, start: str, *arguments: str) -> None:
    if tie == "tied":  # before the slow imports of `start`
        die_with(int(parent))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # if a whole job gets it, the parent decides
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")
    os.set_inheritable(int(descriptor), False)  # or a program that it starts would hide its death
    connection = Connection(int(descriptor))
    function = pkgutil.resolve_name(start)(connection.poll, *arguments)
    with suppress(EOFError, OSError):
        _send(connection, "value", None)
        while True:
            _send(connection, *_outcome(function, _receive(connection)))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
