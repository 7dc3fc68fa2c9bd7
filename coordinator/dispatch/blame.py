"""Whether a failed attempt is its subproblem's fault or its worker's, for one study. Pure.

Only a comparison can tell: a worker is at fault if it fails again and again where others succeed.
So a retry goes to another worker, and until it has reported, a doubtful failure does not count.
"""

from collections import Counter, defaultdict
from collections.abc import Set

TRUSTED_FAILURES = 2
"""So many of a worker's failures in a row are taken at face value."""
PROOFS = 3
"""A worker is broken if others have solved this many subproblems that it failed in a row."""
MOST_WORKERS = 6
"""A subproblem that has failed on so many workers is itself the cause."""


class Blame:
    def __init__(self) -> None:
        self._failed_on: dict[int, set[str]] = {}
        self._streaks: defaultdict[str, set[int]] = defaultdict(set)
        """By worker, the subproblems that it has failed since its last success."""
        self._proofs: Counter[str] = Counter()
        self._sound: set[str] = set()
        """The workers whose latest attempt has succeeded."""

    def has_failed(self, subproblem: int) -> bool:
        return subproblem in self._failed_on

    def is_broken(self, worker: str) -> bool:
        return self._proofs[worker] >= PROOFS

    def note_success(self, worker: str, subproblem: int) -> list[str]:
        """The other workers that this shows to be broken."""
        self._streaks.pop(worker, None)
        self._proofs.pop(worker, None)
        self._sound.add(worker)
        shown = [w for w in self._failed_on.pop(subproblem, ()) if subproblem in self._streaks[w]]
        self._proofs.update(shown)
        return [other for other in shown if self._proofs[other] == PROOFS]

    def note_failure(self, worker: str, subproblem: int, able: Set[str]) -> bool:
        """Whether it counts against the subproblem. `able` are the workers that take the study."""
        tried, streak = self._failed_on.setdefault(subproblem, set()), self._streaks[worker]
        is_credible = worker in self._sound or (not tried and len(streak) < TRUSTED_FAILURES)
        tried.add(worker)
        streak.add(subproblem)
        self._sound.discard(worker)
        if self.is_broken(worker):
            return False
        untried = able - self.to_avoid(subproblem, able) - tried
        return is_credible or not untried or len(tried) >= MOST_WORKERS

    def to_avoid(self, subproblem: int, able: Set[str]) -> set[str]:
        """Those of the workers that should leave a retry to the rest."""
        if not (tried := self._failed_on.get(subproblem)):
            return set()
        ranks = {w: (len(self._streaks[w]) >= TRUSTED_FAILURES, w in tried) for w in able}
        best = min(ranks.values(), default=None)
        return {worker for worker, rank in ranks.items() if rank != best}
