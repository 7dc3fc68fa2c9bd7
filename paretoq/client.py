"""Using a server from Python."""

import gzip
import json
import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from pydantic import BaseModel, ValidationError

from paretoq.connection import Connection
from paretoq.core.errors import InputError, ServerError
from paretoq.core.result import Status
from paretoq.explore.navigation.models import Choice
from paretoq.explore.result import Result
from paretoq.problems.radiotherapy.cases.manifest import ID_PREFIX
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.resources import (
    DEFAULT_SERVER,
    MAX_PAGE,
    CaseInfo,
    CaseList,
    Navigation,
    Page,
    Solve,
    SolveList,
    StudyList,
    StudyState,
    StudyStatus,
    Submitted,
    WorkerList,
)

Model = TypeVar("Model", bound=BaseModel)
StudyId = str | StudyStatus

OUTAGE_SECONDS = 300.0
"""How long `wait` sits out a server that is away."""

_LARGE_BYTES = 8 * 2**20  # a server gives a gzipped study more room and more time
_FIRST_POLL, _LONGEST_POLL, _POLL_GROWTH = 0.05, 1.0, 1.3


class Client:
    """A paretoq server. `url` and `token` default to PARETOQ_SERVER and PARETOQ_TOKEN.

    A study is named by its id, or by a status that the client has returned. What the server finds
    fault with raises InputError, and any other failure ServerError.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        self._connection = Connection(
            url or os.environ.get("PARETOQ_SERVER") or DEFAULT_SERVER,
            token or os.environ.get("PARETOQ_TOKEN", ""),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._connection.url}>"

    def close(self) -> None:
        self._connection.close()

    def submit(
        self,
        study: str | Path | Mapping[str, Any] | object,
        priority: int = 0,
        *,
        idempotency_key: str | None = None,
    ) -> Submitted:
        """Queue a study, along with the files that it names; or a model file, or a Pyomo model."""
        from paretoq.study.reading import with_files_read

        key = idempotency_key or uuid.uuid4().hex
        if not (key.isascii() and key.isprintable()):
            raise InputError("an idempotency key is printable ASCII")
        headers = {"Content-Type": "application/json", "Idempotency-Key": key.strip()}
        cases = CaseStore()

        def send(data: dict[str, Any]) -> Submitted:
            case = data["problem"].get("case") if isinstance(data.get("problem"), dict) else None
            if isinstance(case, str) and cases.has(case):
                self._provide(cases, case)
            query, body = {"priority": priority}, _encode(data)
            if len(body) > _LARGE_BYTES:
                body = gzip.compress(body, compresslevel=3, mtime=0)
                headers["Content-Type"] = "application/gzip"
            return self._ask(
                Submitted, "POST", "/studies", params=query, headers=headers, content=body
            )

        return with_files_read(study, cases, send)

    def studies(self, status: Status | None = None) -> Iterator[StudyStatus]:
        """Newest first."""
        return self._pages(StudyList, "/studies", **({"status": status} if status else {}))

    def status(self, study: StudyId) -> StudyStatus:
        return self._ask(StudyStatus, "GET", _path(study))

    def result(self, study: StudyId) -> Result:
        """While the study runs, the points so far."""
        return self._ask(Result, "GET", f"{_path(study)}/result")

    def state(self, study: StudyId) -> StudyState:
        return self._ask(StudyState, "GET", f"{_path(study)}/state")

    def solves(self, study: StudyId) -> Iterator[Solve]:
        return self._pages(SolveList, f"{_path(study)}/solves")

    def wait(
        self,
        study: StudyId,
        timeout: float | None = None,
        progress: Callable[[StudyStatus], None] | None = None,
    ) -> Result:
        """The result, once the study has ended or is paused. `progress` gets each status read.

        Raises TimeoutError after `timeout` seconds; the study goes on.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        pause = _FIRST_POLL
        while True:
            patience = min(OUTAGE_SECONDS, deadline - time.monotonic())
            status = self._ask(StudyStatus, "GET", _path(study), patience=patience)
            if progress is not None:
                progress(status)
            if status.status not in ("queued", "running"):
                return self.result(study)
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"the study {status.id} is still {status.status}")
            time.sleep(min(pause, left))
            pause = min(_POLL_GROWTH * pause, _LONGEST_POLL)

    def pause(self, study: StudyId) -> StudyStatus:
        return self._ask(StudyStatus, "POST", f"{_path(study)}/pause")

    def resume(
        self,
        study: StudyId,
        *,
        limits: Mapping[str, float | None] | None = None,
        method: Mapping[str, float | None] | None = None,
        solver: Mapping[str, str] | None = None,
    ) -> StudyStatus:
        """Go on, with these changes to the study's sections: `method={"tolerance": 0.001}`."""
        changes: dict[str, Any] = {"limits": dict(limits or {}), "method": dict(method or {})}
        body = _encode(changes | ({"solver": dict(solver)} if solver else {}))
        path = f"{_path(study)}/resume"
        return self._ask(StudyStatus, "POST", path, content=body, repeatable=False)

    def cancel(self, study: StudyId) -> StudyStatus:
        return self._ask(StudyStatus, "POST", f"{_path(study)}/cancel")

    def set_priority(self, study: StudyId, priority: int) -> StudyStatus:
        body = _encode({"priority": priority})
        return self._ask(StudyStatus, "POST", f"{_path(study)}/priority", content=body)

    def refine(self, study: StudyId, points: Iterable[int]) -> StudyStatus:
        """Ask for more points around those with these ids."""
        body, path = _encode({"points": list(points)}), f"{_path(study)}/refine"
        return self._ask(StudyStatus, "POST", path, content=body, repeatable=False)

    def navigate(
        self,
        study: StudyId,
        values: Mapping[str, float] | Sequence[float] | None = None,
        *,
        move: Mapping[str, float] | None = None,
        limits: Mapping[str, float] | None = None,
        locks: Iterable[str] | None = None,
        within: int | None = None,
        evaluate: bool = True,
        solve: bool = False,
    ) -> Choice:
        """As `Result.navigate`. With `solve`, the study also solves exactly here: `wait` for it."""
        wish = {"values": values, "move": move, "limits": limits, "locks": locks, "within": within}
        body = Navigation.of(**wish, evaluate=evaluate, solve=solve).model_dump_json().encode()
        path = f"{_path(study)}/navigate"
        return self._ask(Choice, "POST", path, content=body, repeatable=not solve)

    def delete(self, study: StudyId) -> None:
        self._connection.ask("DELETE", _path(study))

    def upload_case(self, path: str | Path) -> str:
        """Import a case and send it, unless the server has it for this user. Returns its id."""
        cases = CaseStore()
        case = cases.add(path)
        self._provide(cases, case)
        return case

    def cases(self) -> Iterator[CaseInfo]:
        return self._pages(CaseList, "/cases")

    def delete_case(self, case: str) -> None:
        if not case.startswith(ID_PREFIX):
            raise InputError(f"a case's id begins with '{ID_PREFIX}'")
        self._connection.ask("DELETE", f"/cases/{quote(case, safe=':', errors='replace')}")

    def workers(self) -> WorkerList:
        return self._ask(WorkerList, "GET", "/workers")

    def _provide(self, cases: CaseStore, case: str) -> None:
        try:
            held = self._connection.ask("GET", f"/cases/{case}")
            # A server that got the case from an earlier version does not know of this.
            if held.get("has_biological_dose") or not cases.open(case).has_biological_dose:
                return
        except ServerError as error:
            if error.status != 404:
                raise
        with tempfile.TemporaryFile(dir=cases.root) as packed:
            cases.pack(case, packed)
            headers = {"Content-Type": "application/octet-stream"}
            self._connection.ask("POST", "/cases", content=packed, headers=headers)

    def _ask(self, model: type[Model], method: str, path: str, **options: Any) -> Model:
        try:
            return model.model_validate(self._connection.ask(method, path, **options))
        except ValidationError:
            cause = "does not answer as this version of paretoq expects"
            raise ServerError(f"{self._connection.url} {cause}") from None

    def _pages(self, model: type[Page], path: str, **query: Any) -> Iterator[Any]:
        offset, key = 0, path.rpartition("/")[2]
        while True:
            page = query | {"limit": MAX_PAGE, "offset": offset}
            items = getattr(self._ask(model, "GET", path, params=page), key)
            yield from items
            if len(items) < MAX_PAGE:
                return
            offset += MAX_PAGE


def _path(study: StudyId) -> str:
    name = study if isinstance(study, str) else study.id
    if not (name.isascii() and name.isalnum()):
        raise InputError(f"{name!r} is not the id of a study")
    return f"/studies/{name}"


def _encode(data: Any) -> bytes:
    def plain(value: Any) -> Any:
        if not hasattr(value, "tolist"):
            raise InputError(f"a {type(value).__name__} cannot be sent to a server")
        return value.tolist()

    return json.dumps(data, separators=(",", ":"), default=plain).encode()
