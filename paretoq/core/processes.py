"""Starting helper processes that never outlive the process they serve."""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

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


def volunteer() -> None:
    """For a helper that its parent can do without: be the first to go if memory runs out.

    SIGTERM is ignored. When a whole job gets it, the parent decides how the helper ends.
    """
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def cause_of_death(code: int) -> str:
    """What a process with this return code did."""
    if code >= 0:
        return f"exited with code {code}"
    hint = "; it may have run out of memory" if -code == signal.SIGKILL else ""
    return f"died of signal {-code} ({signal.strsignal(-code)}){hint}"
