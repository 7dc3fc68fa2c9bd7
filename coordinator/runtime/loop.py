"""The loop that runs one study: outcomes in, subproblems out, and the database between.

Each turn stores what it received and what it is about to send in one transaction, and only then
sends. So whatever happens, the database knows of every attempt that a worker may be running.
"""

import getpass
import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from paretoq.coordinator.dispatch.base import Channel, Dispatcher, NoWorkers
from paretoq.coordinator.engine.jobs import default_restarts, full_allowance, make_job
from paretoq.coordinator.engine.verdicts import with_cause, with_quality
from paretoq.coordinator.methods.base import Verdict
from paretoq.coordinator.runtime import metrics
from paretoq.coordinator.runtime.attempts import Attempts
from paretoq.coordinator.runtime.clock import Clock
from paretoq.coordinator.runtime.diagnosis import Diagnosis
from paretoq.coordinator.runtime.estimate import Estimate
from paretoq.coordinator.runtime.evaluations import Evaluations
from paretoq.coordinator.runtime.hosting import HostedEngine
from paretoq.coordinator.runtime.outages import Outages
from paretoq.coordinator.runtime.rechecks import Rechecks
from paretoq.coordinator.runtime.recovery import recover
from paretoq.coordinator.runtime.solutions import SolutionCache
from paretoq.core.result import UNFINISHED, Quality, Stats, Status
from paretoq.core.subproblem import Outcome, Subproblem
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.lease import Batch, Lease, LeaseLost
from paretoq.db.store import NEW_LIMIT, Entry, Store
from paretoq.study.options import Limits
from paretoq.study.schema import Plan

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5  # how soon a pause, a cancellation or a lost attempt is noticed
_IDLE_COMMIT_SECONDS = 5.0
_REPLAYED_AT_ONCE = 100
_CHECKPOINT_SECONDS = 1.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most, so that large states are saved less often
_ESTIMATE_SHARE = 0.01  # likewise
_WORTH_A_COMMIT = 0.2  # solver seconds that are stored before the method gets to see them


@dataclass(frozen=True)
class Progress:
    """For a live display."""

    stats: Stats
    quality: Quality
    running: int
    note: str


@dataclass(frozen=True)
class SharedCoordinator:
    """What a study has to heed when its coordinator runs others too."""

    engine_processes: threading.Semaphore | None = None
    """The processes that heavy engines may move to."""
    leave: threading.Event = field(default_factory=threading.Event)
    """Asks it to see its subproblems out, and to make room for a study that waits."""
    outages: dict[str, str] = field(default_factory=dict)
    """By study, why the database does not take its turn."""
    on_end: str | None = None
    """The operator's command."""


def _login_name() -> str:
    """Those who run studies of their own on one broker share its workers by this."""
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return ""


