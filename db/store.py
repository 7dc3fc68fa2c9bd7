"""Studies as users and the service see them. A coordinator writes through a `Lease` instead."""

import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import sqlalchemy as sa

from paretoq.core import codec
from paretoq.core.errors import ParetoqError
from paretoq.core.result import UNFINISHED, Quality, Stats, Status
from paretoq.core.subproblem import Outcome, Solution, Subproblem
from paretoq.db import tables
from paretoq.db.database import Database
from paretoq.problems.radiotherapy.cases.manifest import ID_PREFIX
from paretoq.resources import StudyStatus
from paretoq.study.schema import Plan

OPERATOR = "operator"
"""The owner of what the server's own token submits, and of what `paretoq run` stores."""

ACTIVE: tuple[Status, ...] = ("queued", "running")
NEW_LIMIT = {"amended": "solve_seconds"}
"""The request by which a coordinator hears of one."""

_PAGE = 2000
_studies = tables.studies.c


class UnknownStudy(ParetoqError):
    def __init__(self, study: str) -> None:
        super().__init__(f"there is no study {study!r}")


@codec.record
@dataclass(frozen=True)
class Entry:
    """A line of the journal: a subproblem with its outcome, or else a user's request."""

    position: int
    subproblem: Subproblem | None
    body: Outcome | dict[str, Any]


