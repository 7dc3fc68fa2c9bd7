"""The Celery app, and the worker that runs it."""

import logging
import os
import signal
import socket
import ssl
import threading
import time
import uuid
import warnings
from contextlib import ExitStack, closing
from typing import Any

from billiard.process import current_process
from celery import Celery, bootsteps, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu import Connection
from prometheus_client import Gauge

from paretoq.core.build import build
from paretoq.core.errors import InputError
from paretoq.core.monitor import STALL_SECONDS, Address, Monitor
from paretoq.core.processes import usable_cores
from paretoq.core.threads import Repeater
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.cluster.allocation import Allocation
from paretoq.workers.cluster.cache import CaseCache
from paretoq.workers.cluster.fetch import CaseFetcher
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, SOCKET_SECONDS, JobQueue
from paretoq.workers.cluster.leaving import Leaving
from paretoq.workers.cluster.presence import Presence
from paretoq.workers.cluster.scripts import TICKETS
from paretoq.workers.cluster.slot import Slot
from paretoq.workers.cluster.state import WorkerState
from paretoq.workers.process import EXECUTOR, MEGABYTE, SolverProcess

log = logging.getLogger(__name__)

TASK = "paretoq.solve"
LOOK_SECONDS = 0.5


def make_app(broker: str) -> Celery:
    """Celery set to deliver each ticket at most once, and only to a free slot.

    Its own redelivery would duplicate long solves, and a worker that holds an unacknowledged
    message crashes when Redis restarts. The coordinator's leases do the recovering.
    """
    app = Celery("paretoq", set_as_current=False, fixups=[])
    app.conf.update(
        broker_url=broker,
        broker_read_url=broker,  # unlike broker_url, these two outrank CELERY_BROKER_URL
        broker_write_url=broker,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "ack_emulation": False,
            "socket_timeout": SOCKET_SECONDS,
            "socket_connect_timeout": SOCKET_SECONDS,
            "socket_keepalive": True,
            "max_retries": 0,
        },
        accept_content=["json"],
        task_default_queue=TICKETS,
        task_acks_late=False,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_proc_alive_timeout=STALL_SECONDS,  # on a busy machine, Celery's 4 s kill new slots
    )
    if broker.startswith("rediss:") and "ssl_cert_reqs" not in broker:
        app.conf.broker_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED}  # Celery's default is not to
    return app


def _prompt_consumer(presence: Presence) -> type[Consumer]:
    class PromptConsumer(Consumer):
        """Tries to reach a lost broker every second, where Celery would back off to 30 s."""

        def ensure_connected(self, conn: Connection) -> Connection:
            reported = False

            def report(error: Exception, _interval: float) -> None:
                nonlocal reported
                if not reported:
                    log.warning("the broker is out of reach: %s", error)
                reported, presence.last_active = True, time.monotonic()

            return conn.ensure_connection(
                report,
                interval_start=HEARTBEAT_SECONDS,
                interval_step=0,
                interval_max=HEARTBEAT_SECONDS,
                callback=maybe_shutdown,
            )

    return PromptConsumer


def _announcer(presence: Presence, worker: WorkerState) -> type[bootsteps.Step]:
    class Announcer(bootsteps.StartStopStep):
        """Offers the worker's slots for just as long as it takes tickets."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            presence.announce()
            self.timer = consumer.timer.call_repeatedly(HEARTBEAT_SECONDS, presence.announce)
            text = "the worker is ready, with %d slots, in the version %s"
            log.info(text, worker.slots, build(), extra={"worker": worker.name})

        def stop(self, consumer: Any) -> None:
            if self.timer:
                self.timer.cancel()
            presence.leave()

        shutdown = stop

    return Announcer


def _monitor(address: Address, presence: Presence, worker: WorkerState) -> Monitor:
    Gauge("paretoq_worker_slots", "Solves that this worker can run at once.").set(worker.slots)
    busy = Gauge("paretoq_worker_busy_slots", "This worker's slots that are at work.")
    busy.set_function(lambda: sum(worker.busy))
    return Monitor(address, presence.health, presence.readiness)


def _drain_on_sigterm(worker: WorkerState) -> None:
    """Slurm and systemd signal all processes of a worker. Only Celery's own signal ends a slot."""

    def wait() -> None:
        while signal.sigwaitinfo([signal.SIGTERM]).si_pid != os.getppid():
            worker.shared.is_stopping = True
        os._exit(0)

    if hasattr(signal, "sigwaitinfo"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        threading.Thread(target=wait, name="signals", daemon=True).start()


def run_worker(
    broker: str,
    *,
    server: str | None,
    token: str | None,
    concurrency: int | None,
    memory_mb: int | None,
    cache_mb: int,
    monitor: Address | None,
    idle_seconds: float | None,
    broker_seconds: float | None,
    is_slurm_job: bool,
    executor: str = EXECUTOR,
) -> int:
    """Solve subproblems until a signal ends the worker or it leaves, and return its exit code."""
    if server and not server.startswith(("http://", "https://")):
        raise InputError("the server must be a URL like http://HOST:8000")
    allocation = Allocation() if is_slurm_job else None
    queue = JobQueue(broker)
    queue.check()
    cases = CaseStore()
    slots = concurrency or (allocation.cores if allocation else usable_cores())
    memory_mb = memory_mb or (allocation.memory_mb(slots) if allocation else None)
    state = WorkerState(f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:6]}", slots)
    presence = Presence(queue, state, allocation.job if allocation else None)
    app = make_app(broker)
    app.steps["consumer"].add(_announcer(presence, state))
    slot: Slot

    @signals.worker_process_init.connect(weak=False)
    def open_slot(**_: Any) -> None:
        nonlocal slot
        _drain_on_sigterm(state)
        own = JobQueue(broker)
        fetcher = CaseFetcher(CaseCache(cases, cache_mb * MEGABYTE), own, server, token)
        process = SolverProcess(cases.root, executor, memory_mb)
        slot = Slot(own, fetcher, process, state, current_process().index)

    @signals.worker_ready.connect(weak=False)
    def watch_for_the_end(**_: Any) -> None:
        state.shared.last_solve = time.monotonic()
        stack.callback(Repeater("a look for reasons to leave", LOOK_SECONDS, leaving.look).close)

    @signals.worker_shutting_down.connect(weak=False)
    def note_signal(**_: Any) -> None:
        leaving.note_signal()

    @signals.setup_logging.connect(weak=False)
    def keep_logging(**_: Any) -> None:
        """With a receiver here, Celery leaves logging as the command has set it."""

    @app.task(name=TASK, shared=False)
    def solve() -> None:
        slot.solve_waiting_jobs()

    warnings.filterwarnings("ignore", category=SecurityWarning)  # it advises flags that we lack
    app.set_current()
    with ExitStack() as stack:
        if allocation:
            stack.callback(allocation.close)
        leaving = Leaving(queue, state, idle_seconds, broker_seconds, allocation)
        if monitor:
            stack.enter_context(closing(_monitor(monitor, presence, state)))
        worker = app.Worker(
            hostname=f"paretoq@{state.name}",
            concurrency=slots,
            pool_cls="prefork",
            consumer_cls=_prompt_consumer(presence),
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)  # as does this
        worker.start()
    if allocation and leaving.is_out_of_time:
        allocation.requeue()
    return 0 if state.shared.is_stopping else worker.exitcode or 0
