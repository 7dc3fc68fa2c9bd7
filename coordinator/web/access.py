"""Who is asking, and what they may see. A route is for users and operators unless it says more."""

import hmac
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from flask import current_app, g, request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, NotFound, Unauthorized

from paretoq.coordinator.web.backend import backend
from paretoq.db.store import OPERATOR, UnknownStudy
from paretoq.db.tokens import Role
from paretoq.resources import StudyStatus

View = TypeVar("View", bound=Callable[..., Any])

_STUDY_ID = re.compile(r"[0-9A-Za-z_-]{1,32}")


@dataclass(frozen=True)
class Caller:
    user: str
    role: Role

    @property
    def scope(self) -> str | None:
        """The owner whose studies and cases this caller sees. None: everybody's."""
        return self.user if self.role == "user" else None


def public(view: View) -> View:
    """Mark a route that needs no token."""
    vars(view)["is_public"] = True
    return view


def open_to_workers(view: View) -> View:
    vars(view)["admits_workers"] = True
    return view


def identify(token: str) -> Caller | None:
    """The holder of a token, unless it is unknown or revoked."""
    if token and hmac.compare_digest(_bytes(token), _bytes(backend().operator_token)):
        return Caller(OPERATOR, "operator")
    found = backend().tokens.find(token)
    return None if found is None else Caller(found.user, found.role)


def bearer() -> Caller | None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    sent = given.encode("latin-1", "replace").strip()  # WSGI's way to hand over bytes
    return identify(sent.decode(errors="replace")) if scheme.lower() == "bearer" else None


def guard(*authenticators: Callable[[], Caller | None]) -> None:
    """Runs before each request, and refuses it unless an authenticator knows the caller."""
    view = current_app.view_functions.get(request.endpoint or "")
    if getattr(view, "is_public", False):
        return
    g.caller = next(filter(None, (find() for find in authenticators)), None)
    if g.caller is None:
        cause = "send a token in the header 'Authorization: Bearer TOKEN'"
        if "Authorization" in request.headers:
            cause = f"the token is unknown or revoked; {cause}"
        raise Unauthorized(cause, www_authenticate=WWWAuthenticate("bearer"))
    if g.caller.role == "worker" and not getattr(view, "admits_workers", False):
        raise Forbidden("a worker's token can only download cases")


def caller() -> Caller:
    return g.caller


def visible_study(study: str) -> StudyStatus:
    """Another user's study is refused exactly as one that does not exist."""
    if not _STUDY_ID.fullmatch(study):  # PostgreSQL would not even look for one with a NUL
        raise UnknownStudy(study)
    summary = backend().store.summary(study)
    if caller().scope not in (None, summary.owner):
        raise UnknownStudy(study)
    return summary


def require_visible_case(case: str) -> None:
    if case not in backend().case_owners.ids(caller().scope):
        raise NotFound(f"there is no case {case!r}")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
