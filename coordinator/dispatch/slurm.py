"""A dispatcher that starts its own broker, and keeps a number of worker jobs alive in Slurm."""

import os
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from paretoq.coordinator.dispatch import OwnBroker
from paretoq.coordinator.dispatch.base import NoWorkers
from paretoq.coordinator.dispatch.cluster import CeleryDispatcher
from paretoq.coordinator.dispatch.embedded import new_password
from paretoq.coordinator.dispatch.sbatch import IDLE_SECONDS, Sbatch, SlurmError, check_slurm
from paretoq.coordinator.dispatch.valkey import Valkey, parse_address
from paretoq.core.errors import Fault, InputError
from paretoq.core.threads import Repeater
from paretoq.problems.radiotherapy.cases.store import CaseStore

TICK_SECONDS = 0.5
SHORTEST_LOOK_SECONDS, LONGEST_LOOK_SECONDS = 1.0, 60.0
"""Slurm is asked soon after a worker has come or gone, and then less and less often."""
FAILED_JOBS = 3
"""So many in a row, for each of the first jobs up to three, show that no job will ever work."""
LONGEST_PAUSE_SECONDS = 300.0
AVOIDING_SECONDS = 6 * 3600.0
CANCEL_SECONDS = 60.0


@dataclass
class _Job:
    has_joined: bool = False
    fault: str = ""
    """Why its worker was of no use."""


