"""The Celery app, and the worker that runs it."""

import logging
import os
import socket
import ssl
import uuid
import warnings
from contextlib import suppress
from typing import Any

import redis
from celery import Celery, bootsteps, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import active_requests, maybe_shutdown
from kombu import Connection

from paretoq.cases.store import CaseStore
from paretoq.errors import InputError
from paretoq.processes import usable_cores
from paretoq.workers.cluster.board import HEARTBEAT_SECONDS, SOCKET_SECONDS, TICKETS, Board
from paretoq.workers.cluster.fetch import CaseFetcher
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
    )
    if broker.startswith("rediss:") and "ssl_cert_reqs" not in broker:
        app.conf.broker_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED}  # Celery's default is not to
    return app


class _PromptConsumer(Consumer):
    """Tries to reach a lost broker every second, where Celery would back off to half a minute."""

    def ensure_connected(self, conn: Connection) -> Connection:
        reported = False

        def report(error: Exception, _interval: float) -> None:
            nonlocal reported
            if not reported:
                log.warning("the broker is out of reach: %s", error)
            reported = True

        return conn.ensure_connection(
            report,
            interval_start=HEARTBEAT_SECONDS,
            interval_step=0,
            interval_max=HEARTBEAT_SECONDS,
            callback=maybe_shutdown,
        )


def _presence(board: Board, name: str, slots: int) -> type[bootsteps.StartStopStep]:
    class Presence(bootsteps.StartStopStep):
        """Offers the worker's slots for just as long as it takes tickets."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            self.announce()
            self.timer = consumer.timer.call_repeatedly(HEARTBEAT_SECONDS, self.announce)
            log.info("worker %s is ready, with %d slots", name, slots)

        def announce(self) -> None:
            with suppress(redis.RedisError):
                board.announce("workers", name, {"slots": slots, "busy": len(active_requests)})

        def stop(self, consumer: Any) -> None:
            if self.timer:
                self.timer.cancel()
            with suppress(redis.RedisError):
                board.leave("workers", name)

        shutdown = stop

    return Presence


def run_worker(
    broker: str,
    server: str | None = None,
    token: str | None = None,
    concurrency: int | None = None,
    executor: str = EXECUTOR,
) -> int:
    """Solve subproblems until a signal ends the worker, and return its exit code."""
    if server and not server.startswith(("http://", "https://")):
        raise InputError("the server must be a URL like http://HOST:8000")
    board = Board(broker)
    board.check()
    cases = CaseStore()
    slots = concurrency or usable_cores()
    name = f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:6]}"
    app = make_app(broker)
    app.steps["consumer"].add(_presence(board, name, slots))
    slot: Slot
    asked_to_stop = False

    @signals.worker_process_init.connect(weak=False)
    def open_slot(**_: Any) -> None:
        nonlocal slot
        own = Board(broker)
        fetcher = CaseFetcher(cases, own, server, token)
        slot = Slot(own, fetcher, SolverProcess(cases.root, executor))

    @signals.worker_shutting_down.connect(weak=False)
    def note_signal(**_: Any) -> None:
        nonlocal asked_to_stop
        asked_to_stop = True

    @signals.setup_logging.connect(weak=False)
    def keep_logging(**_: Any) -> None:
        """With a receiver here, Celery leaves logging as the command has set it."""

    @app.task(name=TASK, shared=False)
    def solve() -> None:
        slot.take_turn()

    for category in (SecurityWarning, CPendingDeprecationWarning):
        warnings.filterwarnings("ignore", category=category)  # they advise flags that are not ours
    app.set_current()
    worker = app.Worker(
        hostname=f"paretoq@{name}",
        concurrency=slots,
        pool_cls="prefork",
        consumer_cls=_PromptConsumer,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return 0 if asked_to_stop else worker.exitcode or 0
