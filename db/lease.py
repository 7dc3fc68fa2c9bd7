"""A coordinator's exclusive hold on a study, through which all its writes go.

Taking a lease raises the study's fence. Every write checks the fence in its own transaction, so
a coordinator that was frozen past its lease can store nothing once another has taken over.
"""

import json
from collections import Counter
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import sqlalchemy as sa

from paretoq.core import codec
from paretoq.core.errors import ParetoqError
from paretoq.core.result import Quality, Stats, Status
from paretoq.core.subproblem import Job, Outcome, Subproblem
from paretoq.core.threads import Repeater
from paretoq.db import tables
from paretoq.db.database import Database, DatabaseUnavailable
from paretoq.db.store import ACTIVE, Store, journal_length, owned, printable

LEASE_SECONDS = 15.0

# A client that froze within a transaction keeps its row locks, also against a takeover. Its
# silence counts from its last statement, which may itself have waited for another of its sessions.
_EVICT = sa.text("""
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND wait_event_type = 'Client'
        AND query_start < clock_timestamp() - make_interval(secs => :seconds)
        AND pid IN (
            SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity
            WHERE datname = current_database() AND wait_event IN ('transactionid', 'tuple')
        )
""")

_studies, _attempts = tables.studies.c, tables.attempts.c


class LeaseLost(ParetoqError):
    """Another coordinator has the study, or it was deleted."""


@dataclass(frozen=True)
class Checkpoint:
    version: str
    position: int
    arrays: bytes | None
    snapshot: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Running:
    """An attempt that was sent and has not ended."""

    token: str
    subproblem: Subproblem
    allowance: int


@dataclass(frozen=True)
class RecoveredState:
    """What a coordinator finds when it takes a study."""

    checkpoint: Checkpoint | None
    journal_length: int
    retry_failures_until: int
    """Failures up to this journal position are not replayed. The column is `forgiven`."""
    next_id: int
    running: list[Running]
    failures: Counter[int]
    """By id, how often the subproblems of `running` have failed."""


@dataclass(frozen=True)
class Steering:
    """What users may change while a study runs."""

    status: Status
    priority: int
    requests: list[tuple[int, dict[str, Any]]]
    """With their ids."""


@dataclass
class Batch:
    """The writes of one turn, which are stored together or not at all."""

    subproblems: list[Subproblem] = field(default_factory=list)
    sent: list[Job] = field(default_factory=list)
    started: dict[str, str] = field(default_factory=dict)
    """By token, the workers that have taken attempts."""
    ended: list[tuple[str, str, Outcome]] = field(default_factory=list)
    """Each attempt's token, its status, and what it reported."""
    outcomes: list[tuple[int, Subproblem, Outcome]] = field(default_factory=list)
    """With their journal positions."""
    requests: list[tuple[int, int, dict[str, Any]]] = field(default_factory=list)
    """Each one's journal position, its id, and its body."""
    notices: list[int] = field(default_factory=list)
    """The ids of requests that have been heeded, and are not for the journal."""
    progress: list[tuple[int, int, float | None]] = field(default_factory=list)
    """The journal position, the number of solves, and the error bound."""
    checkpoint: Checkpoint | None = None
    ending: tuple[Status, str] | None = None
    """The verdict. It is dropped if a user has cancelled, or has left a request meanwhile."""


def evict_frozen_clients(database: Database, seconds: float = LEASE_SECONDS) -> int:
    """End and count our sessions that have been silent this long, and hold a row that is wanted."""
    if database.engine.dialect.name != "postgresql":
        return 0
    return database.rows(_EVICT, seconds=seconds)[0][0]


