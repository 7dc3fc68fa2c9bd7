"""Declaring an operation once, for both the checking of requests and the OpenAPI document.

SpecTree does both for JSON. What it cannot say is added here: other media types, and refusals
as problem documents.
"""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

import spectree
from flask import Request
from pydantic import BaseModel, ValidationError
from pydantic.json_schema import models_json_schema
from spectree.plugins.base import Context
from spectree.plugins.flask_plugin import FlaskPlugin

from paretoq import __version__
from paretoq.coordinator.web.errors import MEDIA_TYPE, ProblemDocument
from paretoq.coordinator.web.requests import read_json
from paretoq.core.document import subfield
from paretoq.core.errors import Fault, InputError

Schema = type[BaseModel] | dict[str, Any]
Content = dict[str, Schema]
"""By media type."""

TEXT = {"type": "string"}
BINARY = {"type": "string", "format": "binary"}

_REFERENCE = "#/components/schemas/{model}"
_ALWAYS = (401, 403, 422, 503)
_MAX_FAULTS = 20


class _StrictPlugin(FlaskPlugin):
    """Refuses a malformed body, which SpecTree would take for an empty one."""

    def request_validation(
        self, request: Request, query: Any, json: Any, form: Any, headers: Any, cookies: Any
    ) -> None:
        try:
            vars(request)["context"] = Context(
                query and query.model_validate(request.args.to_dict()),
                json and json.model_validate(read_json(), strict=True),
                None,
                headers and headers.model_validate(dict(request.headers)),
                None,
            )
        except ValidationError as error:
            faults = (
                Fault(each["msg"], functools.reduce(subfield, each["loc"], ""))
                for each in error.errors()[:_MAX_FAULTS]
            )
            raise InputError(*faults) from None


_tree = spectree.SpecTree(
    backend=_StrictPlugin,
    title="paretoq",
    version=__version__,
    description="Pareto fronts with a true error bound.",
    mode="strict",
    naming_strategy=lambda model: model.__name__,
    nested_naming_strategy=lambda _, child: child,
    validation_error_model=ProblemDocument,
)


@dataclass(frozen=True)
class _Addendum:
    status: int
    gives: Content
    takes: Content
    refuses: Sequence[int]


_addenda: dict[str, _Addendum] = {}


def operation(
    gives: type[BaseModel] | Content | None,
    status: int = 200,
    *,
    takes: Content | None = None,
    refuses: Sequence[int] = (),
) -> Callable[[Callable[..., Any]], Any]:
    """Put a view into the document, under its name and with its docstring.

    Its parameters `query`, `headers` and `json` are checked against their annotations. `takes`
    describes a body that it reads itself, and `refuses` lists statuses besides the usual ones.
    """
    content = {"application/json": gives} if isinstance(gives, type) else gives or {}

    def decorate(view: Callable[..., Any]) -> Any:
        _addenda[view.__name__] = _Addendum(status, dict(content), takes or {}, refuses)
        return _tree.validate(operation_id=view.__name__)(view)

    return decorate


@functools.cache
def document() -> dict[str, Any]:
    """The OpenAPI document. Call it within a request."""
    whole = copy.deepcopy(_tree.spec)
    schemas = whole["components"]["schemas"]

    def content(kinds: Content) -> dict[str, Any]:
        return {kind: {"schema": _refer(schema, schemas)} for kind, schema in kinds.items()}

    problem = content({MEDIA_TYPE: ProblemDocument})
    for path, methods in whole["paths"].items():
        for entry in methods.values():
            addendum = _addenda[entry["operationId"]]
            refusals = {*_ALWAYS, *addendum.refuses, *([404] if "{" in path else [])}
            if addendum.takes:
                entry["requestBody"] = {"content": content(addendum.takes), "required": True}
            elif body := entry.get("requestBody"):
                name = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                body["required"] = "required" in schemas[name]
            if "requestBody" in entry:
                refusals |= {400, 413}
            for parameter in entry["parameters"]:
                parameter["schema"] = _without_null(parameter["schema"])
            answers = {addendum.status: content(addendum.gives)} | dict.fromkeys(refusals, problem)
            entry["responses"] = {
                str(status): {"description": HTTPStatus(status).phrase, "content": answers[status]}
                for status in sorted(answers)
            }
    whole["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return whole | {"security": [{"token": []}]}


def _refer(schema: Schema, schemas: dict[str, Any]) -> dict[str, Any]:
    """A model joins the document's schemas, with all that it is made of."""
    if isinstance(schema, dict):
        return schema
    references, definitions = models_json_schema([(schema, "validation")], ref_template=_REFERENCE)
    schemas |= definitions["$defs"]
    return references[schema, "validation"]


def _without_null(schema: dict[str, Any]) -> dict[str, Any]:
    """An optional parameter is left out; a URL or a header has no way to say null."""
    if "anyOf" not in schema:
        return schema
    return next(choice for choice in schema["anyOf"] if choice.get("type") != "null")
