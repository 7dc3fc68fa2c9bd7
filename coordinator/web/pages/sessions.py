"""A browser's session: a cookie that scripts cannot read and other sites cannot use.

The cookie stands for the token, which is looked up anew for each request. So the session ends
when the token is revoked, and any of the API's processes can serve it.
"""

from urllib.parse import urlsplit

from flask import Response, request
from werkzeug.exceptions import Forbidden

from paretoq.coordinator.web.access import Caller, identify

HEADER = "X-Paretoq-Page"
"""Another site's page cannot send it, since the API allows no cross-origin request."""

_SAFE_METHODS = ("GET", "HEAD")


def cookie() -> Caller | None:
    """The caller whose session this is, if the request has a valid one."""
    token = request.cookies.get(_name())
    if token is None or "Authorization" in request.headers:
        return None
    if request.method not in _SAFE_METHODS:
        require_own_page()
    return identify(token)


def require_own_page() -> None:
    site = request.headers.get("Sec-Fetch-Site", "same-origin")
    if HEADER not in request.headers or site != "same-origin":
        raise Forbidden("a session can change things only from paretoq's own pages")


def begin(response: Response, token: str) -> None:
    is_secure = request.is_secure or (request.origin or "").startswith("https:")  # behind a proxy
    response.set_cookie(_name(), token, httponly=True, samesite="Lax", secure=is_secure)


def end(response: Response) -> None:
    response.delete_cookie(_name(), httponly=True, samesite="Lax")


def _name() -> str:
    """Browsers share cookies between the ports of a host, where other services may run."""
    return f"paretoq-{urlsplit(request.host_url).port or 0}"
