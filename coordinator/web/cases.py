"""The routes that take and give dose cases."""

import tempfile
from contextlib import ExitStack

import spectree
from flask import Blueprint, Response, request
from pydantic import BaseModel
from werkzeug.exceptions import NotFound
from werkzeug.wsgi import wrap_file

from paretoq.cases.store import CaseStore
from paretoq.coordinator.web.archives import import_upload
from paretoq.coordinator.web.requests import copy_body, spec

MAX_UPLOAD_BYTES = 8 * 2**30
MAX_UNPACKED_BYTES = 32 * 2**30


class CaseId(BaseModel):
    id: str


def case_routes(cases: CaseStore) -> Blueprint:
    routes = Blueprint("cases", __name__)

    @routes.post("/cases")
    @spec.validate(resp=spectree.Response(HTTP_201=CaseId))
    def upload() -> tuple[CaseId, int]:
        cases.root.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=cases.root) as body:
            copy_body(body, MAX_UPLOAD_BYTES)
            return CaseId(id=import_upload(body, cases, MAX_UNPACKED_BYTES)), 201

    @routes.get("/cases/<case>/data")
    def download(case: str) -> Response:
        if not cases.has(case):
            raise NotFound(f"there is no case {case!r}")
        with ExitStack() as on_error:
            packed = on_error.enter_context(tempfile.TemporaryFile(dir=cases.root))
            cases.pack(case, packed)
            headers = {"Content-Length": str(packed.tell())}
            packed.seek(0)
            on_error.pop_all()  # the server closes the file once it is sent
        return Response(
            wrap_file(request.environ, packed),
            headers=headers,
            mimetype="application/octet-stream",
            direct_passthrough=True,
        )

    return routes
