"""The routes under /studies."""

import io
import math
from typing import Literal

from flask import Blueprint, Response, request, url_for
from pydantic import BaseModel, Field

from paretoq.coordinator.web import steering
from paretoq.coordinator.web.access import caller, visible_study
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.limits import (
    BYTES_PER_PLACE,
    MAX_PRIORITY,
    MAX_PROGRESS_ROWS,
    RESULTS_IN_LINE,
    VIEWS_IN_LINE,
)
from paretoq.coordinator.web.openapi import TEXT, operation
from paretoq.coordinator.web.requests import copy_body, no_content
from paretoq.coordinator.web.sandbox import Sandbox
from paretoq.coordinator.web.steering import Amendment, Refinement
from paretoq.coordinator.web.viewing import Part, read_part
from paretoq.db import tables
from paretoq.db.deletions import delete_study
from paretoq.explore.result import Result, Status
from paretoq.resources import (
    Bound,
    Page,
    Solve,
    SolveList,
    StudyList,
    StudyState,
    StudyStatus,
    Submitted,
)
from paretoq.study.schema import Study

routes = Blueprint("studies", __name__)
renderer = Sandbox("viewing:open_and_read_part", "assembling a result", RESULTS_IN_LINE)
viewer = Sandbox("viewing:open_and_read_part", "drawing a study", VIEWS_IN_LINE)


class Priority(BaseModel):
    priority: int = Field(0, ge=-MAX_PRIORITY, le=MAX_PRIORITY)


class Idempotency(BaseModel):
    key: str | None = Field(None, alias="Idempotency-Key", pattern=r"^[ -~]{0,255}$")


class StudyPage(Page):
    status: Status | None = None


class ResultFormat(BaseModel):
    format: Literal["json", "csv"] = "json"


@routes.post("/studies")
@operation(
    Submitted, 201, takes={"application/json": Study, "application/yaml": Study}, refuses=[429]
)
def submit_study(query: Priority, headers: Idempotency) -> tuple[Submitted, int, dict[str, str]]:
    """Check a study and queue it."""
    most = backend().limits.study_bytes
    size = min(request.content_length or most, most)
    with steering.checker.place(caller().user, math.ceil(size / BYTES_PER_PLACE)):
        body = io.BytesIO()
        copy_body(body, most)
        study, plan = steering.submit(body.getvalue(), query.priority, headers.key or None)
    submitted = Submitted(**vars(visible_study(study)), warnings=plan.warnings)
    return submitted, 201, {"Location": url_for(".get_study", study=study)}


@routes.get("/studies")
@operation(StudyList)
def list_studies(query: StudyPage) -> StudyList:
    """List the caller's studies, newest first."""
    store, scope = backend().store, caller().scope
    summaries, total = store.summaries(query.limit, query.offset, scope, query.status)
    studies = [StudyStatus.model_validate(summary) for summary in summaries]
    return StudyList(limit=query.limit, offset=query.offset, total=total, studies=studies)


@routes.get("/studies/<study>")
@operation(StudyStatus)
def get_study(study: str) -> StudyStatus:
    """Read a study's status, statistics and quality."""
    return _status(study)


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


@routes.post("/studies/<study>/pause")
@operation(StudyStatus, refuses=[409])
def pause_study(study: str) -> StudyStatus:
    """Start no more solves. Those that are running finish and are kept."""
    steering.pause(study)
    return _status(study)


@routes.post("/studies/<study>/resume")
@operation(StudyStatus, refuses=[409, 429])
def resume_study(study: str, json: Amendment) -> StudyStatus:
    """Go on with a study, perhaps with other limits or another accuracy."""
    steering.resume(study, json)
    return _status(study)


@routes.post("/studies/<study>/cancel")
@operation(StudyStatus, refuses=[409])
def cancel_study(study: str) -> StudyStatus:
    """End a study for good, and keep its points."""
    steering.cancel(study)
    return _status(study)


@routes.post("/studies/<study>/refine")
@operation(StudyStatus, refuses=[409, 429])
def refine_study(study: str, json: Refinement) -> StudyStatus:
    """Ask for more points around these."""
    steering.refine(study, json)
    return _status(study)


def read(study: str, part: Part) -> bytes:
    """As `viewing.read_part`, and from a sandbox unless it is small."""
    store, limits, user = backend().store, backend().limits, caller().user
    if part != "page" and store.solution_bytes(study) <= limits.small_result_bytes:
        return read_part(store, study, part)
    sandbox = renderer if part in ("json", "csv") else viewer
    with sandbox.place(user):
        budget = limits.result_seconds, limits.result_memory
        return sandbox.run(user, *budget, store.database.url, study, part)


def _status(study: str) -> StudyStatus:
    return StudyStatus.model_validate(visible_study(study))
