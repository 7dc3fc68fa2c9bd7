"""Which studies a coordinator runs, when more wait than it has room for."""

from collections.abc import Iterable
from dataclasses import dataclass

MAX_RUNNING_STUDIES = 100
SLICE_SECONDS = 60.0
"""How long a study runs before it makes room for one of the same priority."""


@dataclass(frozen=True)
class RunningStudy:
    study: str
    priority: int
    since: float


def who_makes_room(
    running: Iterable[RunningStudy], priority: int, now: float
) -> RunningStudy | None:
    """The running study that gives its place to a waiting one of this priority, if any does."""
    last = min(running, key=lambda each: (each.priority, each.since), default=None)
    if last is None or last.priority > priority:
        return None
    return last if last.priority < priority or now - last.since >= SLICE_SECONDS else None
