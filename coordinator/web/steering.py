"""The routes that submit and steer studies, and which status allows which of them."""

import gzip
import hashlib
import io
import json
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from flask import Blueprint, request, url_for
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, field_validator
from werkzeug.exceptions import Conflict, RequestEntityTooLarge

from paretoq.coordinator.methods import method_class
from paretoq.coordinator.methods.base import Method
from paretoq.coordinator.runtime.rechecks import has_unchecked
from paretoq.coordinator.web.access import caller, visible_study
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.limits import (
    BYTES_PER_PLACE,
    CHECKS_IN_LINE,
    LARGE_CHECKS_IN_LINE,
    MAX_PRIORITY,
    MAX_REFINED_POINTS,
)
from paretoq.coordinator.web.openapi import BINARY, operation
from paretoq.coordinator.web.requests import copy_body
from paretoq.coordinator.web.sandbox import Sandbox
from paretoq.core.document import decode
from paretoq.core.errors import Fault, InputError
from paretoq.core.result import UNFINISHED, Status
from paretoq.core.section import Section
from paretoq.core.subproblem import Subproblem
from paretoq.db import tables
from paretoq.db.submissions import QuotaReached, Submission
from paretoq.resources import StudyStatus, Submitted
from paretoq.study.options import Limits
from paretoq.study.schema import Plan, Study

routes = Blueprint("steering", __name__)
checker = Sandbox("checking:check_study", "checking a study", CHECKS_IN_LINE)
unpacker = Sandbox("checking:check_packed_study", "checking a large study", LARGE_CHECKS_IN_LINE)

_ACTIVE: tuple[Status, ...] = ("queued", "running")
_RETRIABLE: tuple[Status, ...] = ("incomplete", "failed")
_AMENDABLE: tuple[Status, ...] = (*UNFINISHED, *_RETRIABLE, "converged", "limit_reached")
_REFUTABLE: tuple[Status, ...] = ("infeasible", "unbounded")
_REFINABLE: tuple[Status, ...] = ("converged", "incomplete")
_LISTED_POINTS = 10


class Priority(BaseModel):
    priority: int = Field(0, ge=-MAX_PRIORITY, le=MAX_PRIORITY)


class NewPriority(BaseModel):
    model_config = ConfigDict(extra="forbid")

    priority: int = Field(ge=-MAX_PRIORITY, le=MAX_PRIORITY)

    @field_validator("priority", mode="before")
    @classmethod
    def _whole(cls, value: Any) -> Any:
        """To JSON Schema, 1.0 is an integer."""
        return int(value) if isinstance(value, float) and value.is_integer() else value


class Idempotency(BaseModel):
    key: str | None = Field(None, alias="Idempotency-Key", pattern=r"^[ -~]{0,255}$")


class Accuracy(Section):
    """The options of a method that may change while its outcomes stay valid."""

    tolerance: NonNegativeFloat | None = None
    spacing: PositiveFloat | None = None
    points: Annotated[int, Field(ge=2)] | None = None
    memory_mb: PositiveFloat | None = None


class Solver(Section):
    backend: Literal["scip"] | None = None
    """A study of local solves may go on with global ones."""


class Amendment(Section):
    """Changes to a study, in its own shape. What is left out stays, and null removes a setting."""

    limits: Limits = Limits()
    method: Accuracy = Accuracy()
    solver: Solver = Solver()


