"""Rebuilding an engine from what is stored: the checkpoint, then the journal's tail."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from paretoq.coordinator.engine.archive import Archive
from paretoq.coordinator.engine.engine import Engine, Snapshot
from paretoq.coordinator.engine.merging import new_engine
from paretoq.coordinator.runtime.rechecks import Rechecks, missing_rechecks, standing
from paretoq.core import codec
from paretoq.core.errors import InputError
from paretoq.core.subproblem import Outcome
from paretoq.db.lease import RecoveredState
from paretoq.db.store import Entry, Store
from paretoq.study.schema import Plan


def recover(
    store: Store, study: str, plan: Plan, recovered: RecoveredState
) -> tuple[Engine, Iterator[Entry]]:
    """The engine as of its checkpoint, and the entries that it has yet to take.

    If an earlier version's outcomes have yet to be checked, the engine is one that does only that.
    """
    engine, saved = new_engine(plan), recovered.checkpoint
    tail: Iterable[Entry]
    if saved is not None and saved.arrays is not None and saved.version == engine.version:
        engine.restore(codec.unpack(saved.arrays))
        tail = store.journal(study, after=saved.position)
    elif missing := missing_rechecks(plan, journal := list(store.journal(study))):
        engine, tail = Rechecks(plan, missing), []
    else:
        tail = standing(journal)
    engine.next_id = recovered.next_id
    engine.in_flight = {each.subproblem.id: each.subproblem for each in recovered.running}
    retried = recovered.retry_failures_until
    return engine, (entry for entry in tail if entry.position > retried or not _is_failure(entry))


def snapshot_from_journal(store: Store, study: str) -> Snapshot:
    """The non-dominated points of the journal, for a study whose method cannot be trusted."""
    plan = store.plan(study)
    archive = Archive(len(plan.names))
    frame = archive.frame
    for entry in standing(store.journal(study)):
        if entry.subproblem and isinstance(entry.body, Outcome) and entry.body.status == "solved":
            archive.add(entry.subproblem, entry.body)
            if entry.subproblem.groups is None:
                frame = entry.subproblem.frame or frame
    archive.set_frame(frame)
    return Snapshot([(key, {}) for key in archive.front()], {}, {}, {}, plan.warnings)


def replay(engine: Engine, entries: Iterable[Entry]) -> None:
    for entry in entries:
        if isinstance(entry.body, dict):
            with suppress(InputError):  # a request that cannot be met must not stop the study
                engine.request(entry.body)
        else:
            assert entry.subproblem is not None
            engine.absorb(entry.subproblem, entry.body)


def _is_failure(entry: Entry) -> bool:
    return not isinstance(entry.body, dict) and entry.body.status == "failed"