class SlurmDispatcher(CeleryDispatcher):
    """Nothing is submitted until a study asks for slots."""

    def __init__(self, own: OwnBroker, cases: CaseStore) -> None:
        check_slurm(own.sbatch)
        host, port = parse_address(own.listen)
        self._own = own
        self._broker = Valkey(host, port, new_password())
        variables = {
            "PARETOQ_BROKER": self._broker.url,
            "PARETOQ_MODELS": " ".join(own.models),
            "PARETOQ_CASES": str(cases.root),
            "PARETOQ_LOG_FORMAT": os.environ.get("PARETOQ_LOG_FORMAT", "text"),
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        self._slurm = Sbatch(own.folder, own.sbatch, variables)
        self._jobs: dict[str, _Job] = {}
        self._bad_nodes: dict[str, float] = {}  # until when each is avoided
        self._failures = 0
        self._has_worked = self._has_submitted = False
        self._joined: set[str] = set()
        self._state = self._verdict = ""
        self._look_seconds, self._next_look, self._next_submission = SHORTEST_LOOK_SECONDS, 0.0, 0.0
        self._last_full = time.monotonic()
        with ExitStack() as undo:
            undo.callback(self._broker.close)
            try:
                self._slurm.logs.mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(Fault(str(error.strerror), file=str(self._slurm.logs))) from None
            with suppress(SlurmError):
                self._slurm.cancel()  # what a killed run has left
            self._slurm.try_out()
            super().__init__(self._broker.own_url, cases)
            undo.pop_all()
        self._keeper = Repeater("keeping the jobs alive", TICK_SECONDS, self._keep)

    def hindrance(self, study: str) -> str:
        waiting = "" if self.capacity() else f"Waiting for Slurm{self._state}"
        return super().hindrance(study) or waiting

    def check(self) -> None:
        if self._verdict:
            raise NoWorkers(self._verdict)

    def close(self) -> None:
        try:
            self._keeper.close()
            if self._has_submitted:
                self._cancel_all()
        finally:
            super().close()
            self._broker.close()

    def _keep(self) -> None:
        studies = [each.study for each in self.channels.copy() if each.has_asked]
        if not studies or self._verdict:
            return
        now, joined = time.monotonic(), self._note_workers(studies[0])
        if joined != self._joined:
            self._joined, self._look_seconds = joined, SHORTEST_LOOK_SECONDS
            self._next_look = min(self._next_look, now + SHORTEST_LOOK_SECONDS)
        if any(channel.is_short_of_slots() for channel in self.channels.copy()):
            self._last_full = now
        if now >= self._next_look:
            self._next_look = now + self._look_seconds
            self._look_seconds = min(1.25 * self._look_seconds, LONGEST_LOOK_SECONDS)
            try:
                self._look()
                if now - self._last_full < IDLE_SECONDS / 2:  # or those that left had no work
                    self._submit()
            except SlurmError as error:  # its controller may be restarting, or a quota used up
                self._state = f". It says: {error}"

    def _note_workers(self, study: str) -> set[str]:
        """The jobs whose workers are there."""
        roster, joined = self.roster, set()
        for name, entry in roster.own.items():
            if job := self._jobs.get(entry.get("job")):
                joined.add(entry["job"])
                job.has_joined, job.fault = True, roster.cause(name, study) or job.fault
        for other, entries in roster.strangers.items():
            for entry in entries.values():
                if job := self._jobs.get(entry.get("job")):
                    job.fault = f"it has the version {other}; was paretoq changed meanwhile?"
        if any(channel.has_solved for channel in self.channels.copy()):
            self._has_worked = True
        return joined

    def _look(self) -> None:
        queued = self._slurm.jobs()
        for key, job in list(self._jobs.items()):
            if key in queued and job.fault:
                self._slurm.cancel(key)
            if key not in queued or job.fault:
                self._note_end(key, self._jobs.pop(key))
        reasons = {queued[key].place for key in self._jobs if queued[key].state == "PENDING"}
        self._state = f" {', '.join(sorted(reasons - {'(None)'}))}".rstrip() + "."

    def _note_end(self, key: str, job: _Job) -> None:
        """A job that was of no use delays the next, and its node is avoided for a while."""
        self._look_seconds, self._next_look = SHORTEST_LOOK_SECONDS, 0.0
        if job.has_joined and not job.fault:
            self._failures = 0
            return
        state, node = self._slurm.fate(key)
        if state in ("CANCELLED", "PREEMPTED") and not job.fault:
            return
        self._failures += 1
        if node:
            self._bad_nodes[node] = time.monotonic() + AVOIDING_SECONDS
        rounds = self._failures / min(self._own.slurm_jobs, FAILED_JOBS)
        pause = min(2 ** min(rounds, 20) - 2, LONGEST_PAUSE_SECONDS)
        self._next_submission = time.monotonic() + pause
        cause = (
            f"Its worker cannot solve: {job.fault}" if job.fault else self._slurm.last_words(key)
        )
        if self._failures == 1:
            self._own.tell(f"warning: the job {key} was of no use, and is replaced. {cause}")
        is_alone = not any(each.has_joined and not each.fault for each in self._jobs.values())
        if rounds >= FAILED_JOBS and is_alone and not self._has_worked:
            if "cannot use the broker" in cause:
                cause += "\nGive --listen an address of this machine that the nodes can reach."
            self._verdict = f"{self._failures} of Slurm's jobs were of no use. {cause}"

    def _submit(self) -> None:
        if not self._has_submitted:
            jobs, name = self._own.slurm_jobs, self._slurm.name
            self._own.tell(f"Keeping {jobs} × {name} in Slurm, with logs in {self._slurm.logs}")
        while len(self._jobs) < self._own.slurm_jobs and time.monotonic() >= self._next_submission:
            if self._verdict or not self.channels:
                return
            self._has_submitted = True
            avoided = [node for node, end in self._bad_nodes.items() if end > time.monotonic()]
            self._jobs[self._slurm.submit(avoided)] = _Job()

    def _cancel_all(self) -> None:
        deadline, pause = time.monotonic() + CANCEL_SECONDS, TICK_SECONDS
        while time.monotonic() < deadline:
            with suppress(SlurmError):
                states = {job.state for job in self._slurm.jobs().values()}
                if not states:
                    return
                if states != {"COMPLETING"}:
                    self._slurm.cancel()
            time.sleep(pause)
            pause *= 1.25
        self._own.tell(f"warning: jobs may be left. To be sure: scancel --name={self._slurm.name}")
