"""Sending subproblems to workers: the only part of the coordinator that knows they exist."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from paretoq.coordinator.dispatch.base import Dispatcher
from paretoq.core.processes import usable_cores
from paretoq.problems.radiotherapy.cases.store import CaseStore


@dataclass(frozen=True)
class OwnBroker:
    """A broker for the dispatcher to start, and perhaps workers too."""

    folder: Path
    """For the file by which workers join, and for the logs of Slurm's jobs."""
    tell: Callable[[str], None]
    """Takes what the user should know."""
    listen: str | None = None
    models: Sequence[str] = ()
    """The Python models that its workers must allow."""
    slurm_jobs: int = 0
    sbatch: Sequence[str] = ()


def open_dispatcher(
    broker: str | OwnBroker | None,
    workers: int | None,
    cases: CaseStore,
    memory_mb: int | None = None,
) -> Dispatcher:
    """Celery's workers if there is a broker, or else this many local processes.

    None stands for one process per usable core, and 0 for solving in the caller's own thread.
    `memory_mb` caps each local process.
    """
    if isinstance(broker, OwnBroker):
        from paretoq.coordinator.dispatch.embedded import EmbeddedDispatcher
        from paretoq.coordinator.dispatch.slurm import SlurmDispatcher

        return (SlurmDispatcher if broker.slurm_jobs else EmbeddedDispatcher)(broker, cases)
    if broker:
        from paretoq.coordinator.dispatch.cluster import CeleryDispatcher

        return CeleryDispatcher(broker, cases)
    if workers == 0:
        from paretoq.coordinator.dispatch.inline import InlineDispatcher

        return InlineDispatcher(cases)

    from paretoq.coordinator.dispatch.local import LocalDispatcher

    return LocalDispatcher(workers or usable_cores(), cases, memory_mb=memory_mb)
