"""The Celery app, and the worker that runs it."""

import ctypes
import logging
import multiprocessing
import os
import socket
import ssl
import time
import uuid
import warnings
from contextlib import ExitStack, closing, suppress
from typing import Any

import redis
from celery import Celery, bootsteps, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import active_requests, maybe_shutdown
from kombu import Connection
from prometheus_client import Gauge

from paretoq.core.errors import InputError
from paretoq.core.monitor import STALL_SECONDS, Address, Monitor
from paretoq.core.processes import usable_cores
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.cluster.fetch import CaseFetcher
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, SOCKET_SECONDS, JobQueue
from paretoq.workers.cluster.scripts import SILENCE_SECONDS, TICKETS
from paretoq.workers.cluster.slot import Slot
from paretoq.workers.process import EXECUTOR, SolverProcess

log = logging.getLogger(__name__)

TASK = "paretoq.solve"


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


class _WorkerState:
    """What the worker's main process knows of itself."""

    def __init__(self) -> None:
        self.last_active = time.monotonic()
        self.announced: float | None = None
        self.stopping = multiprocessing.RawValue(ctypes.c_bool)  # the pool's processes read it

    def health(self) -> str | None:
        stalled = time.monotonic() - self.last_active > STALL_SECONDS and not self.stopping.value
        return "the worker's main loop stands still" if stalled else None

    def readiness(self) -> str | None:
        if self.stopping.value:
            return "the worker is stopping"
        if self.announced is None or time.monotonic() - self.announced > SILENCE_SECONDS:
            return "the broker is out of reach"
        return None


def _prompt_consumer(state: _WorkerState) -> type[Consumer]:
    class PromptConsumer(Consumer):
        """Tries to reach a lost broker every second, where Celery would back off to 30 s."""

        def ensure_connected(self, conn: Connection) -> Connection:
            reported = False

            def report(error: Exception, _interval: float) -> None:
                nonlocal reported
                if not reported:
                    log.warning("the broker is out of reach: %s", error)
                reported, state.last_active = True, time.monotonic()

            return conn.ensure_connection(
                report,
                interval_start=HEARTBEAT_SECONDS,
                interval_step=0,
                interval_max=HEARTBEAT_SECONDS,
                callback=maybe_shutdown,
            )

    return PromptConsumer


def _presence(queue: JobQueue, name: str, slots: int, state: _WorkerState) -> type[bootsteps.Step]:
    class Presence(bootsteps.StartStopStep):
        """Offers the worker's slots for just as long as it takes tickets."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            self.announce()
            self.timer = consumer.timer.call_repeatedly(HEARTBEAT_SECONDS, self.announce)
            log.info("the worker is ready, with %d slots", slots, extra={"worker": name})

        def announce(self) -> None:
            state.last_active = time.monotonic()
            with suppress(redis.RedisError):
                queue.announce("workers", name, {"slots": slots, "busy": len(active_requests)})
                state.announced = state.last_active

        def stop(self, consumer: Any) -> None:
            state.announced = None
            if self.timer:
                self.timer.cancel()
            with suppress(redis.RedisError):
                queue.leave("workers", name)

        shutdown = stop

    return Presence


def _monitor(address: Address, state: _WorkerState, slots: int) -> Monitor:
    Gauge("paretoq_worker_slots", "Solves that this worker can run at once.").set(slots)
    busy = Gauge("paretoq_worker_busy_slots", "This worker's slots that are at work.")
    busy.set_function(lambda: len(active_requests))
    return Monitor(address, state.health, state.readiness)


def run_worker(
    broker: str,
    server: str | None = None,
    token: str | None = None,
    concurrency: int | None = None,
    memory_mb: int | None = None,
    monitor: Address | None = None,
    executor: str = EXECUTOR,
) -> int:
    """Solve subproblems until a signal ends the worker, and return its exit code."""
    if server and not server.startswith(("http://", "https://")):
        raise InputError("the server must be a URL like http://HOST:8000")
    queue = JobQueue(broker)
    queue.check()
    cases = CaseStore()
    slots = concurrency or usable_cores()
    name = f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:6]}"
    state = _WorkerState()
    app = make_app(broker)
    app.steps["consumer"].add(_presence(queue, name, slots, state))
    slot: Slot

    @signals.worker_process_init.connect(weak=False)
    def open_slot(**_: Any) -> None:
        nonlocal slot
        own = JobQueue(broker)
        fetcher = CaseFetcher(cases, own, server, token)
        process = SolverProcess(cases.root, executor, memory_mb)
        slot = Slot(own, fetcher, process, lambda: state.stopping.value)

    @signals.worker_shutting_down.connect(weak=False)
    def note_signal(**_: Any) -> None:
        state.stopping.value = True

    @signals.setup_logging.connect(weak=False)
    def keep_logging(**_: Any) -> None:
        """With a receiver here, Celery leaves logging as the command has set it."""

    @app.task(name=TASK, shared=False)
    def solve() -> None:
        slot.solve_waiting_jobs()

    warnings.filterwarnings("ignore", category=SecurityWarning)  # it advises flags that we lack
    app.set_current()
    with ExitStack() as stack:
        if monitor:
            stack.enter_context(closing(_monitor(monitor, state, slots)))
        worker = app.Worker(
            hostname=f"paretoq@{name}",
            concurrency=slots,
            pool_cls="prefork",
            consumer_cls=_prompt_consumer(state),
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)  # as does this
        worker.start()
    return 0 if state.stopping.value else worker.exitcode or 0
