"""Navigation on a server: a quick choice in the API, and its true values from a sandbox."""

import threading
import time
import uuid
from collections import OrderedDict
from dataclasses import dataclass

from flask import Blueprint
from werkzeug.exceptions import Conflict

from paretoq.coordinator.engine.requested import TAG
from paretoq.coordinator.web import steering
from paretoq.coordinator.web.access import caller, visible_study
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.limits import CHOICES_IN_LINE
from paretoq.coordinator.web.openapi import operation
from paretoq.coordinator.web.sandbox import Sandbox
from paretoq.coordinator.web.studies import read
from paretoq.core.subproblem import Subproblem
from paretoq.explore.navigation.models import Choice
from paretoq.explore.navigation.navigator import Navigator
from paretoq.explore.result import Result
from paretoq.resources import Navigation, StudyStatus

routes = Blueprint("navigation", __name__)
evaluator = Sandbox("viewing:evaluate", "evaluating a solution", CHOICES_IN_LINE)

_KEPT_FRONTS = 16
_READING_SHARE = 0.1  # of the time, at most, goes to reading a running study's front again


@dataclass(frozen=True)
class _Front:
    navigator: Navigator
    summary: StudyStatus
    good_until: float

    def serves(self, summary: StudyStatus) -> bool:
        both_run = summary.status == self.summary.status == "running"
        return summary == self.summary or (both_run and time.monotonic() < self.good_until)


_fronts: OrderedDict[str, _Front] = OrderedDict()
_fronts_lock = threading.Lock()


@routes.post("/studies/<study>/navigate")
@operation(Choice, refuses=[409, 429])
def navigate_study(study: str, json: Navigation) -> Choice:
    """Choose a solution by moving one objective, within limits and locks."""
    navigator = _navigator(visible_study(study))
    choice = navigator.choose(json)
    answer = Choice.model_validate_json(evaluate(study, choice)) if json.evaluate else choice
    if json.solve:
        nearest = max(choice.points, key=lambda share: share.weight).id
        subproblem = Subproblem(
            navigator.scalarization(json, choice),
            backend().store.points(study, [nearest])[nearest]["configuration"],
            tag={TAG: uuid.uuid4().hex},
            neighbour=nearest,
            frame=navigator.frame,
        )
        steering.solve(study, subproblem)
    return answer


def evaluate(study: str, choice: Choice, top: float | None = None, z: float | None = None) -> bytes:
    """As `viewing.evaluate`."""
    limits, user = backend().limits, caller().user
    budget = limits.choice_seconds, limits.result_memory
    where = backend().store.database.url, str(backend().cases.root), study
    with evaluator.place(user):
        return evaluator.run(user, *budget, *where, choice.model_dump_json(), top, z)


def _navigator(summary: StudyStatus) -> Navigator:
    with _fronts_lock:
        front = _fronts.get(summary.id)
    if front is None or not front.serves(summary):
        started = time.monotonic()
        result = Result.model_validate_json(read(summary.id, "front"))
        if not result.points:
            raise Conflict(f"the study is {summary.status}, and has no points to choose from")
        good_until = started + (time.monotonic() - started) / _READING_SHARE
        front = _Front(Navigator(result), summary, good_until)
    with _fronts_lock:
        _fronts[summary.id] = front
        _fronts.move_to_end(summary.id)
        if len(_fronts) > _KEPT_FRONTS:
            _fronts.popitem(last=False)
    return front.navigator
