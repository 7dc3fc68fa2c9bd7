"""The time to take over a study of 20,000 outcomes from PostgreSQL, and the cost of storing them.

python -m benchmarks.service_recovery [--outcomes N] [--method NAME]
"""

import argparse
import json
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from benchmarks.oracles import Ellipsoid
from benchmarks.service_rig import ball, rig
from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.core.subproblem import Job, Outcome, Solution
from paretoq.db import tables
from paretoq.db.store import Store, owned
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import plan_from_text

SLOTS = 64
TABLE_BYTES = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
BALL = Ellipsoid(np.ones(3))


class Killed(BaseException):
    """Ends the loop as kill -9 would, with no last checkpoint."""


class Instant(Channel, Dispatcher):
    """Workers that answer at once, until the coordinator has sent so many jobs."""

    lease_seconds = 0.0

    def __init__(self, jobs: int) -> None:
        self.marks: list[tuple[int, float]] = []
        self._most, self._sent = jobs, 0
        self._jobs: Sequence[Job] = []

    def channel(self, *_: object) -> Channel:
        return self

    def capacity(self) -> int:
        return SLOTS

    def free_slots(self, in_flight: int) -> int:
        return SLOTS - in_flight

    def send(self, jobs: Sequence[Job]) -> None:
        self.marks.append((self._sent, time.perf_counter()))
        if self._sent >= self._most:
            raise Killed
        self._jobs, self._sent = [*self._jobs, *jobs], self._sent + len(jobs)

    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
        outcomes, self._jobs = [(job.token, BALL(job.subproblem)) for job in self._jobs], []
        return [(token, replace(o, solution=Solution({"x": o.f}))) for token, o in outcomes]

    def alive(self, tokens: Collection[str]) -> set[str]:
        return {job.token for job in self._jobs}

    def cancel(self, tokens: Collection[str]) -> None:
        self._jobs = [job for job in self._jobs if job.token not in tokens]


def coordinate(store: Store, study: str, jobs: int) -> tuple[float, Instant]:
    started, workers = time.perf_counter(), Instant(jobs)
    with suppress(Killed):
        run_study(store, study, workers, threading.Event(), sole=True)
    return time.perf_counter() - started, workers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outcomes", type=int, default=20_000)
    parser.add_argument("--method", choices=["hyperbox", "adaptive"], default="hyperbox")
    options = parser.parse_args()
    plan = plan_from_text(json.dumps(ball((0, 0), method=options.method)), CaseStore())
    with rig() as cluster, closing(Store(cluster.db)) as store:
        study = store.create(plan)
        whole, workers = coordinate(store, study, options.outcomes)
        count = store.count(tables.journal, study)
        tenths = np.interp(np.linspace(0, count, 11), *np.transpose(workers.marks))
        first, *_, last = 1000 * np.diff(tenths) / (count / 10)
        print(f"{count} outcomes of {options.method} in {whole:.1f} s")
        print(f"  each of the first tenth took {first:.2f} ms, each of the last {last:.2f} ms")
        with store.database.read() as connection:
            size = connection.exec_driver_sql(TABLE_BYTES).scalar_one()
        print(f"  and {size / count / 1000:.1f} kB of the database")

        seconds, _ = coordinate(store, study, 0)
        print(f"from the lease to the first job: {seconds:.2f} s, {seconds / whole:.1%} of that")
        with store.database.write() as connection:
            connection.execute(owned(tables.checkpoints.delete(), study))
        seconds, _ = coordinate(store, study, 0)
        print(f"  from the journal alone, as after an upgrade: {seconds:.1f} s")


if __name__ == "__main__":
    main()
