"""Taking users' studies in: each submission once, and no more than a user may have waiting."""

from dataclasses import asdict, dataclass

import sqlalchemy as sa

from paretoq.core.errors import Fault, InputError, ParetoqError
from paretoq.core.result import UNFINISHED
from paretoq.db import tables
from paretoq.db.store import Store, count_rows
from paretoq.study.schema import Plan

_studies = tables.studies.c


class QuotaReached(ParetoqError):
    """A user has as much of something as the server allows."""


@dataclass(frozen=True)
class Submission:
    owner: str
    priority: int
    idempotency_key: str | None
    request_digest: str


class Submissions:
    def __init__(self, store: Store, max_unfinished: int) -> None:
        self._store, self._max_unfinished = store, max_unfinished

    def precheck(self, submission: Submission) -> str | None:
        """The study that this submission has made before, if any. Raises as `admit` would."""
        with self._store.database.read() as connection:
            return self._earlier(connection, submission)

    def admit(self, submission: Submission, plan: Plan) -> str:
        """Queue a study, unless this submission has done so before, and return its id."""
        with self._store.database.write_alone(f"studies of {submission.owner}") as connection:
            earlier = self._earlier(connection, submission)
            return earlier or self._store.insert(connection, plan, **asdict(submission))

    def require_room(self, owner: str) -> None:
        """Before a study that has ended is queued again."""
        with self._store.database.read() as connection:
            self._require_room(connection, owner)

    def _earlier(self, connection: sa.Connection, submission: Submission) -> str | None:
        if key := submission.idempotency_key:
            query = sa.select(_studies.id, _studies.request_digest)
            query = query.filter_by(owner=submission.owner, idempotency_key=key)
            if row := connection.execute(query).first():
                if row.request_digest != submission.request_digest:
                    cause = f"this key was used for another request, which made the study {row.id}"
                    raise InputError(Fault(cause, "Idempotency-Key"))
                return row.id
        self._require_room(connection, submission.owner)
        return None

    def _require_room(self, connection: sa.Connection, owner: str) -> None:
        query = sa.select(_studies.id).filter_by(owner=owner).where(_studies.status.in_(UNFINISHED))
        if count_rows(connection, query) >= self._max_unfinished:
            raise QuotaReached(
                f"the limit is {self._max_unfinished} queued, running or paused studies per user; "
                "wait for one to end, or cancel one"
            )
