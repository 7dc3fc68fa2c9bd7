"""The routes that take and give dose cases."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress

import spectree
from flask import Blueprint, Response
from pydantic import BaseModel
from werkzeug.exceptions import NotFound

from paretoq.cases.packed import CHUNK_BYTES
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
        return Response(_packed(cases, case), mimetype="application/octet-stream")

    return routes


def _packed(cases: CaseStore, case: str) -> Iterator[bytes]:
    """Send a case while it is being packed, since packing a large one takes minutes."""
    reading, writing = os.pipe()

    def pack() -> None:
        with suppress(BrokenPipeError), os.fdopen(writing, "wb") as target:
            cases.pack(case, target)

    with os.fdopen(reading, "rb") as source:
        threading.Thread(target=pack, name="pack", daemon=True).start()
        while chunk := source.read(CHUNK_BYTES):
            yield chunk
