"""The long-running service: a coordinator for all waiting studies, the API, or both."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

from paretoq.coordinator.dispatch import OwnBroker, open_dispatcher
from paretoq.coordinator.dispatch.base import Dispatcher
from paretoq.coordinator.runtime import admission, metrics
from paretoq.coordinator.runtime.api_server import ApiServer
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.runtime.housekeeping import Housekeeping
from paretoq.coordinator.runtime.loop import SharedCoordinator
from paretoq.core import logs
from paretoq.core.build import build
from paretoq.core.monitor import STALL_SECONDS, Address, Monitor
from paretoq.core.processes import usable_cores
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.lease import LeaseLost
from paretoq.db.store import Store, UnknownStudy
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.resources import StudyStatus

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
PICKUPS_PER_POLL = 10
"""So that a burst of studies is spread over all coordinators."""
LEAST_ENGINE_PROCESSES = 4
SWITCH_SECONDS = 0.0005
"""A thread that wants the interpreter waits this long for it, many times in each turn."""


@dataclass(frozen=True)
class _Run:
    study: admission.RunningStudy
    thread: threading.Thread
    leave: threading.Event


class Coordinator:
    """Runs each study that has no coordinator in a thread of its own, until `stop` is set."""

    def __init__(
        self,
        store: Store,
        dispatcher: Dispatcher,
        stop: threading.Event,
        on_end: str | None = None,
        keep_days: float | None = None,
    ) -> None:
        self._store, self._dispatcher, self._stop = store, dispatcher, stop
        self._runs: dict[str, _Run] = {}
        self._engine_processes = threading.Semaphore(max(usable_cores(), LEAST_ENGINE_PROCESSES))
        self._on_end = on_end
        self._outage: DatabaseUnavailable | None = None
        self._outages_of_studies: dict[str, str] = {}
        self._last_active = time.monotonic()
        self._housekeeping = Housekeeping(store.database, dispatcher, keep_days)

    def pick_up_studies(self) -> None:
        self._last_active = time.monotonic()
        self._housekeeping.tend()
        self._runs = {study: run for study, run in self._runs.items() if run.thread.is_alive()}
        metrics.STUDIES.set(len(self._runs))
        outage = self._housekeeping.outage
        try:
            if outage is None:
                self._admit_some()
        except DatabaseUnavailable as error:
            outage = error
        if bool(outage) != bool(self._outage):
            log.warning("%s", outage or "the database is back")
        self._outage = outage
        metrics.OUTAGE.set(bool(outage or self._outages_of_studies))

    def _admit_some(self) -> None:
        """If there is no room for one of an owner's studies, there is none for the next."""
        waiting = [study for study in self._store.claimable() if study not in self._runs]
        refused: set[str] = set()
        for study in waiting[:PICKUPS_PER_POLL]:
            with suppress(UnknownStudy):
                if (summary := self._store.summary(study)).owner in refused:
                    return
                if not self._admit(summary):
                    refused.add(summary.owner)

    def health(self) -> str | None:
        stalled = time.monotonic() - self._last_active > STALL_SECONDS and not self._stop.is_set()
        return "the coordinator's main loop stands still" if stalled else None

    def readiness(self) -> str | None:
        if self._stop.is_set():
            return "the coordinator is stopping"
        outage, causes = self._outage, list(self._outages_of_studies.values())
        if outage or causes:
            return f"the database cannot be used: {outage.cause if outage else causes[0]}"
        return self.health() if self._dispatcher.reachable() else "the broker is out of reach"

    def close(self) -> None:
        """Let each study store its state and give up its lease."""
        self._stop.set()
        for run in self._runs.values():
            run.thread.join()
        self._housekeeping.close()

    def _admit(self, study: StudyStatus) -> bool:
        """A study that makes room first sees its solves out, and does not count meanwhile."""
        now, most = time.monotonic(), admission.MAX_RUNNING_STUDIES
        staying = [run.study for run in self._runs.values() if not run.leave.is_set()]
        if study.status in ("queued", "running") and len(staying) >= most:
            leaving = admission.who_makes_room(staying, study.priority, now, study.owner)
            if leaving is None or len(self._runs) >= 2 * most:
                return False
            self._runs[leaving.study].leave.set()
        shared = SharedCoordinator(
            self._engine_processes, outages=self._outages_of_studies, on_end=self._on_end
        )
        thread = threading.Thread(target=self._run, args=[study.id, shared], name=study.id)
        thread.start()
        running = admission.RunningStudy(study.id, study.priority, now, study.owner)
        self._runs[study.id] = _Run(running, thread, shared.leave)
        return True

    def _run(self, study: str, shared: SharedCoordinator) -> None:
        """After an error the study's lease runs out, and it is picked up again."""
        with logs.about(study=study):
            try:
                run_study(self._store, study, self._dispatcher, self._stop, shared=shared)
            except (LeaseLost, UnknownStudy, DatabaseUnavailable) as error:
                cause = "database" if isinstance(error, DatabaseUnavailable) else "lease"
                metrics.LOSSES.labels(cause).inc()
                log.warning("the study is let go: %s", error)
            except Exception:
                metrics.LOSSES.labels("error").inc()
                log.exception("the study is let go")


def run_service(
    db: str,
    cases_root: Path,
    *,
    endpoint: Address | None,
    announce: Callable[[str], None],
    coordinates: bool,
    broker: str | OwnBroker | None,
    workers: int | None,
    memory_mb: int | None = None,
    monitor: Address | None = None,
    on_end: str | None = None,
    keep_days: float | None = None,
) -> None:
    """Serve until SIGTERM or Ctrl-C. A second such signal ends the process at once.

    The API listens at `endpoint`, and `announce` is given its URL once that takes connections.
    """
    stop = threading.Event()
    signalled = False

    def on_signal(number: int, _: object) -> None:
        nonlocal signalled  # not `stop`, whose lock the interrupted code may hold
        signalled = True
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    sys.setswitchinterval(SWITCH_SECONDS)

    cases = CaseStore(cases_root)
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(db)))
        coordinator = api = None
        if coordinates:
            dispatcher = open_dispatcher(broker, workers, cases, memory_mb)
            stack.callback(dispatcher.close)
            coordinator = Coordinator(store, dispatcher, stop, on_end, keep_days)
            stack.callback(coordinator.close)
            if monitor:
                stack.callback(Monitor(monitor, coordinator.health, coordinator.readiness).close)
            text = "the coordinator is ready, with %d slots, in the version %s"
            log.info(text, dispatcher.capacity(), build())
        if endpoint:
            api = stack.enter_context(closing(ApiServer(endpoint, db, cases.root)))
            announce(api.url)
        while not signalled:
            if api:
                api.check()
            if coordinator:
                coordinator.pick_up_studies()
            stop.wait(POLL_SECONDS)
        log.info("stopping")
        stop.set()
