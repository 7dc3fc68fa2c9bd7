"""What the HTTP API answers, as both the server and the client know it."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from paretoq.core.result import Quality, Stats, Status
from paretoq.explore.navigation.models import Wish

DEFAULT_SERVER = "http://127.0.0.1:8000"
PREFIX = "/api/v1"
MAX_PAGE = 500
MAX_OFFSET = 2**31 - 1


class Resource(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Page(Resource):
    limit: int = Field(50, ge=1, le=MAX_PAGE)
    offset: int = Field(0, ge=0, le=MAX_OFFSET)


class StudyStatus(Resource):
    id: str
    name: str
    method: str
    status: Status
    message: str
    stats: Stats
    quality: Quality
    owner: str
    priority: int
    created_at: datetime
    updated_at: datetime


class Submitted(StudyStatus):
    warnings: list[str]


class StudyList(Page):
    total: int
    studies: list[StudyStatus]


class Bound(Resource):
    solves: int
    error_bound: float | None


class StudyState(Resource):
    method: str
    status: Status
    state: dict[str, Any]
    """The method's own state, in the user's units. Empty until the anchors are solved."""
    progress: list[Bound]
    """The error bound against the number of solves, thinned out if it is long."""


class Navigation(Wish):
    evaluate: bool = True
    """Give the choice's variables and true values too. Without, the answer is quicker."""
    solve: bool = False
    """Also have the study solve exactly here, and add that point to its result."""


class Solve(Resource):
    """One attempt at a subproblem."""

    subproblem_id: int
    """Also the id of its point, if that is in the result."""
    status: str
    solves: int
    seconds: float | None
    worker: str | None
    message: str | None
    sent_at: datetime
    ended_at: datetime | None


class SolveList(Page):
    total: int
    solves: list[Solve]


class CaseInfo(Resource):
    id: str
    size: int
    """In bytes, as stored."""
    voxels: int
    structures: list[str]
    beams: list[tuple[float, float]]
    """Each one's gantry and couch angle."""
    has_biological_dose: bool = False
    """Its source has an RBE-weighted dose, which is ignored."""


class CaseList(Page):
    total: int
    cases: list[CaseInfo]


class Worker(Resource):
    name: str
    slots: int
    busy: int = 0
    version: str = ""
    """With a hash of its source. It works only for coordinators that have the same."""
    ready: bool = True
    """False if it has stepped aside, or is of another version."""
    message: str = ""
    """Why it is not ready, or why it leaves some studies to others."""


class WorkerList(Resource):
    workers: list[Worker]
    slots: int
    """Of those that are ready."""
    coordinators: int
    """With none, no study runs and no worker is seen."""
