"""Celery workers behind a Redis broker. Their attempts outlive the coordinator that sent them."""

import logging
import math
import time
import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import redis
from kombu.exceptions import KombuError

from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.dispatch.blame import Blame
from paretoq.coordinator.dispatch.roster import Roster
from paretoq.coordinator.dispatch.shares import Claim, Demand, Share, fair_share
from paretoq.coordinator.dispatch.supply import Supply
from paretoq.core.subproblem import Job, Outcome
from paretoq.core.threads import Repeater
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.manifest import ID_PREFIX
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.resources import Worker
from paretoq.workers.cluster.app import TASK, make_app
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, START, JobQueue, describe
from paretoq.workers.process import Start, encode_problem

log = logging.getLogger(__name__)

SURVEY_SECONDS = 0.25
"""How often the workers are counted and lost tickets replaced."""
ROUND_TRIP_SECONDS = 0.01
"""About the time from one job's outcome to the next job. Quicker solves are sent in batches."""
LARGEST_BATCH = 16
LARGEST_VALUE = 2**29
"""Redis hangs up on a client that sends more."""
FULL_BROKER_SECONDS = 30.0
AVOIDING_SECONDS = 600.0
"""A retry that has waited this long for another worker may go to any."""

_BROKER_ERRORS = (redis.RedisError, KombuError, OSError)


class CeleryDispatcher(Dispatcher):
    def __init__(self, broker_url: str, cases: CaseStore) -> None:
        self.queue = JobQueue(broker_url)
        self.queue.check()
        self._app = make_app(broker_url)
        self._supply = Supply(self.queue, cases)
        self._name = uuid.uuid4().hex
        self.channels: set[CeleryChannel] = set()
        self.roster = Roster()
        self._strangers: set[str] = set()
        self._claims_elsewhere: list[Claim] = []
        self._outage = ""
        self._survey()
        self._repeaters = [
            Repeater("a look at the broker", SURVEY_SECONDS, chore)
            for chore in (self._survey, self._supply_cases)
        ]

    def channel(self, study: str, problem: Problem, priority: int = 0) -> Channel:
        channel = CeleryChannel(self, study, problem, priority)
        self.channels.add(channel)
        return channel

    def capacity(self) -> int:
        return sum(self.roster.able().values())

    def reachable(self) -> bool:
        return not self._outage

    def workers(self) -> list[Worker]:
        return self.roster.workers()

    def hindrance(self, study: str) -> str:
        return self._outage or self.roster.hindrance(study)

    def check(self) -> None:
        """Raise NoWorkers if there will never be any."""

    def purge(self, study: str, tokens: Collection[str]) -> bool:
        if self.reachable():
            with self.tolerating_outage():
                return self.queue.purge(study, tokens)
        return False

    def close(self) -> None:
        for repeater in self._repeaters:
            repeater.close()
        self._supply.close()
        with self.tolerating_outage():
            self.queue.leave("coordinators", self._name)
        self._app.close()
        self.queue.close()

    def share(self, channel: "CeleryChannel") -> Share:
        here = [other.claim() for other in self.channels.copy() if other is not channel]
        return fair_share(self.capacity(), channel.claim(), here + self._claims_elsewhere)

    def issue_tickets(self, spare: int = 0) -> None:
        """See that each slot that comes free finds a ticket, as long as jobs are waiting."""
        jobs, tickets = self.queue.backlog()
        for _ in range(min(jobs and jobs + spare, self.roster.slots) - tickets):
            self._app.send_task(TASK, ignore_result=True)

    @contextmanager
    def tolerating_outage(self) -> Iterator[None]:
        """Leave the block quietly if the broker is away, and offer no slots until it is back."""
        try:
            yield
        except _BROKER_ERRORS as error:
            if not self._outage:
                log.warning("the broker is out of reach: %s", describe(error))
            refusal = f" It says: {describe(error)}" * isinstance(error, redis.ResponseError)
            self._outage, self.roster = f"Waiting for the broker.{refusal}", Roster()

    def _survey(self) -> None:
        with self.tolerating_outage():
            claims = [channel.claim() for channel in self.channels.copy()]
            self.queue.announce("coordinators", self._name, claims)
            others = self.queue.present("coordinators")
            others.pop(self._name, None)
            self._claims_elsewhere = [Claim(*each) for theirs in others.values() for each in theirs]
            self.roster = Roster(self.queue.present("workers"), self.queue.strangers("workers"))
            for other in self.roster.strangers.keys() - self._strangers:
                log.warning("workers of another version, %s, are left without work", other)
            self._strangers = set(self.roster.strangers)
            # A slot uses up a ticket even if no waiting job is for its worker.
            takers = [channel.fewest_slots() for channel in self.channels.copy()]
            self.issue_tickets(self.roster.slots - min(takers, default=self.roster.slots))
            if self._outage:
                log.warning("the broker is back")
            self._outage = ""

    def _supply_cases(self) -> None:
        if in_use := {channel.case for channel in self.channels.copy() if channel.case}:
            with self.tolerating_outage():
                self._supply.tend(in_use)


