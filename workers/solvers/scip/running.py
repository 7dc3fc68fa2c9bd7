"""Running SCIP so that it can be stopped, and so that the rest of the process goes on meanwhile."""

import ctypes
import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import pyscipopt

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02


@cache
def _thread(process: int) -> ThreadPoolExecutor:
    """Always the same one: SCIP's derivatives allow only so many threads in a process's life."""
    return ThreadPoolExecutor(1, "scip")


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
def _log_error(_: int, __: int, text: bytes | None) -> None:
    log.debug("SCIP: %s", (text or b"").decode(errors="replace").strip())


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(pyscipopt.scip.__file__)


def _optimize_quietly(scip: Any) -> None:
    """SCIP prints errors whatever its verbosity, though each reaches us as an exception too."""
    library = _library()
    if not hasattr(library, "SCIPmessageSetErrorPrinting"):  # it depends on how SCIP was linked
        return scip.optimizeNogil()
    library.SCIPmessageSetErrorPrinting(_log_error, None)
    try:
        scip.optimizeNogil()
    finally:
        library.SCIPmessageSetErrorPrintingDefault()


def optimize(scip: Any, should_stop: Callable[[], bool]) -> None:
    search = _thread(os.getpid()).submit(_optimize_quietly, scip)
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
