"""The routes that submit, list and read studies."""

import io
import re
import threading
from datetime import datetime
from typing import Literal

import spectree
from flask import Blueprint, Response, request, url_for
from pydantic import BaseModel, ConfigDict, Field

from paretoq.cases.store import CaseStore
from paretoq.coordinator.results import read_result
from paretoq.coordinator.web.requests import copy_body, spec
from paretoq.db.store import Store, UnknownStudy
from paretoq.result import Quality, Stats, Status
from paretoq.study.reading import plan_from_text

MAX_STUDY_BYTES = 16 * 2**20
MAX_PAGE = 500
MAX_OFFSET = 2**31 - 1

_ID = re.compile(r"[0-9A-Za-z_-]+")


class StudyStatus(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    name: str
    method: str
    status: Status
    message: str
    stats: Stats
    quality: Quality
    created_at: datetime
    updated_at: datetime


class Submitted(StudyStatus):
    warnings: list[str]


class Page(BaseModel):
    limit: int = Field(50, ge=1, le=MAX_PAGE)
    offset: int = Field(0, ge=0, le=MAX_OFFSET)


class StudyList(Page):
    total: int
    studies: list[StudyStatus]


class ResultFormat(BaseModel):
    format: Literal["json", "csv"] = "json"


def study_routes(store: Store, cases: CaseStore) -> Blueprint:
    routes = Blueprint("studies", __name__)
    checking = threading.Lock()  # checking a study builds its model, which is not thread-safe

    @routes.before_request
    def refuse_odd_ids() -> None:
        """Such as those with a NUL, which PostgreSQL would not even look for."""
        study = (request.view_args or {}).get("study")
        if study is not None and not _ID.fullmatch(study):
            raise UnknownStudy(study)

    @routes.post("/studies")
    @spec.validate(resp=spectree.Response(HTTP_201=Submitted))
    def submit() -> tuple[Submitted, int, dict[str, str]]:
        body = io.BytesIO()
        copy_body(body, MAX_STUDY_BYTES)
        with checking:
            plan = plan_from_text(body.getvalue(), cases)
        study = store.create(plan)
        submitted = Submitted(**vars(store.summary(study)), warnings=plan.warnings)
        return submitted, 201, {"Location": url_for(".status", study=study)}

    @routes.get("/studies")
    @spec.validate(resp=spectree.Response(HTTP_200=StudyList))
    def index(query: Page) -> StudyList:
        summaries, total = store.summaries(query.limit, query.offset)
        studies = [StudyStatus.model_validate(summary) for summary in summaries]
        return StudyList(limit=query.limit, offset=query.offset, total=total, studies=studies)

    @routes.get("/studies/<study>")
    @spec.validate(resp=spectree.Response(HTTP_200=StudyStatus))
    def status(study: str) -> StudyStatus:
        return StudyStatus.model_validate(store.summary(study))

    @routes.get("/studies/<study>/result")
    @spec.validate()
    def result(study: str, query: ResultFormat) -> Response:
        found = read_result(store, study)
        if query.format == "csv":
            return Response(found.to_csv(), mimetype="text/csv")
        return Response(found.to_json(), mimetype="application/json")

    return routes
