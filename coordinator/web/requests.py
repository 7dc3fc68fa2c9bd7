"""Reading requests: parameters by their pydantic models, and bodies within a limit."""

import shutil
from typing import IO, Any

from flask import request
from pydantic import ValidationError
from spectree import SpecTree

from paretoq import __version__
from paretoq.coordinator.web.errors import ProblemDocument
from paretoq.errors import Fault, InputError


def _refuse(_request: Any, _response: Any, error: Exception | None, *_: Any) -> None:
    if isinstance(error, ValidationError):
        faults = (Fault(each["msg"], ".".join(map(str, each["loc"]))) for each in error.errors())
        raise InputError(*faults)


spec = SpecTree(
    "flask",
    title="paretoq",
    version=__version__,
    before=_refuse,
    validation_error_model=ProblemDocument,
)


def copy_body(target: IO[bytes], max_bytes: int) -> None:
    """Copy the body, whatever type it claims to have, or else the one file of a multipart form."""
    request.max_content_length = max_bytes
    source = request.stream
    if request.mimetype == "multipart/form-data":
        files = [file for _, file in request.files.items(multi=True)]
        if len(files) != 1:
            raise InputError(f"a form must hold one file, but this one has {len(files)}")
        source = files[0].stream
    shutil.copyfileobj(source, target)
    target.seek(0)
