"""Every error as a problem document (RFC 9457)."""

import logging
from http import HTTPStatus

from flask import Response, request
from pydantic import BaseModel
from werkzeug.exceptions import HTTPException

from paretoq.core.errors import InputError, is_out_of_space
from paretoq.db.case_owners import CaseInUse
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.store import UnknownStudy, printable
from paretoq.db.submissions import QuotaReached

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
FULL = "the server has no space left to store this; delete a case, or tell its operator"


class FieldError(BaseModel):
    detail: str
    field: str | None = None
    line: int | None = None


class ProblemDocument(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] | None = None


def respond(error: Exception) -> Response:
    if is_out_of_space(error):
        log.warning("%s", error)
        return _document(HTTPStatus.INSUFFICIENT_STORAGE, FULL)
    match error:
        case InputError():
            faults = [
                FieldError(
                    detail=printable(f.message), field=printable(f.field) or None, line=f.line
                )
                for f in error.faults
            ]
            return _document(HTTPStatus.UNPROCESSABLE_ENTITY, str(error), faults)
        case UnknownStudy():
            return _document(HTTPStatus.NOT_FOUND, str(error))
        case DatabaseUnavailable():
            log.warning("%s", error)
            return _document(
                HTTPStatus.SERVICE_UNAVAILABLE, f"the database cannot be used: {error.cause}"
            )
        case CaseInUse():
            return _document(HTTPStatus.CONFLICT, str(error))
        case QuotaReached():
            return _document(HTTPStatus.TOO_MANY_REQUESTS, str(error))
        case HTTPException(code=int(code)):
            response = _document(HTTPStatus(code), error.description or "")
            response.headers.extend(
                pair for pair in error.get_headers() if pair[0] != "Content-Type"
            )
            return response
    log.error("%s %r failed", request.method, request.path, exc_info=error)
    return _document(HTTPStatus.INTERNAL_SERVER_ERROR, "the server's log has the cause")


def _document(status: HTTPStatus, detail: str, errors: list[FieldError] | None = None) -> Response:
    body = ProblemDocument(
        title=status.phrase, status=status, detail=printable(detail), errors=errors
    )
    text = body.model_dump_json(exclude_none=True)
    return Response(text, status, mimetype=MEDIA_TYPE)
