"""Reading requests' bodies, each within its limit."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from flask import Response, request
from werkzeug.exceptions import RequestEntityTooLarge

from paretoq.coordinator.web.backend import backend
from paretoq.core.errors import InputError

_CHUNK_BYTES = 2**20


def copy_body(target: IO[bytes], max_bytes: int) -> None:
    """Copy the body, whatever type it claims to have, or else the one file of a multipart form."""
    with _at_most(max_bytes):
        source = request.stream
        if request.mimetype == "multipart/form-data":
            files = [file for _, file in request.files.items(multi=True)]
            if len(files) != 1:
                raise InputError(f"a form must hold one file, but this one has {len(files)}")
            source = files[0].stream
        shutil.copyfileobj(source, target, _CHUNK_BYTES)


def read_json() -> dict[str, Any]:
    """The body as a JSON object, whatever type it claims to have. No body is an empty one."""
    with _at_most(backend().limits.json_bytes):
        text = b"".join(iter(lambda: request.stream.read(_CHUNK_BYTES), b""))
    try:
        value = json.loads(text or b"{}")
    except json.JSONDecodeError as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
    except (ValueError, RecursionError):
        raise InputError("the body is not UTF-8, or is nested or numbered beyond reason") from None
    if not isinstance(value, dict):
        raise InputError("the body must be a JSON object")
    return value


def no_content() -> Response:
    response = Response(status=204)
    del response.headers["Content-Type"]
    return response


@contextmanager
def _at_most(max_bytes: int) -> Iterator[None]:
    request.max_content_length = max_bytes
    try:
        yield
    except RequestEntityTooLarge:
        raise RequestEntityTooLarge(f"the body must be smaller than {max_bytes} bytes") from None