class Store:
    """Safe to share between threads, but not across a fork."""

    def __init__(self, url: str) -> None:
        self.database = Database(url)

    def close(self) -> None:
        self.database.engine.dispose()

    def create(self, plan: Plan, study: str | None = None) -> str:
        """Queue a study, and return its id."""
        with self.database.write() as connection:
            return self.insert(connection, plan, study)

    def insert(
        self, connection: sa.Connection, plan: Plan, study: str | None = None, **columns: Any
    ) -> str:
        """The same within a transaction, and with other values for the study's columns."""
        study = study or uuid.uuid4().hex
        case = plan.study.problem.case_id
        row = {
            "id": study,
            "name": printable(plan.study.name),
            "method": plan.method,
            "status": "queued",
            "message": "",
            "stats": Stats().model_dump_json(),
            "quality": Quality().model_dump_json(),
            "created_at": self.database.now,
            "updated_at": self.database.now,
            "forgiven": 0,
            "lease_fence": 0,
            "lease_turn": 0,
            "owner": OPERATOR,
            "priority": 0,
            "case_id": case if case.startswith(ID_PREFIX) else None,
        }
        connection.execute(tables.studies.insert().values(row | columns))
        connection.execute(
            tables.plans.insert().values(study_id=study, body=plan.model_dump_json())
        )
        return study

    def reopen(self, study: str, plan: Plan, allowed: Sequence[Status] | None = None) -> bool:
        """Queue a study again, under a plan with other limits, accuracy or back end.

        If more than the limits changed, or the study had ended with failures, its state will be
        rebuilt from the journal without the failures, which are then tried again. A coordinator
        that has the study loses it. False if the status is not among `allowed`.
        """
        changes = self._moving_to("queued") | {
            "lease_fence": _studies.lease_fence + 1,
            "lease_expires": None,
        }
        with self.database.write() as connection:
            status = locked_status(connection, study)
            if allowed is not None and status not in allowed:
                return False
            held = _plan(connection, study)
            is_changed = (held.study.method, held.backend) != (plan.study.method, plan.backend)
            if status in ("incomplete", "failed") or is_changed:
                changes["forgiven"] = journal_length(connection, study)
                connection.execute(owned(tables.checkpoints.update(), study).values(arrays=None))
            connection.execute(tables.studies.update().where(_studies.id == study).values(changes))
            connection.execute(
                owned(tables.plans.update(), study).values(body=plan.model_dump_json())
            )
        return True

    def set_solve_seconds(self, study: str, plan: Plan) -> bool:
        """Go on under a plan that differs only in that. Unlike `reopen`, this stops no attempt.

        False if the study has ended.
        """
        with self.database.write() as connection:
            if (status := locked_status(connection, study)) not in UNFINISHED:
                return False
            if status == "paused":
                change = tables.studies.update().where(_studies.id == study)
                connection.execute(change.values(self._moving_to("queued")))
            body = plan.model_dump_json()
            connection.execute(owned(tables.plans.update(), study).values(body=body))
            row = {"study_id": study, "body": codec.dumps(NEW_LIMIT)}
            connection.execute(tables.requests.insert(), row)
        return True

    def set_priority(self, study: str, priority: int) -> None:
        self.database.change(tables.studies.update().filter_by(id=study).values(priority=priority))

    def set_status(self, study: str, status: Status, allowed: Sequence[Status]) -> bool:
        """Pause, resume (`queued`) or cancel. False if the status is not among `allowed`."""
        change = tables.studies.update().where(_studies.id == study, _studies.status.in_(allowed))
        # Attempts that a stopped coordinator left running need another, whatever the status.
        # So does a study that ends here, for the operator's command.
        in_flight = owned(tables.attempts.select(), study).filter_by(status="running").exists()
        due = 0.0 if status == "cancelled" else sa.case((in_flight, 0.0))
        expiry = sa.func.coalesce(_studies.lease_expires, due)
        values = self._moving_to(status) | {"lease_expires": expiry}
        return self.database.change(change.values(values).returning(_studies.id)) is not None

    def add_request(self, study: str, body: dict[str, Any], requeue: Sequence[Status] = ()) -> bool:
        """Leave a request for the study's engine, which takes it once the study runs.

        A study that has ended is queued again if its status is among `requeue`. If not, nothing
        is stored, and the answer is False.
        """
        with self.database.write() as connection:
            status = locked_status(connection, study)
            if status in requeue:
                change = tables.studies.update().where(_studies.id == study)
                connection.execute(change.values(self._moving_to("queued")))
            elif status not in UNFINISHED:
                return False
            row = {"study_id": study, "body": codec.dumps(body)}
            connection.execute(tables.requests.insert(), row)
        return True

    def _moving_to(self, status: Status) -> dict[str, Any]:
        return {"status": status, "message": "", "updated_at": self.database.now}

    def count(self, table: sa.Table, study: str) -> int:
        """How many rows a study has in a table."""
        with self.database.read() as connection:
            return count_rows(connection, owned(table.select(), study))

    def claimable(self) -> list[str]:
        """The studies that need a coordinator: unfinished, or left by a dead one.

        First come those that only need winding up. Then the owners take turns, each with its
        higher priorities first, and among equals those that have waited longest.
        """
        active = _studies.status.in_(ACTIVE)
        order = (_studies.priority.desc(), _studies.updated_at)
        turn = sa.func.row_number().over(partition_by=_studies.owner, order_by=order)
        waiting = _studies.lease_expires.is_(None) & active
        query = sa.select(_studies.id).where(waiting | (_studies.lease_expires < self.database.now))
        rows = self.database.rows(query.order_by(active, turn, _studies.updated_at))
        return [study for (study,) in rows]

    def summary(self, study: str) -> StudyStatus:
        if not (rows := self.database.rows(tables.studies.select().where(_studies.id == study))):
            raise UnknownStudy(study)
        return _summary(rows[0])

    def summaries(
        self, limit: int, offset: int = 0, owner: str | None = None, status: Status | None = None
    ) -> tuple[list[StudyStatus], int]:
        """A page of studies, newest first, and how many there are. None matches all."""
        chosen = matching(tables.studies.select(), owner=owner, status=status)
        query = chosen.order_by(_studies.created_at.desc(), _studies.id)
        with self.database.read() as connection:
            rows = connection.execute(query.limit(limit).offset(offset)).all()
            return [_summary(row) for row in rows], count_rows(connection, chosen)

    def plan(self, study: str) -> Plan:
        with self.database.read() as connection:
            return _plan(connection, study)

    def snapshot(self, study: str) -> dict[str, Any] | None:
        """The engine's snapshot at the last checkpoint."""
        rows = self.database.rows(owned(sa.select(tables.checkpoints.c.snapshot), study))
        return json.loads(rows[0].snapshot) if rows else None

    def journal(self, study: str, after: int = 0) -> Iterator[Entry]:
        """The entries past a position, read a page at a time."""
        lines, asked = tables.journal.c, tables.subproblems.c
        joined = (asked.study_id == lines.study_id) & (asked.id == lines.subproblem_id)
        query = (
            sa.select(lines.position, asked.body, lines.body)
            .select_from(tables.journal.outerjoin(tables.subproblems, joined))
            .where(lines.study_id == study)
            .order_by(lines.position)
        )
        while True:
            rows = self.database.rows(query.where(lines.position.between(after + 1, after + _PAGE)))
            for position, subproblem, body in rows:
                yield Entry(position, subproblem and codec.loads(subproblem), codec.loads(body))
            if len(rows) < _PAGE:
                return
            after += _PAGE

    def points(self, study: str, ids: Sequence[int]) -> dict[int, dict[str, Any]]:
        """By subproblem id: its `f`, `configuration`, `x` and `details`."""
        return dict(self._solution_columns(study, ids, "point"))

    def solution_bytes(self, study: str) -> int:
        """About how much a study's points take, judged by one of them."""
        length = sa.func.length(tables.solutions.c.point)
        rows = self.database.rows(owned(sa.select(length), study).limit(1))
        return rows[0][0] * self.count(tables.solutions, study) if rows else 0

    def solution(self, study: str, subproblem: int) -> Solution:
        return self.solutions(study, [subproblem])[subproblem]

    def solutions(self, study: str, ids: Sequence[int]) -> dict[int, Solution]:
        rows = self._solution_columns(study, ids, "point", "multipliers")
        return {key: Solution(p["x"], multipliers, p["details"]) for key, p, multipliers in rows}

    def _solution_columns(self, study: str, ids: Sequence[int], *names: str) -> Iterator[Any]:
        """Each of these subproblems' id, followed by the decoded columns of its solution."""
        columns, remaining = tables.solutions.c, iter(ids)
        query = owned(sa.select(columns.subproblem_id, *columns[names]), study)
        while page := list(islice(remaining, _PAGE)):
            for key, *texts in self.database.rows(query.where(columns.subproblem_id.in_(page))):
                yield key, *map(codec.loads, texts)

    def attempts(
        self, study: str, limit: int | None = None, offset: int = 0
    ) -> list[dict[str, Any]]:
        """The rows of the attempts table, in the order sent."""
        columns = tables.attempts.c
        query = owned(tables.attempts.select(), study)
        query = query.order_by(columns.sent_at, columns.subproblem_id).limit(limit).offset(offset)
        return [row._asdict() for row in self.database.rows(query)]

    def progress(self, study: str) -> list[tuple[int, float | None]]:
        """The error bound against the number of solves."""
        columns = tables.progress.c
        query = owned(sa.select(columns.solves, columns.error_bound), study)
        return [tuple(row) for row in self.database.rows(query.order_by(columns.position))]


