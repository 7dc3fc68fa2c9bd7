"""Sending subproblems to workers: the only part of the coordinator that knows they exist."""

from paretoq.coordinator.dispatch.base import Dispatcher
from paretoq.core.processes import usable_cores
from paretoq.problems.radiotherapy.cases.store import CaseStore


def open_dispatcher(
    broker: str | None, workers: int | None, cases: CaseStore, memory_mb: int | None = None
) -> Dispatcher:
    """Celery's workers if there is a broker, or else this many local processes.

    None stands for one process per usable core, and 0 for solving in the caller's own thread.
    `memory_mb` caps each local process.
    """
    if broker:
        from paretoq.coordinator.dispatch.cluster import CeleryDispatcher

        return CeleryDispatcher(broker, cases)
    if workers == 0:
        from paretoq.coordinator.dispatch.inline import InlineDispatcher

        return InlineDispatcher(cases)

    from paretoq.coordinator.dispatch.local import LocalDispatcher

    return LocalDispatcher(workers or usable_cores(), cases, memory_mb=memory_mb)
