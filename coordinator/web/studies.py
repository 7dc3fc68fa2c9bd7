"""The routes that read or delete studies."""

import math
import time
from typing import Literal

from flask import Blueprint, Response
from pydantic import BaseModel

from paretoq.coordinator.web.access import caller, visible_study
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.limits import MAX_PROGRESS_ROWS, RESULTS_IN_LINE, VIEWS_IN_LINE
from paretoq.coordinator.web.openapi import TEXT, operation
from paretoq.coordinator.web.requests import no_content
from paretoq.coordinator.web.sandbox import Sandbox
from paretoq.coordinator.web.viewing import Part, read_part
from paretoq.core.result import Status
from paretoq.db import tables
from paretoq.db.deletions import delete_study
from paretoq.db.store import ACTIVE
from paretoq.db.writability import waiting_note
from paretoq.explore.result import Result
from paretoq.resources import Bound, Page, Solve, SolveList, StudyList, StudyState, StudyStatus

SILENT_SECONDS = 6.0

routes = Blueprint("studies", __name__)
renderer = Sandbox("viewing:open_and_read_part", "assembling a result", RESULTS_IN_LINE)
viewer = Sandbox("viewing:open_and_read_part", "drawing a study", VIEWS_IN_LINE)


class StudyPage(Page):
    status: Status | None = None


class ResultFormat(BaseModel):
    format: Literal["json", "csv"] = "json"


@routes.get("/studies")
@operation(StudyList)
def list_studies(query: StudyPage) -> StudyList:
    """List the caller's studies, newest first."""
    store, scope = backend().store, caller().scope
    studies, total = store.summaries(query.limit, query.offset, scope, query.status)
    studies = [with_outage(study) for study in studies]
    return StudyList(limit=query.limit, offset=query.offset, total=total, studies=studies)


@routes.get("/studies/<study>")
@operation(StudyStatus)
def get_study(study: str) -> StudyStatus:
    """Read a study's status, statistics and quality."""
    return with_outage(visible_study(study))


@routes.delete("/studies/<study>")
@operation(None, 204)
def remove_study(study: str) -> Response:
    """Stop a study, and delete all that is stored of it."""
    delete_study(backend().store.database, visible_study(study).id)
    return no_content()


@routes.get("/studies/<study>/result")
@operation({"application/json": Result, "text/csv": TEXT}, refuses=[429])
def get_result(study: str, query: ResultFormat) -> Response:
    """Read the points found so far."""
    body = read(visible_study(study).id, query.format)
    return Response(body, mimetype="text/csv" if query.format == "csv" else "application/json")


@routes.get("/studies/<study>/state")
@operation(StudyState)
def get_state(study: str) -> StudyState:
    """Read the method's state, and the error bound against solves."""
    summary, store = visible_study(study), backend().store
    rows = store.progress(study)
    step = math.ceil(len(rows) / MAX_PROGRESS_ROWS) or 1
    kept = rows[::-step][::-1]  # counted from the end, so that the latest is among them
    return StudyState(
        method=summary.method,
        status=summary.status,
        state=(store.snapshot(study) or {}).get("state", {}),
        progress=[Bound(solves=solves, error_bound=bound) for solves, bound in kept],
    )


@routes.get("/studies/<study>/solves")
@operation(SolveList)
def list_solves(study: str, query: Page) -> SolveList:
    """List the attempts at subproblems, in the order sent."""
    store = backend().store
    rows = store.attempts(visible_study(study).id, query.limit, query.offset)
    total = store.count(tables.attempts, study)
    return SolveList(**dict(query), total=total, solves=[Solve(**row) for row in rows])


def with_outage(study: StudyStatus) -> StudyStatus:
    """A coordinator cannot tell of a database that takes no writes, but its study goes silent."""
    is_silent = time.time() - study.updated_at.timestamp() > SILENT_SECONDS
    if study.status in ACTIVE and is_silent and (fault := backend().writability.fault()):
        return study.model_copy(update={"message": waiting_note(fault)})
    return study


def read(study: str, part: Part) -> bytes:
    """As `viewing.read_part`, and from a sandbox unless it is small."""
    store, limits, user = backend().store, backend().limits, caller().user
    if part != "page" and store.solution_bytes(study) <= limits.small_result_bytes:
        return read_part(store, study, part)
    sandbox = renderer if part in ("json", "csv") else viewer
    with sandbox.place(user):
        budget = limits.result_seconds, limits.result_memory
        return sandbox.run(user, *budget, store.database.url, study, part)
