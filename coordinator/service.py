"""The long-running service: a coordinator for all waiting studies, the API, or both."""

import logging
import signal
import threading
from contextlib import ExitStack, closing
from pathlib import Path

from paretoq.cases.store import CaseStore
from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.coordinator.dispatch.base import Dispatcher
from paretoq.coordinator.housekeeping import Housekeeping
from paretoq.coordinator.loop import run_study
from paretoq.coordinator.web.server import ApiServer, Endpoint
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.store import Store
from paretoq.errors import ParetoqError

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
MAX_RUNNING_STUDIES = 100
"""Further studies stay queued, for later or for another coordinator."""


class Coordinator:
    """Runs each study that has no coordinator in a thread of its own, until `stop` is set."""

    def __init__(self, store: Store, dispatcher: Dispatcher, stop: threading.Event) -> None:
        self._store, self._dispatcher, self._stop = store, dispatcher, stop
        self._threads: dict[str, threading.Thread] = {}
        self._database_is_away = False
        self._housekeeping = Housekeeping(store.database, dispatcher)

    def pick_up_studies(self) -> None:
        self._housekeeping.tend()
        self._threads = {study: each for study, each in self._threads.items() if each.is_alive()}
        for study in self._claimable():
            if study not in self._threads and len(self._threads) < MAX_RUNNING_STUDIES:
                thread = threading.Thread(target=self._run, args=[study], name=f"study-{study}")
                thread.start()
                self._threads[study] = thread

    def close(self) -> None:
        """Let each study store its state and give up its lease."""
        self._stop.set()
        for thread in self._threads.values():
            thread.join()
        self._housekeeping.close()

    def _claimable(self) -> list[str]:
        try:
            studies = self._store.claimable()
        except DatabaseUnavailable as error:
            if not self._database_is_away:
                log.warning("%s", error)
            self._database_is_away = True
            return []
        self._database_is_away = False
        return studies

    def _run(self, study: str) -> None:
        """After an error the study's lease runs out, and it is picked up again."""
        log.info("study %s is picked up", study)
        try:
            run_study(self._store, study, self._dispatcher, self._stop)
            log.info("study %s is left as %s", study, self._store.summary(study).status)
        except ParetoqError as error:
            log.warning("study %s is let go: %s", study, error)
        except Exception:
            log.exception("study %s is let go", study)


def run_service(
    db: str,
    cases_root: Path,
    *,
    endpoint: Endpoint | None,
    coordinates: bool,
    broker: str | None,
    workers: int | None,
) -> None:
    """Serve until SIGTERM or Ctrl-C. A second such signal ends the process at once."""
    stop = threading.Event()
    signalled = False

    def on_signal(number: int, _: object) -> None:
        nonlocal signalled  # not `stop`, whose lock the interrupted code may hold
        signalled = True
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)

    cases = CaseStore(cases_root)
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(db)))
        coordinator = api = None
        if coordinates:
            dispatcher = stack.enter_context(closing(open_dispatcher(broker, workers, cases)))
            coordinator = stack.enter_context(closing(Coordinator(store, dispatcher, stop)))
            log.info("the coordinator is ready, with %d slots", dispatcher.capacity())
        if endpoint:
            api = stack.enter_context(closing(ApiServer(endpoint, db, cases.root)))
        while not signalled:
            if api:
                api.check()
            if coordinator:
                coordinator.pick_up_studies()
            stop.wait(POLL_SECONDS)
        log.info("stopping")
        stop.set()
