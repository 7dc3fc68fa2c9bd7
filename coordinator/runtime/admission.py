"""Which studies a coordinator runs, when more wait than it has room for."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

MAX_RUNNING_STUDIES = 100
SLICE_SECONDS = 60.0
"""How long a study runs before it makes room for one of the same standing."""


@dataclass(frozen=True)
class RunningStudy:
    study: str
    priority: int
    since: float
    owner: str = ""


def who_makes_room(
    running: Collection[RunningStudy], priority: int, now: float, owner: str = ""
) -> RunningStudy | None:
    """The running study that gives its place to a waiting one of this owner and priority, if any.

    Owners get equal numbers of places, and priorities count only among one owner's studies.
    """
    places = Counter(each.owner for each in running)

    def last_of(name: str) -> RunningStudy | None:
        theirs = (each for each in running if each.owner == name)
        return min(theirs, key=lambda each: (each.priority, each.since), default=None)

    own = last_of(owner)
    richer = [last for name in places if places[name] > places[owner] and (last := last_of(name))]
    other = min(richer, key=lambda each: (-places[each.owner], each.since), default=None)
    if other and places[other.owner] > places[owner] + 1:
        return other
    if own and own.priority < priority:
        return own
    equals = [each for each in (other, own if own and own.priority == priority else None) if each]
    return next((each for each in equals if now - each.since >= SLICE_SECONDS), None)
