"""Celery workers behind a Redis broker. Their attempts outlive the coordinator that sent them."""

import logging
import math
import tempfile
import time
import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import redis
from kombu.exceptions import KombuError

from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.dispatch.shares import Claim, Demand, fair_share
from paretoq.core.errors import ParetoqError
from paretoq.core.subproblem import Job, Outcome
from paretoq.core.threads import Repeater
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.manifest import ID_PREFIX
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.resources import Worker
from paretoq.workers.cluster.app import TASK, make_app
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, START, JobQueue
from paretoq.workers.process import encode_problem

log = logging.getLogger(__name__)

SURVEY_SECONDS = 0.25
"""How often the workers are counted and lost tickets replaced."""
ROUND_TRIP_SECONDS = 0.01
"""About the time from one job's outcome to the next job. Quicker solves are sent in batches."""
LARGEST_BATCH = 16

_BROKER_ERRORS = (redis.RedisError, KombuError, OSError)


class CeleryDispatcher(Dispatcher):
    def __init__(self, broker_url: str, cases: CaseStore) -> None:
        self.queue = JobQueue(broker_url)
        self.queue.check()
        self._app = make_app(broker_url)
        self._cases = cases
        self._name = uuid.uuid4().hex
        self.channels: set[CeleryChannel] = set()
        self._capacity = 0
        self._workers: list[Worker] = []
        self._claims_elsewhere: list[Claim] = []
        self._reachable = True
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
        return self._capacity

    def reachable(self) -> bool:
        return self._reachable

    def workers(self) -> list[Worker]:
        return self._workers if self._reachable else []

    def purge(self, study: str, tokens: Collection[str]) -> bool:
        if self._reachable:
            with self.tolerating_outage():
                return self.queue.purge(study, tokens)
        return False

    def close(self) -> None:
        for repeater in self._repeaters:
            repeater.close()
        with self.tolerating_outage():
            self.queue.leave("coordinators", self._name)
        self._app.close()
        self.queue.close()

    def share(self, channel: "CeleryChannel") -> int:
        here = [other.claim() for other in self.channels.copy() if other is not channel]
        return fair_share(self._capacity, channel.claim(), here + self._claims_elsewhere)

    def issue_tickets(self) -> None:
        """See that each slot that comes free finds a ticket, as long as jobs are waiting."""
        jobs, tickets = self.queue.backlog()
        for _ in range(min(jobs, self._capacity) - tickets):
            self._app.send_task(TASK, ignore_result=True)

    @contextmanager
    def tolerating_outage(self) -> Iterator[None]:
        """Leave the block quietly if the broker is away, and offer no slots until it is back."""
        try:
            yield
        except _BROKER_ERRORS as error:
            if self._reachable:
                log.warning("the broker is out of reach: %s", error)
            self._reachable = False
            self._capacity = 0

    def _survey(self) -> None:
        with self.tolerating_outage():
            claims = [channel.claim() for channel in self.channels.copy()]
            self.queue.announce("coordinators", self._name, claims)
            others = self.queue.present("coordinators")
            others.pop(self._name, None)
            self._claims_elsewhere = [Claim(*each) for theirs in others.values() for each in theirs]
            workers = self.queue.present("workers")
            self._workers = [Worker(name=name, **each) for name, each in workers.items()]
            self._capacity = sum(worker.slots for worker in self._workers)
            self.issue_tickets()
            if not self._reachable:
                log.warning("the broker is back")
            self._reachable = True

    def _supply_cases(self) -> None:
        in_use = {channel.case for channel in self.channels.copy() if channel.case}
        with self.tolerating_outage():
            for case in in_use and in_use & self.queue.wanted_cases():
                try:
                    with tempfile.TemporaryFile() as packed:
                        self._cases.pack(case, packed)
                        packed.seek(0)
                        self.queue.put_case(case, packed)
                except (ParetoqError, OSError, redis.ResponseError) as error:
                    log.warning("cannot send the case %s to the workers: %s", case, error)


class CeleryChannel(Channel):
    lease_seconds = 5 * HEARTBEAT_SECONDS  # after Redis restarts, time for slots to speak up again

    def __init__(
        self, dispatcher: CeleryDispatcher, study: str, problem: Problem, priority: int
    ) -> None:
        case = problem.case_id
        self.case = case if case.startswith(ID_PREFIX) else ""
        self._dispatcher = dispatcher
        self._queue = dispatcher.queue
        self._study = study
        self._problem = encode_problem(problem)
        self._demand = Demand(priority)
        self._unsent: dict[str, Job] = {}
        self._uncancelled: set[str] = set()
        self._withdrawn: list[str] = []
        self._position = START
        self._unacknowledged: dict[str, str] = {}  # position: token

    def _batch(self) -> int:
        """How many jobs to have out per slot."""
        if self._demand.typical_seconds is None:
            return 1
        seconds = max(self._demand.typical_seconds, ROUND_TRIP_SECONDS / LARGEST_BATCH)
        return max(1, math.floor(ROUND_TRIP_SECONDS / seconds))

    def claim(self) -> Claim:
        return self._demand.claim(self._batch())

    def free_slots(self, in_flight: int) -> int:
        return self._demand.offer(self._dispatcher.share(self) * self._batch(), in_flight)

    def send(self, jobs: Sequence[Job]) -> None:
        self._demand.sent(len(jobs))
        self._unsent.update((job.token, job) for job in jobs)
        with self._dispatcher.tolerating_outage():
            self._flush()

    def cancel(self, tokens: Collection[str]) -> None:
        for token in tokens:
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
        if self._unsent:
            while not self._queue.post(self._study, self._unsent.values(), self._demand.charge()):
                self._queue.share_problem(self._study, self._problem, self.case)
            self._unsent.clear()
            self._dispatcher.issue_tickets()

    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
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
            entries = self._queue.outcomes(self._study, self._position, seconds)
            for position, token, outcome in entries:
                self._position = position
                self._unacknowledged[position] = token
                self._demand.note(outcome)
            return [(token, outcome) for _, token, outcome in entries]
        time.sleep(max(0.0, min(seconds, SURVEY_SECONDS)))
        return []

    def acknowledge(self) -> None:
        if not self._unacknowledged:
            return
        with self._dispatcher.tolerating_outage():
            positions, tokens = list(self._unacknowledged), self._unacknowledged.values()
            self._queue.forget(self._study, positions, tokens)
            self._unacknowledged.clear()
            self._position = START  # a restarted Redis may number its entries lower

    def alive(self, tokens: Collection[str]) -> set[str]:
        with self._dispatcher.tolerating_outage():
            return self._queue.alive(self._study, tokens) | (self._unsent.keys() & set(tokens))
        return set(tokens)  # nothing is known, and nothing could be sent in their place

    def close(self) -> None:
        self._unsent.clear()
        with self._dispatcher.tolerating_outage():
            self._flush()
            self._queue.release_problem(self._study)
        self._dispatcher.channels.discard(self)
