"""Output folders from the real loop and solver, as if with several workers but in this process."""

import threading
from contextlib import closing

import numpy as np

from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.runtime.folder import RunFolder
from paretoq.coordinator.runtime.results import read_result
from paretoq.core.subproblem import Outcome
from paretoq.db.store import Store
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor


class Shuffling(Dispatcher, Channel):
    """Jobs end in a random order. Those of subproblems for which `fails` holds always fail."""

    lease_seconds = 0.0

    def __init__(self, workers, fails):
        self.workers, self.fails = workers, fails
        self.executor, self.waiting = Executor(CaseStore()), {}
        self.random = np.random.default_rng(0)

    def channel(self, study, problem, priority=0):
        self.problem = problem
        return self

    def capacity(self):
        return self.workers

    def free_slots(self, in_flight):
        return max(self.workers - in_flight, 0)

    def send(self, jobs):
        self.waiting |= {job.token: job for job in jobs}

    def receive(self, timeout):
        if not self.waiting:
            return []
        job = self.waiting.pop(list(self.waiting)[self.random.integers(len(self.waiting))])
        if self.fails(job.subproblem):
            return [(job.token, Outcome("failed", message="made to fail"))]
        return [(job.token, self.executor.run(self.problem, job))]

    def alive(self, tokens):
        return set(tokens) & set(self.waiting)

    def cancel(self, tokens):
        for token in tokens:
            self.waiting.pop(token, None)


def run(study, out, workers=3, fails=lambda subproblem: False, requests=()):
    """Run or resume a study in a folder, with users' `requests` waiting for it."""
    with (
        closing(RunFolder(out, load_study(study, CaseStore()))) as folder,
        closing(Store(folder.database_url)) as store,
    ):
        key = folder.enrol(store)
        for request in requests:
            store.add_request(key, request)
        run_study(store, key, Shuffling(workers, fails), threading.Event(), sole=True)
        result = read_result(store, key)
        (out / "result.json").write_text(result.to_json())
        (out / "front.csv").write_text(result.to_csv())
    return result
