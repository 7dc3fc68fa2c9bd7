"""A study's running time, which stands still while it waits for a worker, a turn or a server."""

import time

from paretoq.core.result import Stats

DELIVERY_SECONDS = 0.02
"""The time on the way to a worker and back is part of a solve, and no wait."""


class Clock:
    def __init__(self, stats: Stats) -> None:
        self._stats = stats
        self._epoch = time.monotonic() - stats.wall_seconds
        self._stopped: float | None = None

    @property
    def seconds(self) -> float:
        return (self._stopped or time.monotonic()) - self._epoch

    def start(self) -> float:
        """Let it run, and return the present time."""
        now = time.monotonic()
        self._discount(now - (self._stopped or now))
        self._stopped = None
        return now

    def stop(self, since: float) -> None:
        """Nothing has happened since then. It stays stopped, as polls would add up over days."""
        self.skip(since)
        self._stopped = time.monotonic()

    def skip(self, since: float) -> None:
        """Leave out the time since then."""
        if self._stopped is None:
            self._discount(time.monotonic() - since)

    def note_work(self, since: float, seconds: float) -> None:
        """Since then, workers have had the study's jobs for at most so long."""
        self._discount(time.monotonic() - since - seconds - DELIVERY_SECONDS)

    def _discount(self, seconds: float) -> None:
        self._epoch += max(seconds, 0.0)
        self._stats.waiting_seconds += max(seconds, 0.0)