def owned(statement: Any, study: str) -> Any:
    """A statement on one table, restricted to a study's rows."""
    return statement.filter_by(study_id=study)


def matching(statement: Any, **columns: Any) -> Any:
    """A statement on one table, restricted to these values. None matches all."""
    return statement.filter_by(**{key: each for key, each in columns.items() if each is not None})


def count_rows(connection: sa.Connection, query: sa.Select[Any]) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(query.subquery())) or 0


def locked_status(connection: sa.Connection, study: str) -> Status:
    """A study's status. No coordinator can write to the study until this transaction ends."""
    query = sa.select(_studies.status).where(_studies.id == study).with_for_update()
    if (status := connection.scalar(query)) is None:
        raise UnknownStudy(study)
    return status


def journal_length(connection: sa.Connection, study: str) -> int:
    columns = tables.journal.c
    last = sa.select(sa.func.max(columns.position)).where(columns.study_id == study)
    return connection.scalar(last) or 0


def printable(text: str) -> str:
    """Text that PostgreSQL accepts: no NUL and no lone surrogate."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def _plan(connection: sa.Connection, study: str) -> Plan:
    body = connection.scalar(owned(sa.select(tables.plans.c.body), study))
    if body is None:
        raise UnknownStudy(study)
    return Plan.model_validate(json.loads(body))


def _summary(row: sa.Row[Any]) -> StudyStatus:
    decoded = {"stats": json.loads(row.stats), "quality": json.loads(row.quality)}
    if row.status != "running":
        decoded["stats"]["seconds_left"] = None
    return StudyStatus.model_validate(row._asdict() | decoded)