class Lease:
    def __init__(self, store: Store, study: str, fence: int, seconds: float) -> None:
        self.study, self.seconds = study, seconds
        self._database = store.database
        self._held = (_studies.id == study) & (_studies.lease_fence == fence)
        self._turn = 0
        paused = _studies.status == "paused"
        self._advance = (
            tables.studies.update()
            .where(self._held, _studies.lease_turn == sa.bindparam("turn"))
            .values(
                lease_turn=_studies.lease_turn + 1,
                lease_expires=self._database.now + seconds,
                updated_at=self._database.now,
                status=sa.case((_studies.status == "queued", "running"), else_=_studies.status),
                message=sa.case(
                    (paused | (_studies.status == "cancelled"), _studies.message),
                    else_=sa.bindparam("note", type_=sa.Text),
                ),
            )
            .returning(_studies.status)
        )
        requests = tables.requests.c
        self._poll = (
            sa.select(_studies.status, _studies.priority, requests.id, requests.body)
            .select_from(tables.studies.outerjoin(tables.requests))
            .where(self._held)
            .order_by(requests.id)
        )
        self._send = tables.attempts.insert().values(sent_at=self._database.now)
        self._start = tables.attempts.update().where(_attempts.token == sa.bindparam("key"))
        self._end = self._start.values(ended_at=self._database.now)

    @classmethod
    def take(
        cls, store: Store, study: str, force: bool = False, seconds: float = LEASE_SECONDS
    ) -> "Lease | None":
        """None if another coordinator holds the study, unless `force` knows that one to be dead."""
        now = store.database.now
        claim = tables.studies.update().where(_studies.id == study)
        if not force:
            claim = claim.where(_studies.lease_expires.is_(None) | (_studies.lease_expires < now))
        claim = claim.values(
            lease_fence=_studies.lease_fence + 1, lease_turn=0, lease_expires=now + seconds
        )
        taken = store.database.change(claim.returning(_studies.lease_fence))
        return None if taken is None else cls(store, study, taken.lease_fence, seconds)

    def kept(self) -> AbstractContextManager[Repeater]:
        """Renew the lease from a thread, since a turn of heavy bookkeeping may outlast it."""
        return closing(
            Repeater(f"renewing the lease on {self.study}", self.seconds / 4, self.renew)
        )

    def renew(self) -> None:
        renewal = tables.studies.update().where(self._held, _studies.lease_expires.is_not(None))
        with suppress(DatabaseUnavailable):
            self._database.change(renewal.values(lease_expires=self._database.now + self.seconds))

    def release(self, status: Status | None = None) -> None:
        """If the study no longer has this status, a coordinator is to look at it once more."""
        expiry = status and sa.case((_studies.status != status, 0.0))
        self._database.change(
            tables.studies.update().where(self._held).values(lease_expires=expiry)
        )

    def say(self, note: str) -> None:
        """Try to change only the message. A full disk may still have room for that."""
        change = tables.studies.update().where(self._held, _studies.status.in_(ACTIVE))
        with suppress(DatabaseUnavailable):
            self._database.change(change.values(message=printable(note)))

    def recovered_state(self) -> RecoveredState:
        saved, asked = tables.checkpoints.c, tables.subproblems.c
        last_id = sa.select(sa.func.max(asked.id)).where(asked.study_id == self.study)
        running = sa.select(_attempts.token, asked.body, _attempts.allowance).where(
            _attempts.study_id == self.study,
            _attempts.status == "running",
            asked.study_id == self.study,
            asked.id == _attempts.subproblem_id,
        )
        failed = owned(sa.select(_attempts.subproblem_id), self.study)
        with self._database.read() as connection:
            query = owned(sa.select(saved.version, saved.position, saved.arrays), self.study)
            checkpoint = connection.execute(query).first()
            return RecoveredState(
                None if checkpoint is None else Checkpoint(*checkpoint),
                journal_length(connection, self.study),
                connection.scalar(sa.select(_studies.forgiven).where(self._held)) or 0,
                (connection.scalar(last_id) or 0) + 1,
                [
                    Running(token, codec.loads(body), allowance)
                    for token, body, allowance in connection.execute(running)
                ],
                Counter(connection.scalars(failed.where(_attempts.status == "failed"))),
            )

    def poll(self) -> Steering:
        if not (rows := self._database.rows(self._poll)):
            raise self._loss()
        requests = [(row.id, codec.loads(row.body)) for row in rows if row.body]
        return Steering(rows[0].status, rows[0].priority, requests)

    def commit(self, batch: Batch, stats: Stats, quality: Quality, note: str = "") -> Status:
        """Store a batch and return the study's status. Safe to repeat after a lost connection."""
        values = {
            "turn": self._turn,
            "note": printable(note),
            "stats": stats.model_dump_json(),
            "quality": quality.model_dump_json(),
        }
        with self._database.write() as connection:
            status = connection.scalar(self._advance, values)
            if status is None:  # stored already, or the fence has moved
                status = connection.scalar(sa.select(_studies.status).where(self._held))
            else:
                self._write(connection, batch)
                if batch.ending is not None:
                    status = self._conclude(connection, *batch.ending) or status
        if status is None:
            raise self._loss()
        self._turn += 1
        return status

    def _loss(self) -> LeaseLost:
        return LeaseLost(f"study {self.study} was taken over or deleted")

    def _conclude(self, connection: sa.Connection, status: Status, message: str) -> Status | None:
        change = tables.studies.update().where(self._held, _studies.status != "cancelled")
        if status != "failed":
            change = change.where(~owned(tables.requests.select(), self.study).exists())
        change = change.values(status=status, message=printable(message))
        return connection.scalar(change.returning(_studies.status))

    def _write(self, connection: sa.Connection, batch: Batch) -> None:
        def insert(statement: Any, rows: list[dict[str, Any]]) -> None:
            if rows:
                connection.execute(statement, [{"study_id": self.study, **row} for row in rows])

        asked = [{"id": each.id, "body": codec.dumps(each)} for each in batch.subproblems]
        insert(tables.subproblems.insert(), asked)
        insert(self._send, [_sent_row(job) for job in batch.sent])
        if batch.started:
            named = [{"key": key, "worker": printable(w)} for key, w in batch.started.items()]
            connection.execute(self._start, named)
        if batch.notices:
            heeded = tables.requests.c.id.in_(batch.notices)
            connection.execute(owned(tables.requests.delete(), self.study).where(heeded))
        if batch.ended:
            connection.execute(self._end, [_ended_row(*ended) for ended in batch.ended])
        lines = [
            _journal_row(position, subproblem.id, replace(outcome, solution=None))
            for position, subproblem, outcome in batch.outcomes
        ]
        for position, key, body in batch.requests:
            lines.append(_journal_row(position, None, body))
            connection.execute(tables.requests.delete().filter_by(id=key))
        insert(tables.journal.insert(), lines)
        solved = [_solution_row(s, outcome) for _, s, outcome in batch.outcomes if outcome.solution]
        insert(tables.solutions.insert(), solved)
        names = ("position", "solves", "error_bound")
        insert(tables.progress.insert(), [dict(zip(names, p, strict=True)) for p in batch.progress])
        if (checkpoint := batch.checkpoint) is not None:
            connection.execute(owned(tables.checkpoints.delete(), self.study))
            row = vars(checkpoint) | {"snapshot": json.dumps(checkpoint.snapshot, allow_nan=False)}
            insert(tables.checkpoints.insert(), [row])


def _sent_row(job: Job) -> dict[str, Any]:
    return {
        "token": job.token,
        "subproblem_id": job.subproblem.id,
        "status": "running",
        "allowance": job.max_solves,
        "solves": min(1, job.max_solves),
    }


def _ended_row(token: str, status: str, outcome: Outcome) -> dict[str, Any]:
    return {
        "key": token,
        "status": status,
        "solves": outcome.solves,
        "seconds": outcome.seconds,
        "worker": printable(outcome.worker),
        "message": printable(outcome.message),
    }


def _journal_row(position: int, subproblem: int | None, body: Any) -> dict[str, Any]:
    return {"position": position, "subproblem_id": subproblem, "body": codec.dumps(body)}


def _solution_row(subproblem: Subproblem, outcome: Outcome) -> dict[str, Any]:
    assert outcome.solution is not None
    point = {
        "f": outcome.f,
        "configuration": subproblem.configuration,
        "x": outcome.solution.x,
        "details": outcome.solution.details,
    }
    return {
        "subproblem_id": subproblem.id,
        "point": codec.dumps(point),
        "multipliers": codec.dumps(outcome.solution.multipliers),
    }
