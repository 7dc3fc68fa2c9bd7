"""The attempts of one study: their leases, retries, and the count of solves.

Pure: the time is passed in, and what must be stored is added to a batch.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from paretoq.core.result import Stats
from paretoq.core.subproblem import Job, Outcome, OutcomeStatus, Subproblem
from paretoq.db.lease import Batch, RecoveredState

log = logging.getLogger(__name__)

MAX_FAILURES = 3
"""A subproblem is given up when this many attempts have failed."""
MAX_LOSSES = 5
"""Or when this many have vanished with their workers."""


@dataclass
class _Attempt:
    subproblem: Subproblem
    allowance: int
    is_adopted: bool = False
    """An earlier coordinator sent it, and it has not been seen since. Its loss does not count."""
    is_cut_short: bool = False
    """The study's limit left it too few solves for all its fallbacks."""
    is_excused: bool = False
    """It began under a shorter time limit than the study now has. Its failure does not count."""
    worker: str = ""
    """Who was last seen running it."""
    missed: float | None = None
    """When it was first found missing. A pause of the coordinator's own is no sign of a loss."""

    @property
    def counted(self) -> int:
        """The solves that were counted when it was sent."""
        return min(1, self.allowance)

    def ending(self, status: OutcomeStatus, message: str = "") -> Outcome:
        """For one that has not reported."""
        return Outcome(status, message=message, solves=self.counted, worker=self.worker)


class Attempts:
    def __init__(self, stats: Stats, recovered: RecoveredState) -> None:
        self.running: dict[str, _Attempt] = {}
        self.waiting: dict[int, Subproblem] = {}
        """The subproblems to send again."""
        self.failures = recovered.failures
        self._losses: Counter[int] = Counter()
        self._lost: dict[str, _Attempt] = {}  # they may yet report
        self._tokens: defaultdict[int, list[str]] = defaultdict(list)  # by subproblem
        self._stats = stats
        for each in recovered.running:
            self.running[each.token] = _Attempt(each.subproblem, each.allowance, is_adopted=True)
            self._tokens[each.subproblem.id].append(each.token)

    def reserved(self) -> int:
        """The solves that running attempts may start besides those counted."""
        return sum(attempt.allowance - attempt.counted for attempt in self.running.values())

    def send(self, job: Job, is_cut_short: bool, batch: Batch) -> None:
        attempt = _Attempt(job.subproblem, job.max_solves, is_cut_short=is_cut_short)
        self.running[job.token] = attempt
        self._tokens[job.subproblem.id].append(job.token)
        self.waiting.pop(job.subproblem.id, None)
        self._stats.solves += attempt.counted
        batch.sent.append(job)

    def note_workers(self, workers: Mapping[str, str], batch: Batch) -> None:
        """Who is running which attempt just now."""
        for token, worker in workers.items():
            if (attempt := self.running[token]).worker != worker:
                attempt.worker = batch.started[token] = worker

    def excuse(self) -> None:
        for attempt in self.running.values():
            attempt.is_excused = True

    def receive(self, token: str, outcome: Outcome, batch: Batch) -> Subproblem | None:
        """The subproblem, if this is its final outcome. A repeated delivery changes nothing."""
        late = token in self._lost
        attempt = self._lost.pop(token) if late else self.running.pop(token, None)
        if attempt is None:
            return None
        subproblem = attempt.subproblem
        outcome = replace(outcome, solves=max(outcome.solves, attempt.counted))
        batch.ended.append((token, outcome.status, outcome))
        self._stats.solves += outcome.solves - attempt.counted
        self._stats.solver_seconds += outcome.seconds
        if outcome.status not in ("failed", "cancelled"):
            return subproblem
        if outcome.status == "failed":
            self._stats.failed_solves += outcome.solves
            _report(token, subproblem, "failed", outcome)
        if late:
            return None
        ran_out = attempt.is_cut_short and outcome.solves >= attempt.allowance
        if outcome.status == "failed" and not (ran_out or attempt.is_excused):
            self.failures[subproblem.id] += 1
            if self.failures[subproblem.id] >= MAX_FAILURES:
                return subproblem
        self.waiting[subproblem.id] = subproblem
        return None

    def expire(
        self, alive: Collection[str], now: float, lease_seconds: float, batch: Batch
    ) -> list[tuple[Subproblem, Outcome]]:
        """Renew the living attempts' leases and end the overdue; return subproblems given up."""
        given_up = []
        for token, attempt in list(self.running.items()):
            if token in alive:
                attempt.missed, attempt.is_adopted = None, False
                continue
            if attempt.missed is None:
                attempt.missed = now
            if now - attempt.missed >= lease_seconds:
                self._lost[token] = self.running.pop(token)
                key = attempt.subproblem.id
                outcome = attempt.ending("failed", "its worker vanished")
                batch.ended.append((token, "lost", outcome))
                _report(token, attempt.subproblem, "lost", outcome)
                self._losses[key] += not attempt.is_adopted
                if self._losses[key] >= MAX_LOSSES:
                    given_up.append((attempt.subproblem, outcome))
                else:
                    self.waiting[key] = attempt.subproblem
        return given_up

    def drop(self, subproblems: Collection[int], batch: Batch) -> list[str]:
        """Forget all attempts at these subproblems, and return the tokens to cancel."""
        unwanted = []
        for key in subproblems:
            self.waiting.pop(key, None)
            self.failures.pop(key, None)
            self._losses.pop(key, None)
            for token in self._tokens.pop(key, ()):
                if attempt := self.running.pop(token, None):
                    batch.ended.append((token, "cancelled", attempt.ending("cancelled")))
                if attempt or self._lost.pop(token, None):
                    unwanted.append(token)
        return unwanted


def _report(token: str, subproblem: Subproblem, status: str, outcome: Outcome) -> None:
    fields = {"subproblem": subproblem.id, "attempt": token, "status": status}
    log.info("%s", outcome.message, extra=fields | {"worker": outcome.worker or None})
