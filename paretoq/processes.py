"""Starting helper processes that never outlive the process they serve."""

import ctypes
import logging
import os
import signal
import subprocess
import sys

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


def start_module(
    module: str, descriptor: int, *arguments: str, **variables: str
) -> subprocess.Popen[bytes]:
    """Run a module in a new interpreter that has this one's import path and one BLAS thread.

    Its arguments are this process's id (for `die_with`), the descriptor that it inherits, and
    then those given. What it prints goes to standard error.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, str(os.getpid()), str(descriptor), *arguments],
        pass_fds=[descriptor],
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


def log_to_standard_error() -> None:
    """For the commands that keep running: paretoq's own events, and libraries' warnings."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("paretoq").setLevel(logging.INFO)