class Refinement(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    points: list[int] = Field(min_length=1, max_length=MAX_REFINED_POINTS)
    """The ids of points in the result."""


@routes.post("/studies")
@operation(
    Submitted,
    201,
    takes={"application/json": Study, "application/yaml": Study, "application/gzip": BINARY},
    refuses=[429],
)
def submit_study(query: Priority, headers: Idempotency) -> tuple[Submitted, int, dict[str, str]]:
    """Check a study and queue it. A large one comes as gzipped JSON."""
    user, limits = caller().user, backend().limits
    is_packed = request.mimetype == "application/gzip"
    size = min(request.content_length or limits.study_bytes, limits.study_bytes)
    line = (
        unpacker.place(user)
        if is_packed
        else checker.place(user, math.ceil(size / BYTES_PER_PLACE))
    )
    with line:
        copy_body(
            body := io.BytesIO(), limits.packed_study_bytes if is_packed else limits.study_bytes
        )
        text = body.getvalue()
        digest = hashlib.sha256(b"%d\n%b" % (query.priority, text)).hexdigest()
        submission = Submission(user, query.priority, headers.key or None, digest)
        if study := backend().submissions.precheck(submission):
            plan = backend().store.plan(study)
        else:
            plan = _check(text, is_packed)
            study = backend().submissions.admit(submission, plan)
    submitted = Submitted(**dict(visible_study(study)), warnings=plan.warnings)
    return submitted, 201, {"Location": url_for("studies.get_study", study=study)}


@routes.post("/studies/<study>/pause")
@operation(StudyStatus, refuses=[409])
def pause_study(study: str) -> StudyStatus:
    """Start no more solves. Those that are running finish and are kept."""
    return _move(study, "paused", _ACTIVE)


@routes.post("/studies/<study>/cancel")
@operation(StudyStatus, refuses=[409])
def cancel_study(study: str) -> StudyStatus:
    """End a study for good, and keep its points."""
    return _move(study, "cancelled", UNFINISHED)


@routes.post("/studies/<study>/resume")
@operation(StudyStatus, refuses=[409, 429])
def resume_study(study: str, json: Amendment) -> StudyStatus:
    """Go on with a study, perhaps with other limits or another accuracy."""
    _resume(study, json)
    return visible_study(study)


@routes.post("/studies/<study>/priority")
@operation(StudyStatus)
def set_priority(study: str, json: NewPriority) -> StudyStatus:
    """Change a study's weight among its owner's studies."""
    backend().store.set_priority(visible_study(study).id, json.priority)
    return visible_study(study)


@routes.post("/studies/<study>/refine")
@operation(StudyStatus, refuses=[409, 429])
def refine_study(study: str, json: Refinement) -> StudyStatus:
    """Ask for more points around these."""
    summary, store = visible_study(study), backend().store
    if not can_refine(summary):
        raise InputError(
            f"the {summary.method} method cannot refine around points; "
            "resume the study with a finer accuracy instead"
        )
    known = {key for key, _ in (store.snapshot(study) or {}).get("points", [])}
    if unknown := [key for key in json.points if key not in known]:
        listed = ", ".join(map(str, unknown[:_LISTED_POINTS]))
        raise InputError(Fault(f"the result has no point with the id {listed}", "points"))
    _request(summary, {"refine": sorted(set(json.points))})
    return visible_study(study)


def can_refine(summary: StudyStatus) -> bool:
    return method_class(summary.method).refine is not Method.refine


def solve(study: str, subproblem: Subproblem) -> None:
    """Have one subproblem solved beside the method. The study's limits hold for it too."""
    summary, limits = visible_study(study), backend().store.plan(study).study.limits
    solves, seconds = limits.max_solves or math.inf, limits.max_seconds or math.inf
    if summary.stats.solves >= solves or summary.stats.wall_seconds >= seconds:
        raise Conflict("the study has used up its limits; resume it with larger ones first")
    if summary.quality.scale is None:
        raise Conflict("the study has not yet solved its anchors")
    _request(summary, {"solve": subproblem})


def _resume(study: str, amendment: Amendment) -> None:
    summary, store = visible_study(study), backend().store
    held = store.plan(study)
    is_unchecked = has_unchecked(store, study, held)
    is_doubted = is_unchecked or (amendment.solver.backend and not held.is_global)
    allowed = (*_AMENDABLE, *_REFUTABLE) if is_doubted else _AMENDABLE
    if summary.status not in allowed:
        raise _cannot_be("resumed", summary)
    plan = _amended(held, amendment, is_unchecked)
    if plan is held and summary.status in UNFINISHED:
        if not store.set_status(study, "queued", ["paused"]) and summary.status == "paused":
            _resume(study, amendment)  # it has changed meanwhile
        return
    keeps_its_attempts = not is_unchecked and _differ_in_solve_seconds(held, plan)
    if keeps_its_attempts and store.set_solve_seconds(study, plan):
        return
    if plan is held and summary.status not in _RETRIABLE:
        wanted = "larger limits" if summary.status == "limit_reached" else "a finer accuracy"
        raise Conflict(f"the study has ended as {summary.status}; resume it with {wanted}")
    _require_room(summary)
    if not store.reopen(study, plan, allowed):
        raise _cannot_be("resumed", visible_study(study))


def _differ_in_solve_seconds(held: Plan, plan: Plan) -> bool:
    """In nothing else."""
    old, new = held.study, plan.study
    limits = old.limits.model_copy(update={"solve_seconds": new.limits.solve_seconds})
    return old.limits != new.limits and (old.method, old.solver, limits) == (
        new.method,
        new.solver,
        new.limits,
    )


def _request(summary: StudyStatus, body: dict[str, Any]) -> None:
    study, store = summary.id, backend().store
    if store.count(tables.requests, study) >= (most := backend().limits.waiting_refinements):
        raise QuotaReached(f"the limit is {most} refinements that wait for the study to run")
    _require_room(summary)
    if not store.add_request(study, body, _REFINABLE):
        raise _cannot_be("refined", visible_study(study))


def _move(study: str, status: Status, allowed: Sequence[Status]) -> StudyStatus:
    """Asking again for what has been done is no error, so that a client may repeat a request."""
    moved = backend().store.set_status(visible_study(study).id, status, allowed)
    summary = visible_study(study)
    if not moved and summary.status != status:
        raise _cannot_be(status, summary)
    return summary


def _cannot_be(participle: str, summary: StudyStatus) -> Conflict:
    cause = f"the study has ended as {summary.status}, and cannot be {participle}"
    if summary.status == "limit_reached" and participle == "refined":
        cause += " until it is resumed with larger limits"
    return Conflict(cause)


def _require_room(summary: StudyStatus) -> None:
    if summary.status not in UNFINISHED:
        backend().submissions.require_room(summary.owner)


def _amended(held: Plan, amendment: Amendment, is_unchecked: bool) -> Plan:
    """The plan with these changes, checked as a new one is. `held` itself if there is no need."""
    before, changes = held.study.model_dump(mode="json"), amendment.model_dump(exclude_unset=True)
    if amendment.solver.backend is None:
        changes.pop("solver", None)
    after = before | {section: before[section] | changes[section] for section in changes}
    if after["solver"] != before["solver"] and held.is_global:
        raise InputError(Fault("the study's solves are global already", "solver.backend"))
    if after == before and not is_unchecked:
        return held
    try:
        with checker.place(caller().user):
            text = json.dumps(after, separators=(",", ":")).encode()
        is_large = len(text) > backend().limits.study_bytes / 2
        checked = _check(gzip.compress(text, compresslevel=1) if is_large else text, is_large)
    except InputError as error:  # its lines are those of a text that the user has never seen
        raise InputError(*(Fault(f.message, f.field) for f in error.faults)) from None
    return held.amended(checked)


def _check(text: bytes, is_packed: bool) -> Plan:
    limits, held = backend().limits, backend().case_owners.ids(caller().scope)
    arguments = text, str(backend().cases.root), held
    if is_packed:
        budget = limits.unpack_seconds, limits.import_memory
        checked = unpacker.run(caller().user, *budget, *arguments, limits.unpacked_study_bytes)
    else:
        _refuse_long_yaml(text)
        checked = checker.run(caller().user, limits.check_seconds, limits.check_memory, *arguments)
    plan = Plan.model_validate(json.loads(checked))
    if (plan.study.method.memory_mb or 0) > limits.method_memory_mb:
        cause = f"a server allows at most {limits.method_memory_mb:g}"
        raise InputError(Fault(cause, "method.memory_mb"))
    return plan


def _refuse_long_yaml(text: bytes) -> None:
    most = backend().limits.yaml_bytes
    if len(text) > most and not decode(text).lstrip().startswith("{"):
        raise RequestEntityTooLarge(
            f"a study in YAML may have at most {most} bytes; send it as JSON, "
            "as 'paretoq submit' does"
        )
