"""Stopping a model that runs in the caller's own process, where nothing can be killed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from paretoq.core.errors import ParetoqError

GRACE_SECONDS = 2.0
"""How long a call has to end by itself once it should stop."""

_TICK_SECONDS = 0.1
_SIGNAL = signal.SIGURG  # ignored by default, so a late one does no harm


class Interrupted(ParetoqError):
    """The model was not called, or its call was broken off."""


class _Break(BaseException):
    """Passes through a model's own `except Exception`, as Ctrl-C does."""


class _State(threading.local):
    should_stop: Callable[[], bool] | None = None
    is_calling = False


_state = _State()


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function of the user's. Raises Interrupted."""
    if _state.should_stop is None:
        return function(*arguments)
    try:
        if _state.should_stop():
            raise _Break
        try:
            _state.is_calling = True
            return function(*arguments)
        finally:
            _state.is_calling = False
    except _Break:
        raise Interrupted("the model was stopped") from None


@contextmanager
def interruptible(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Once `should_stop` holds, this thread starts no `call`. Another thread may ask it too.

    Only the main thread gets signals, so only there is a call that hangs broken off as well.
    """
    earlier, _state.should_stop = _state.should_stop, should_stop
    is_main = threading.current_thread() is threading.main_thread()
    try:
        with _watched(should_stop) if is_main else nullcontext():
            yield
    finally:
        _state.should_stop = earlier


@contextmanager
def _watched(should_stop: Callable[[], bool]) -> Iterator[None]:
    done, caller = threading.Event(), threading.get_ident()

    def watch() -> None:
        while not done.wait(_TICK_SECONDS):
            if should_stop() and not done.wait(GRACE_SECONDS):
                signal.pthread_kill(caller, _SIGNAL)

    def break_off(*_: Any) -> None:
        if _state.is_calling and should_stop():
            _state.is_calling = False
            raise _Break

    usual = signal.signal(_SIGNAL, break_off) or signal.SIG_DFL
    watcher = threading.Thread(target=watch, name="interruption", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        signal.signal(_SIGNAL, usual)
