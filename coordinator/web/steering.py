"""What users do to studies, apart from how a route or a page asks for it."""

import hashlib
import json
import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat
from werkzeug.exceptions import Conflict, RequestEntityTooLarge

from paretoq.coordinator.methods import method_class
from paretoq.coordinator.methods.base import Method
from paretoq.coordinator.runtime.rechecks import has_unchecked
from paretoq.coordinator.web.access import caller, visible_study
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.limits import CHECKS_IN_LINE, MAX_REFINED_POINTS
from paretoq.coordinator.web.sandbox import Sandbox
from paretoq.core.document import decode
from paretoq.core.errors import Fault, InputError
from paretoq.core.section import Section
from paretoq.core.subproblem import Subproblem
from paretoq.db import tables
from paretoq.db.store import Summary
from paretoq.db.submissions import QuotaReached, Submission
from paretoq.explore.result import UNFINISHED, Status
from paretoq.study.options import Limits
from paretoq.study.schema import Plan

checker = Sandbox("checking:check_study", "checking a study", CHECKS_IN_LINE)

_ACTIVE: tuple[Status, ...] = ("queued", "running")
_RETRIABLE: tuple[Status, ...] = ("incomplete", "failed")
_AMENDABLE: tuple[Status, ...] = (*UNFINISHED, *_RETRIABLE, "converged", "limit_reached")
_REFUTABLE: tuple[Status, ...] = ("infeasible", "unbounded")
_REFINABLE: tuple[Status, ...] = ("converged", "incomplete")
_LISTED_POINTS = 10


class Accuracy(Section):
    """The options of a method that may change while its outcomes stay valid."""

    tolerance: PositiveFloat | None = None
    spacing: PositiveFloat | None = None
    points: Annotated[int, Field(ge=2)] | None = None
    memory_mb: PositiveFloat | None = None


class Amendment(Section):
    """Changes to a study, in its own shape. What is left out stays, and null removes a setting."""

    limits: Limits = Limits()
    method: Accuracy = Accuracy()


class Refinement(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    points: list[int] = Field(min_length=1, max_length=MAX_REFINED_POINTS)
    """The ids of points in the result."""


def submit(text: bytes, priority: int = 0, idempotency_key: str | None = None) -> tuple[str, Plan]:
    """Check a study and queue it, and return its id and plan. Call it within `checker.place`."""
    digest = hashlib.sha256(b"%d\n%b" % (priority, text)).hexdigest()
    submission = Submission(caller().user, priority, idempotency_key, digest)
    if earlier := backend().submissions.precheck(submission):
        return earlier, backend().store.plan(earlier)
    _refuse_long_yaml(text)
    plan = _check(text)
    return backend().submissions.admit(submission, plan), plan


def pause(study: str) -> None:
    _move(study, "paused", _ACTIVE, "paused")


def cancel(study: str) -> None:
    _move(study, "cancelled", UNFINISHED, "cancelled")


def resume(study: str, amendment: Amendment) -> None:
    summary, store = visible_study(study), backend().store
    held = store.plan(study)
    is_unchecked = has_unchecked(store, study, held)
    allowed = (*_AMENDABLE, *_REFUTABLE) if is_unchecked else _AMENDABLE
    if summary.status not in allowed:
        raise _cannot_be("resumed", summary)
    plan = _amended(held, amendment, is_unchecked)
    if plan is held and summary.status in UNFINISHED:
        if not store.set_status(study, "queued", ["paused"]) and summary.status == "paused":
            resume(study, amendment)  # it has changed meanwhile
        return
    if plan is held and summary.status not in _RETRIABLE:
        wanted = "larger limits" if summary.status == "limit_reached" else "a finer accuracy"
        raise Conflict(f"the study has ended as {summary.status}; resume it with {wanted}")
    _require_room(summary)
    if not store.reopen(study, plan, allowed):
        raise _cannot_be("resumed", visible_study(study))


def can_refine(summary: Summary) -> bool:
    return method_class(summary.method).refine is not Method.refine


def refine(study: str, refinement: Refinement) -> None:
    summary, store = visible_study(study), backend().store
    if not can_refine(summary):
        raise InputError(
            f"the {summary.method} method cannot refine around points; "
            "resume the study with a finer accuracy instead"
        )
    known = {key for key, _ in (store.snapshot(study) or {}).get("points", [])}
    if unknown := [key for key in refinement.points if key not in known]:
        listed = ", ".join(map(str, unknown[:_LISTED_POINTS]))
        raise InputError(Fault(f"the result has no point with the id {listed}", "points"))
    _request(summary, {"refine": sorted(set(refinement.points))})


def solve(study: str, subproblem: Subproblem) -> None:
    """Have one subproblem solved beside the method. The study's limits hold for it too."""
    summary, limits = visible_study(study), backend().store.plan(study).study.limits
    spent = summary.stats.solves, summary.stats.wall_seconds
    if any(
        used >= (most or math.inf)
        for used, most in zip(spent, (limits.max_solves, limits.max_seconds), strict=True)
    ):
        raise Conflict("the study has used up its limits; resume it with larger ones first")
    if summary.quality.scale is None:
        raise Conflict("the study has not yet solved its anchors")
    _request(summary, {"solve": subproblem})


def _request(summary: Summary, body: dict[str, Any]) -> None:
    study, store = summary.id, backend().store
    if store.count(tables.requests, study) >= (most := backend().limits.waiting_refinements):
        raise QuotaReached(f"the limit is {most} refinements that wait for the study to run")
    _require_room(summary)
    if not store.add_request(study, body, _REFINABLE):
        raise _cannot_be("refined", visible_study(study))


def _move(study: str, status: Status, allowed: Sequence[Status], participle: str) -> None:
    """Asking again for what has been done is no error, so that a client may repeat a request."""
    visible_study(study)
    moved = backend().store.set_status(study, status, allowed)
    if not moved and (summary := visible_study(study)).status != status:
        raise _cannot_be(participle, summary)


def _cannot_be(participle: str, summary: Summary) -> Conflict:
    cause = f"the study has ended as {summary.status}, and cannot be {participle}"
    if summary.status == "limit_reached" and participle == "refined":
        cause += " until it is resumed with larger limits"
    return Conflict(cause)


def _require_room(summary: Summary) -> None:
    if summary.status not in UNFINISHED:
        backend().submissions.require_room(summary.owner)


def _amended(held: Plan, amendment: Amendment, is_unchecked: bool) -> Plan:
    """The plan with these changes, checked as a new one is. `held` itself if there is no need."""
    before, changes = held.study.model_dump(mode="json"), amendment.model_dump(exclude_unset=True)
    after = before | {section: before[section] | changes[section] for section in changes}
    if after == before and not is_unchecked:
        return held
    try:
        with checker.place(caller().user):
            checked = _check(json.dumps(after).encode())
    except InputError as error:  # its lines are those of a text that the user has never seen
        raise InputError(*(Fault(f.message, f.field) for f in error.faults)) from None
    return held.amended(checked)


def _check(text: bytes) -> Plan:
    limits, held = backend().limits, backend().case_owners.ids(caller().scope)
    budget = limits.check_seconds, limits.check_memory
    checked = checker.run(caller().user, *budget, text, str(backend().cases.root), held)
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