class CeleryChannel(Channel):
    lease_seconds = 5 * HEARTBEAT_SECONDS  # after Redis restarts, time for slots to speak up again

    def __init__(
        self, dispatcher: CeleryDispatcher, study: str, problem: Problem, priority: int
    ) -> None:
        case = problem.case_id
        self.case = case if case.startswith(ID_PREFIX) else ""
        self._dispatcher = dispatcher
        self._queue = dispatcher.queue
        self.study = study
        self._problem = encode_problem(problem)
        self._demand = Demand(priority)
        self._unsent: dict[str, Job] = {}
        self._uncancelled: set[str] = set()
        self._withdrawn: list[str] = []
        self._position = START
        self._unacknowledged: dict[str, str] = {}  # position: token
        self._subproblems: dict[str, int] = {}  # by token, of the jobs that are out
        self._blame = Blame()
        self._last_failures: dict[str, str] = {}  # by worker
        self._retries: dict[str, float] = {}  # by token, when they were sent
        self._avoided: set[str] = set()
        self._limit: list[float | None] = []  # empty until one is set
        self._refusal, self._next_post = "", 0.0
        self.has_asked = self.has_solved = False
        """Whether it has wanted slots, and whether a worker has succeeded."""

    def rank(self, owner: str, priority: int) -> None:
        self._demand.owner, self._demand.priority = owner, priority

    def limit(self, seconds: float | None) -> None:
        self._limit = [seconds]
        with self._dispatcher.tolerating_outage():
            self._renew()

    def hindrance(self) -> str:
        return self._refusal or self._dispatcher.hindrance(self.study)

    def _able(self) -> dict[str, int]:
        return self._dispatcher.roster.able(self.study)

    def fewest_slots(self) -> int:
        """The slots that would take whichever of its jobs is waiting."""
        return sum(slots for name, slots in self._able().items() if name not in self._avoided)

    def _batch(self) -> int:
        """How many jobs to have out per slot."""
        if self._demand.typical_seconds is None:
            return 1
        seconds = max(self._demand.typical_seconds, ROUND_TRIP_SECONDS / LARGEST_BATCH)
        return max(1, math.floor(ROUND_TRIP_SECONDS / seconds))

    def is_short_of_slots(self) -> bool:
        return len(self._subproblems) >= sum(self._able().values())

    def claim(self) -> Claim:
        claim, able = self._demand.claim(self._batch()), sum(self._able().values())
        is_limited = able < self._dispatcher.capacity()
        return claim._replace(slots=min(claim.slots, able)) if is_limited else claim

    def free_slots(self, in_flight: int) -> int:
        """If all workers decline the study, one job waits for them to try again."""
        self.has_asked = True
        self._demand.share, jobs = self._dispatcher.share(self)
        if (able := sum(self._able().values())) < self._dispatcher.roster.slots:
            jobs = max(min(jobs, able), 1)
        return self._demand.offer(jobs * self._batch(), in_flight)

    def send(self, jobs: Sequence[Job]) -> None:
        self._demand.sent(len(jobs))
        for job in jobs:
            self._unsent[job.token], self._subproblems[job.token] = job, job.subproblem.id
            if self._blame.has_failed(job.subproblem.id):
                self._retries[job.token] = time.monotonic()
        with self._dispatcher.tolerating_outage():
            self._flush()

    def cancel(self, tokens: Collection[str]) -> None:
        for token in tokens:
            self._forget(token)
            if self._unsent.pop(token, None):
                self._withdrawn.append(token)
        self._uncancelled.update(tokens)
        with self._dispatcher.tolerating_outage():
            self._flush()

    def _flush(self) -> None:
        """Tell the broker all that it has not heard yet. Telling it twice does no harm."""
        if self._uncancelled:
            self._withdrawn += self._queue.cancel(self._uncancelled)
            self._uncancelled.clear()
        if self._unsent and time.monotonic() >= self._next_post:
            self._post()
        if not self._unsent:
            self._refusal = ""

    def _post(self) -> None:
        """A study that is too large for the broker holds up no other."""
        if self._unsent.keys() & self._retries:
            self._renew()
        try:
            if len(self._problem) > LARGEST_VALUE:
                raise redis.OutOfMemoryError(f"no value may have over {LARGEST_VALUE} bytes")
            jobs, charge = self._unsent.values(), self._demand.charge()
            if not self._queue.post(self.study, jobs, charge):
                self._queue.share_problem(self.study, self._problem, self.case)
                if not (self._queue.has_room() and self._queue.post(self.study, jobs, charge)):
                    self._queue.drop_problem(self.study)
                    raise redis.OutOfMemoryError("the study's problem would fill it")
        except redis.OutOfMemoryError as error:
            if not self._refusal:
                log.warning("the broker has no memory for the study: %s", describe(error))
            size = f"{len(self._problem) / 1e6:.1f} MB"
            self._refusal = f"Waiting for the broker. It has no memory for this study of {size}."
            self._next_post = time.monotonic() + FULL_BROKER_SECONDS
            return
        self._unsent.clear()
        self._dispatcher.issue_tickets()

    def _renew(self) -> None:
        """Say again what lapses with the coordinator: the limit, and whom the retries avoid."""
        for seconds in self._limit:
            self._queue.set_limit(self.study, seconds)
        able, now = self._able().keys(), time.monotonic()
        avoided = {
            token: self._blame.to_avoid(self._subproblems[token], able)
            for token, sent in self._retries.items()
            if now - sent < AVOIDING_SECONDS
        }
        self._avoided = set().union(*avoided.values())
        self._queue.avoid(avoided)

    def _forget(self, token: str) -> int | None:
        self._retries.pop(token, None)
        return self._subproblems.pop(token, None)

    def _judged(self, token: str, outcome: Outcome) -> Outcome:
        """A failure that may be its worker's fault is `cancelled`, and so tried again for free."""
        worker, subproblem = outcome.worker, self._forget(token)
        if subproblem is None or outcome.status == "cancelled":
            return outcome
        if outcome.status != "failed":
            self.has_solved = True
            for broken in self._blame.note_success(worker, subproblem):
                self._set_aside(broken)
            return outcome
        self._last_failures[worker] = outcome.message
        counts = self._blame.note_failure(worker, subproblem, self._able().keys())
        if self._blame.is_broken(worker) or self._dispatcher.roster.cause(worker) is not None:
            self._set_aside(worker)
        elif counts:
            return outcome
        message = f"it failed on a worker that keeps failing: {outcome.message}"
        return replace(outcome, status="cancelled", message=message)

    def _set_aside(self, worker: str) -> None:
        cause = f"it fails what other workers solve: {self._last_failures[worker]}"
        log.warning("%s", cause, extra={"worker": worker})
        with self._dispatcher.tolerating_outage():
            self._queue.decline(worker, self.study, cause, is_broken=True)

    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
        self._dispatcher.check()
        self._demand.settle()
        deadline = time.monotonic() + timeout
        while True:
            arrived = self._fetch(0.0 if self._withdrawn else deadline - time.monotonic())
            arrived += [(token, Outcome("cancelled", solves=0)) for token in self._withdrawn]
            self._withdrawn.clear()
            if arrived or time.monotonic() >= deadline:
                return arrived

    def _fetch(self, seconds: float) -> list[tuple[str, Outcome]]:
        with self._dispatcher.tolerating_outage():
            self._flush()
            entries = self._queue.outcomes(self.study, self._position, seconds)
            for position, token, outcome in entries:
                self._position = position
                self._unacknowledged[position] = token
                self._demand.note(outcome)
            return [(token, self._judged(token, outcome)) for _, token, outcome in entries]
        time.sleep(max(0.0, min(seconds, SURVEY_SECONDS)))
        return []

    def acknowledge(self) -> None:
        if not self._unacknowledged:
            return
        with self._dispatcher.tolerating_outage():
            positions, tokens = list(self._unacknowledged), self._unacknowledged.values()
            self._queue.forget(self.study, positions, tokens)
            self._unacknowledged.clear()
            self._position = START  # a restarted Redis may number its entries lower

    def alive(self, tokens: Collection[str]) -> set[str]:
        with self._dispatcher.tolerating_outage():
            self._renew()
            return self._queue.alive(self.study, tokens).keys() | (self._unsent.keys() & tokens)
        return set(tokens)  # nothing is known, and nothing could be sent in their place

    def started(self, tokens: Collection[str]) -> dict[str, Start]:
        with self._dispatcher.tolerating_outage():
            found = self._queue.alive(self.study, tokens)
            return {token: start for token, start in found.items() if start}
        return {}

    def close(self) -> None:
        self._unsent.clear()
        with self._dispatcher.tolerating_outage():
            self._flush()
            self._queue.release_problem(self.study)
        self._dispatcher.channels.discard(self)