class Loop:
    def __init__(
        self,
        plan: Plan,
        store: Store,
        lease: Lease,
        channel: Channel,
        dispatcher: Dispatcher,
        stop: threading.Event,
        watch: Callable[[Progress], None] | None,
        shared: SharedCoordinator,
        sole: bool,
    ) -> None:
        self._store, self._lease, self._channel = store, lease, channel
        self._dispatcher, self._stop, self._watch = dispatcher, stop, watch
        self._leave, self._sole = shared.leave, sole
        summary, recovered = store.summary(lease.study), lease.recovered_state()
        self._status: Status = summary.status
        self._stats, self._quality, self._note = summary.stats, summary.quality, ""
        self._owner = _login_name() if sole else summary.owner
        self._clock = Clock(self._stats)
        self._outages = Outages(lease, self._clock, stop, self._show, shared.outages)
        with self._bookkeeping():
            engine, self._tail = recover(store, lease.study, plan, recovered)
        self._rechecks = engine if isinstance(engine, Rechecks) else None
        self._engine = HostedEngine(engine, None if self._rechecks else shared.engine_processes)
        self._limits = Limits() if self._rechecks else engine.plan.study.limits
        self._solve_seconds = engine.plan.study.limits.solve_seconds
        self._interruption = "Interrupted. Run the study again to go on."
        self._diagnosis = Diagnosis(self._engine.plan)
        self._estimate = Estimate(engine.plan, store.progress(lease.study))
        self._next_estimate = 0.0
        self._attempts = Attempts(self._stats, recovered)
        self._evaluations = Evaluations(engine.plan, self._stats, self._limits.max_evaluations)
        self._position = recovered.journal_length
        self._progress_position = self._position
        self._saved_position = -1
        self._next_poll = self._next_look = self._next_checkpoint = self._next_commit = 0.0
        self._batch = Batch()
        self._to_cancel: list[str] = []
        self._solutions = SolutionCache(
            lambda ids: self._outages.sit_out(lambda: store.solutions(lease.study, ids))
        )
        self._exhausted = False  # the engine had nothing to propose, and has had no news since
        channel.limit(self._solve_seconds)
        channel.stop_when(lambda: stop.is_set() or self._is_out_of_time())

    def run(self) -> bool:
        """Whether it has only finished the rechecks, so that the study itself is still to run."""
        try:
            return self._catch_up() and self._turn_until_done()
        except (LeaseLost, DatabaseUnavailable):
            raise
        except Exception:
            self._batch.ending = None
            self._store_batch()  # the outcomes in hand are good, whatever the engine made of them
            raise
        finally:
            self._engine.close()

    def _catch_up(self) -> bool:
        """Replay the journal, unless a stop comes first and another coordinator can do it."""
        with self._bookkeeping():
            while entries := list(islice(self._tail, _REPLAYED_AT_ONCE)):
                if self._stop.is_set() and not self._sole:
                    return False
                self._engine.absorb(entries)
        return True

    def _turn_until_done(self) -> bool:
        while self._status in UNFINISHED and not self._stop.is_set():
            self._poll()
            self._plan()
            if self._status == "paused" and not self._attempts.running:
                break
            if self._leave.is_set() and not self._engine.in_flight:
                self._note = "Waiting for its turn."
                break
            try:
                if self._status in UNFINISHED:
                    self._receive()
            except NoWorkers as error:
                self._interruption = str(error)
                break
            if self._rechecks and self._rechecks.are_done:
                self._drop(list(self._engine.in_flight))
                self._store_batch()
                return True
        if self._status == "cancelled" or (self._sole and self._status in UNFINISHED):
            self._drop(list(self._engine.in_flight))
            self._batch.ending = ("paused", self._interruption)
        if self._status in (*UNFINISHED, "cancelled"):
            self._commit(checkpoint=True)
        return False

    def _poll(self) -> None:
        """Look for users' requests and for attempts that have vanished."""
        now = time.monotonic()
        if now < self._next_poll:
            return
        self._next_poll = now + _POLL_SECONDS
        steering = self._outages.sit_out(self._lease.poll)
        self._status = steering.status
        self._channel.rank(self._owner, steering.priority)
        for key, body in steering.requests:
            if body == NEW_LIMIT:
                self._batch.notices.append(key)
                self._take_new_limit()
                continue
            self._position += 1
            self._batch.requests.append((self._position, key, body))
            self._tell([Entry(self._position, None, body)])
        alive = self._channel.alive(list(self._attempts.running))
        given_up = self._attempts.expire(alive, now, self._channel.lease_seconds, self._batch)
        self._drop([subproblem.id for subproblem, _ in given_up])
        self._absorb(given_up)
        note = (
            "Checking what an earlier version stored." if self._rechecks else self._diagnosis.note
        )
        if self._status != "paused":
            lack = "" if self._dispatcher.capacity() else "Waiting for a worker."
            note = self._channel.hindrance() or lack or note
        if note != self._note:
            self._note, self._next_commit = note, 0.0

    def _take_new_limit(self) -> None:
        plan = self._outages.sit_out(lambda: self._store.plan(self._lease.study))
        before, self._solve_seconds = self._solve_seconds, plan.study.limits.solve_seconds
        self._channel.limit(self._solve_seconds)
        if (self._solve_seconds or math.inf) > (before or math.inf):
            self._attempts.excuse()  # a solver that was told its limit at the start keeps to that

    def _plan(self) -> None:
        """Cancel what became pointless, refill the free slots or end the study, and store that."""
        with self._bookkeeping():
            if self._evaluations.most is None:  # a cancelled attempt forfeits its evaluations
                self._drop(self._engine.pointless())
            verdict = self._engine.verdict() or self._limit_reached()
        # Even a study that will send nothing asks, which leaves the rest of its share to others.
        slots = self._channel.free_slots(len(self._attempts.running))
        if verdict is None and self._status in ("queued", "running"):
            verdict = self._refill(slots)
        if verdict is not None:
            self._drop(list(self._engine.in_flight))
            self._batch.ending = (verdict.status, verdict.message)
        due = time.monotonic() >= self._next_checkpoint and self._position != self._saved_position
        if verdict or due or self._batch != Batch() or time.monotonic() >= self._next_commit:
            self._commit(checkpoint=due or verdict is not None)

    def _limit_reached(self) -> Verdict | None:
        solves, seconds = self._limits.max_solves, self._limits.max_seconds
        if self._is_out_of_time():
            limit = f"max_seconds = {seconds:g}"
        elif solves is not None and self._stats.solves >= solves and not self._attempts.running:
            limit = f"max_solves = {solves}"
        elif self._evaluations.left == 0 and not self._attempts.running:
            limit = f"max_evaluations = {self._evaluations.most}"
        else:
            return None
        message = f"Stopped at {limit}. {self._engine.plan.withdrawal}"
        return Verdict("limit_reached", message.strip())

    def _is_out_of_time(self) -> bool:
        seconds = self._limits.max_seconds
        return seconds is not None and self._clock.seconds >= seconds

    def _refill(self, slots: int) -> Verdict | None:
        attempts, plan, left = self._attempts, self._engine.plan, None
        if self._limits.max_solves is not None:
            left = self._limits.max_solves - self._stats.solves - attempts.reserved()
            slots = min(slots, max(left // (1 + default_restarts(plan)), min(left, 1)))
        if (slots := self._evaluations.affordable(slots)) <= 0:
            return None
        again = list(attempts.waiting.values())[:slots]
        fresh = []
        if slots > len(again) and not (self._exhausted or self._leave.is_set()):
            with self._bookkeeping():
                self._batch.subproblems += (fresh := self._engine.propose(slots - len(again)))
            self._exhausted = not fresh
            if not self._engine.in_flight:
                stalled = Verdict("incomplete", "Nothing is left to solve, short of the goal.")
                return self._engine.verdict() or stalled
        chosen = [*again, *fresh]
        self._solutions.fetch(subproblem.neighbour for subproblem in chosen)
        for place, subproblem in enumerate(chosen):
            share = None if left is None else left // len(chosen)
            number = attempts.failures[subproblem.id] + 1
            job = make_job(self._lease.study, plan, subproblem, self._solutions.get, number, share)
            job = replace(job, seconds=self._solve_seconds)
            job = self._evaluations.grant(job, slots - place, len(chosen) - place)
            attempts.send(job, job.max_solves < full_allowance(subproblem), self._batch)
        return None

    def _receive(self) -> None:
        final, noted = [], self._diagnosis.note
        for token, outcome in self._wait():
            self._evaluations.settle(token, outcome, token in self._attempts.running)
            if token in self._attempts.running:
                final += self._by_the_way(self._attempts.running[token].subproblem, outcome)
                self._diagnosis.record(outcome)
            if (subproblem := self._attempts.receive(token, outcome, self._batch)) is not None:
                self._drop([subproblem.id])  # a twin may have been sent while it seemed lost
                final.append((subproblem, replace(outcome, others=())))
        self._absorb(final)
        if self._diagnosis.note != noted:
            log.info("%s", self._diagnosis.note or "solves succeed again")
            self._next_poll = 0.0

    def _wait(self) -> list[tuple[str, Outcome]]:
        """Wait for outcomes. The clock runs on only for as long as some worker has a job."""
        began, running = self._clock.start(), self._attempts.running
        arrived = self._channel.receive(_POLL_SECONDS)
        worked = max((outcome.seconds for _, outcome in arrived), default=0.0)
        if any(running[token].worker for token, _ in arrived if token in running):
            worked = math.inf
        if running and (not arrived or time.monotonic() >= self._next_look):
            self._next_look = time.monotonic() + _POLL_SECONDS
            started = self._channel.started(list(running))
            self._attempts.note_workers({t: s.worker for t, s in started.items()}, self._batch)
            worked = max([worked, *(start.seconds_ago for start in started.values())])
        if arrived or worked:
            self._clock.note_work(began, worked)
        else:
            self._clock.stop(began)
        return arrived

    def _by_the_way(self, parent: Subproblem, outcome: Outcome) -> list[tuple[Subproblem, Outcome]]:
        """The further points of an attempt, each as a subproblem with its outcome."""
        numbered = self._engine.by_the_way(parent, len(outcome.others)) if outcome.others else []
        self._batch.subproblems += numbered
        return list(zip(numbered, outcome.others, strict=True))

    def _absorb(self, final: list[tuple[Subproblem, Outcome]]) -> None:
        entries = []
        for subproblem, outcome in final:
            self._position += 1
            self._batch.outcomes.append((self._position, subproblem, outcome))
            told = replace(outcome, solution=None)
            if outcome.is_stopped:  # by today's limit, though the engine may know a longer one
                told = replace(told, seconds=math.inf)
            entries.append(Entry(self._position, subproblem, told))
            if outcome.solution is not None:
                self._solutions.add(subproblem.id, outcome.solution)
        if sum(outcome.seconds for _, outcome in final) > _WORTH_A_COMMIT:
            self._store_batch()
        self._tell(entries)

    def _tell(self, entries: list[Entry]) -> None:
        if entries:
            self._exhausted = False
            with self._bookkeeping():
                self._engine.absorb(entries)

    def _drop(self, subproblems: Collection[int]) -> None:
        for key in subproblems:
            self._engine.in_flight.pop(key, None)
        if subproblems:
            self._exhausted = False
            self._to_cancel += self._attempts.drop(subproblems, self._batch)

    def _commit(self, checkpoint: bool) -> None:
        engine, started = self._engine, time.monotonic()
        with self._bookkeeping():
            quality = self._quality if self._rechecks else engine.quality()
            if checkpoint and not self._rechecks:
                self._batch.checkpoint = engine.checkpoint(self._position)
        if (ending := self._batch.ending) is not None:
            message = with_cause(*ending, self._diagnosis.cause)
            self._batch.ending = (ending[0], with_quality(message, quality))
        moved = quality.error_bound != self._quality.error_bound
        if moved and self._position > self._progress_position:
            self._batch.progress.append((self._position, self._stats.solves, quality.error_bound))
            self._progress_position = self._position
        self._quality = quality
        if ending is None and not self._rechecks:
            self._estimate_time_left()
        self._store_batch()
        now = time.monotonic()
        if checkpoint:
            self._saved_position = self._position
            pause = max(_CHECKPOINT_SECONDS, (now - started) / _CHECKPOINT_SHARE)
            self._next_checkpoint = now + pause
        self._show(self._note)

    def _estimate_time_left(self) -> None:
        stats, began = self._stats, time.monotonic()
        if began >= self._next_estimate:
            with self._bookkeeping():
                self._estimate.expect(stats.solves, self._engine.solves_left(stats.solves))
            self._next_estimate = began + (time.monotonic() - began) / _ESTIMATE_SHARE
        stats.wall_seconds = self._clock.seconds
        stats.seconds_left = self._estimate.seconds_left(stats, self._quality.error_bound)

    def _show(self, note: str) -> None:
        if self._watch is not None:
            self._watch(Progress(self._stats, self._quality, len(self._attempts.running), note))

    def _store_batch(self) -> None:
        batch, self._batch = self._batch, Batch()
        self._stats.wall_seconds = self._clock.seconds
        if batch.ending is not None:
            self._stats.seconds_left = None
        with self._bookkeeping(), metrics.COMMITS.time():
            self._status = self._outages.sit_out(
                lambda: self._lease.commit(batch, self._stats, self._quality, self._note)
            )
        metrics.count(batch)
        self._next_commit = time.monotonic() + _IDLE_COMMIT_SECONDS
        if batch.ending is not None:
            self._next_poll = 0.0  # if the verdict was dropped, a request is waiting
        if self._to_cancel:
            self._channel.cancel(self._to_cancel)
            self._to_cancel = []
        if batch.sent:
            self._channel.send(batch.sent)
        self._channel.acknowledge()
        self._solutions.trim()

    @contextmanager
    def _bookkeeping(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._stats.coordinator_seconds += time.perf_counter() - started
