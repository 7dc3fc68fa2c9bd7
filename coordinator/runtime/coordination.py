"""One coordinator's time with a study, from taking its lease to releasing it."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing

from paretoq.coordinator.dispatch.base import Channel, Dispatcher
from paretoq.coordinator.runtime import metrics
from paretoq.coordinator.runtime.ending import run_command
from paretoq.coordinator.runtime.hosting import describe_failure
from paretoq.coordinator.runtime.loop import Loop, Progress, SharedCoordinator
from paretoq.coordinator.runtime.recovery import snapshot_from_journal
from paretoq.core.result import UNFINISHED, Quality
from paretoq.core.subproblem import Outcome
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.lease import LEASE_SECONDS, Batch, Checkpoint, Lease, LeaseLost
from paretoq.db.store import Store

log = logging.getLogger(__name__)


def run_study(
    store: Store,
    study: str,
    dispatcher: Dispatcher,
    stop: threading.Event,
    *,
    sole: bool = False,
    lease_seconds: float = LEASE_SECONDS,
    watch: Callable[[Progress], None] | None = None,
    shared: SharedCoordinator | None = None,
) -> None:
    """Coordinate a study until it ends, is paused or cancelled, or `stop` is set.

    Returns at once if another coordinator has it. On `stop`, attempts in flight are left for the
    next coordinator to adopt. A `sole` coordinator knows that there is no other: it takes the
    lease by force, and on `stop` it cancels its attempts and pauses the study.
    Raises LeaseLost if the study is taken over or deleted, and DatabaseUnavailable.
    """
    lease = Lease.take(store, study, force=sole, seconds=lease_seconds)
    if lease is None:
        return
    log.info("the study is picked up")
    metrics.PICKUPS.inc()
    plan, summary = store.plan(study), store.summary(study)
    shared = shared or SharedCoordinator()
    with lease.kept():
        with closing(dispatcher.channel(study, plan.study.problem, summary.priority)) as channel:
            parts = store, lease, channel, dispatcher, stop, watch, shared, sole
            try:
                while Loop(plan, *parts).run():
                    log.info("the outcomes of an earlier version are checked")
                    plan = store.plan(study)  # a limit may have changed meanwhile
            except (LeaseLost, DatabaseUnavailable):
                raise
            except Exception as error:
                _fail(store, lease, channel, describe_failure(error))
        summary = store.summary(study)
        is_due = summary.status not in UNFINISHED
        if shared.on_end and is_due and not run_command(shared.on_end, summary, stop):
            return  # the lease runs out, and the next coordinator runs the command again
    lease.release(summary.status)
    log.info("the study is left", extra={"status": summary.status})


def _fail(store: Store, lease: Lease, channel: Channel, message: str) -> None:
    """End a study whose coordination raised. All that is stored stays, so it can be reopened."""
    recovered = lease.recovered_state()
    running = recovered.running
    batch = Batch(ending=("failed", message))
    batch.ended = [(each.token, "cancelled", Outcome("cancelled")) for each in running]
    snapshot = vars(snapshot_from_journal(store, lease.study))
    batch.checkpoint = Checkpoint("", recovered.journal_length, None, snapshot)
    lease.commit(batch, store.summary(lease.study).stats, Quality())
    channel.cancel([each.token for each in running])
