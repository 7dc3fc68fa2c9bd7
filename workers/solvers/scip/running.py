"""Running SCIP so that it can be stopped, and so that the rest of the process goes on meanwhile."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

_POLL_SECONDS = 0.02


@cache
def _thread(process: int) -> ThreadPoolExecutor:
    """Always the same one: SCIP's derivatives allow only so many threads in a process's life."""
    return ThreadPoolExecutor(1, "scip")


def optimize(scip: Any, should_stop: Callable[[], bool]) -> None:
    search = _thread(os.getpid()).submit(scip.optimizeNogil)
    try:
        while wait([search], _POLL_SECONDS).not_done and not should_stop():
            pass
    finally:
        if not search.cancel() and not search.done():
            scip.setParam("limits/time", 0.0)  # unlike an interrupt, this is allowed in every stage
            wait([search])
    if not search.cancelled():
        search.result()


def free(scip: Any) -> None:
    _thread(os.getpid()).submit(scip.freeProb).result()
