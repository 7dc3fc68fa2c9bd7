"""Chores that go on in the background."""

import logging
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


class Repeater:
    """Does a chore every so many seconds, in a thread that no error ends, until it is closed."""

    def __init__(self, name: str, seconds: float, chore: Callable[[], object]) -> None:
        self._closing = threading.Event()

        def repeat() -> None:
            while not self._closing.wait(seconds):
                try:
                    chore()
                except Exception:
                    log.exception("%s failed", name)

        self._thread = threading.Thread(target=repeat, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
