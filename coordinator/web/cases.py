"""The routes under /cases."""

import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from flask import Blueprint, Response, url_for
from werkzeug.exceptions import Conflict

from paretoq.coordinator.web.access import caller, open_to_workers, require_visible_case
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.limits import IMPORTS_IN_LINE
from paretoq.coordinator.web.openapi import BINARY, operation
from paretoq.coordinator.web.requests import copy_body, no_content
from paretoq.coordinator.web.sandbox import Sandbox
from paretoq.db.submissions import QuotaReached
from paretoq.problems.radiotherapy.cases.packed import CHUNK_BYTES
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.cases.stored import StoredCase
from paretoq.resources import CaseInfo, CaseList, Page

routes = Blueprint("cases", __name__)
importer = Sandbox("archives:import_upload", "importing a case", IMPORTS_IN_LINE)


@routes.post("/cases")
@operation(CaseInfo, 201, takes={"application/octet-stream": BINARY}, refuses=[409, 429, 507])
def upload_case() -> tuple[CaseInfo, int, dict[str, str]]:
    """Store a packed case, a matRad workspace, or a ZIP or tar archive of a case's folder."""
    user, limits, root = caller().user, backend().limits, backend().cases.root
    if len(backend().case_owners.ids(user)) >= limits.cases:
        raise QuotaReached(f"the limit is {limits.cases} cases per user; delete one")
    with importer.place(user), backend().cases.draft() as folder:
        upload = Path(folder, "upload")
        with upload.open("wb") as body:
            copy_body(body, limits.upload_bytes)
        budget = limits.import_seconds, limits.import_memory
        case = importer.run(user, *budget, str(upload), str(root), limits.unpacked_bytes)
    if not backend().case_owners.add(user, case):
        raise Conflict("the case was deleted while it arrived; upload it again")
    return _describe(case), 201, {"Location": url_for(".get_case", case=case)}


@routes.get("/cases")
@operation(CaseList)
def list_cases(query: Page) -> CaseList:
    """List the caller's cases."""
    ids = backend().case_owners.ids(caller().scope)
    cases = [_describe(case) for case in ids[query.offset :][: query.limit]]
    return CaseList(**dict(query), total=len(ids), cases=cases)


@routes.get("/cases/<case>")
@operation(CaseInfo)
def get_case(case: str) -> CaseInfo:
    """Read a case's size, structures and beams."""
    require_visible_case(case)
    return _describe(case)


@routes.delete("/cases/<case>")
@operation(None, 204, refuses=[409])
def remove_case(case: str) -> Response:
    """Delete a case that none of the caller's studies needs."""
    require_visible_case(case)
    backend().case_owners.remove(caller().scope, case)
    return no_content()


@routes.get("/cases/<case>/data")
@open_to_workers
@operation({"application/octet-stream": BINARY})
def download_case(case: str) -> Response:
    """Download a case, packed."""
    require_visible_case(case)
    return Response(_packed(backend().cases, case), mimetype="application/octet-stream")


def _describe(case: str) -> CaseInfo:
    stored = backend().cases.open(case)
    assert isinstance(stored, StoredCase)
    manifest = stored.manifest
    return CaseInfo(
        id=case,
        size=sum({array.digest: array.nbytes for array in manifest.arrays()}.values()),
        voxels=stored.distinct_voxels,
        structures=list(manifest.structures),
        beams=[(beam.gantry, beam.couch) for beam in manifest.beams],
        has_biological_dose=stored.has_biological_dose,
    )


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
