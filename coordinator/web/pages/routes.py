"""The routes that browsers use. Those under /pages serve these scripts alone, and may change."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from flask import Blueprint, Response, g, redirect, render_template, request, send_from_directory
from pydantic import BaseModel, Field, ValidationError, model_validator
from werkzeug.exceptions import Forbidden, NotFound, Unauthorized

from paretoq.coordinator.web import navigation, steering
from paretoq.coordinator.web.access import identify, public, visible_study
from paretoq.coordinator.web.pages import sessions
from paretoq.coordinator.web.requests import no_content, read_json
from paretoq.coordinator.web.studies import read
from paretoq.core.errors import InputError
from paretoq.core.subproblem import RESOLUTION
from paretoq.db.store import UnknownStudy
from paretoq.explore.navigation.models import Choice, Number, Share
from paretoq.explore.report import STATIC, plotly_script

routes = Blueprint("pages", __name__, template_folder="templates")

_HERE = Path(__file__).parent
_EXAMPLES = _HERE / "examples"
_MAX_SHARES = 1000
# Plotly writes inline styles, and draws some pictures as images.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class Blend(BaseModel):
    """A choice that a page has made, and which dose slice it wants."""

    points: list[Share] = Field(min_length=1, max_length=_MAX_SHARES)
    top: Annotated[Number, Field(gt=0)] | None = None
    z: Number | None = None

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        weights = [share.weight for share in self.points]
        if not (min(weights) >= 0 and abs(sum(weights) - 1) < RESOLUTION):
            raise ValueError("the weights must be positive, and add up to 1")
        return self


@routes.after_request
def _confine(response: Response) -> Response:
    response.headers["Content-Security-Policy"] = POLICY
    response.headers["Referrer-Policy"] = "same-origin"
    return response


def _page(view: Callable[..., tuple[str, dict[str, Any]]]) -> Any:
    """The view names a template and its values. A stranger is sent to log in first."""

    @public
    @functools.wraps(view)
    def serve(**arguments: str) -> Any:
        g.caller = caller = sessions.cookie()
        if caller is None or caller.role == "worker":
            return redirect("/login" if request.path == "/" else f"/login?next={request.path}")
        try:
            template, values = view(**arguments)
        except UnknownStudy:
            return render_template("missing.html", user=caller.user), 404
        return render_template(template, user=caller.user, **values)

    return serve


@routes.get("/")
@_page
def studies() -> tuple[str, dict[str, Any]]:
    return "studies.html", {}


@routes.get("/new")
@_page
def new_study() -> tuple[str, dict[str, Any]]:
    # A Python model runs only where its operator has installed and allowed it.
    paths = (path for path in _EXAMPLES.glob("*.yaml") if "kind: python" not in path.read_text())
    return "submit.html", {"examples": sorted(path.stem for path in paths)}


@routes.get("/workers")
@_page
def workers() -> tuple[str, dict[str, Any]]:
    return "workers.html", {}


@routes.get("/studies/<study>")
@_page
def study_page(study: str) -> tuple[str, dict[str, Any]]:
    return "study.html", {"study": study, "refines": steering.can_refine(visible_study(study))}


@routes.get("/login")
@public
def login() -> str:
    return render_template("login.html")


@routes.post("/pages/session")
@public
def log_in() -> Response:
    sessions.require_own_page()
    token = str(read_json().get("token", "")).strip()
    if (caller := identify(token) if token.isprintable() else None) is None:
        raise Unauthorized("this token is unknown or revoked")
    if caller.role == "worker":
        raise Forbidden("a worker's token can only download cases")
    sessions.begin(response := no_content(), token)
    return response


@routes.delete("/pages/session")
@public
def log_out() -> Response:
    sessions.require_own_page()
    sessions.end(response := no_content())
    return response


@routes.get("/pages/studies/<study>")
def study_view(study: str) -> Response:
    return Response(read(visible_study(study).id, "page"), mimetype="application/json")


@routes.post("/pages/studies/<study>/solution")
def solution(study: str) -> Response:
    visible_study(study)
    try:
        blend = Blend.model_validate(read_json())
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"]) from None
    choice = Choice(f=[], ranges=[], points=blend.points)
    body = navigation.evaluate(study, choice, top=blend.top, z=blend.z)
    return Response(body, mimetype="application/json")


@routes.get("/pages/<folder>/<name>")
@public
def file(folder: str, name: str) -> Response:
    folders = {"static": _HERE / "static", "view": STATIC, "examples": _EXAMPLES}
    if (folder, name) == ("plotly", "plotly.min.js"):
        folders["plotly"] = plotly_script().parent
    if folder not in folders:
        raise NotFound
    return send_from_directory(folders[folder], name)
