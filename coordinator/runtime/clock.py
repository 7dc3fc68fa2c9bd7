"""A study's running time, which stands still while it waits for a worker, a turn or a server."""

import time

from paretoq.core.result import Stats

DELIVERY_SECONDS = 0.02
"""The time on the way to a worker and back is part of a solve, and no wait."""


class Clock:
    def __init__(self, stats: Stats) -> None:
        self._stats = stats
        self._epoch = time.monotonic() - stats.wall_seconds

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._epoch

    def discount(self, since: float, worked: float = 0.0) -> None:
        """The study has waited since then, but for so many seconds in which a worker had a job."""
        waited = max(time.monotonic() - since - (worked and worked + DELIVERY_SECONDS), 0.0)
        self._epoch += waited
        self._stats.waiting_seconds += waited
