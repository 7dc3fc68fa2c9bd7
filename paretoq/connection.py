"""A client's line to a server: requests that are repeated when that is safe, and their errors."""

import json
import random
import time
from typing import IO, Any

import httpx

from paretoq import __version__
from paretoq.core.errors import Fault, InputError, ServerError
from paretoq.resources import PREFIX

RETRY_SECONDS = 5.0
"""How long a request is repeated while the server is out of reach."""
BUSY_SECONDS = 120.0
"""How long a request is repeated while the server asks for that."""

_TIMEOUT = httpx.Timeout(600.0, connect=10.0)  # an upload is answered once it is imported
_POOL = httpx.Limits(keepalive_expiry=1.5)  # the server closes an idle connection after 2 s
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
_UNSENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_OUT_OF_REACH = (502, 503, 504)
_BAD_INPUT = (400, 404, 409, 413, 422)


class Refusal(InputError, ServerError):
    """The server found fault with what was asked."""


class Connection:
    def __init__(self, url: str, token: str) -> None:
        self.url = _checked_url(url)
        token = token.strip()
        if not token:
            raise InputError("a token is needed; set PARETOQ_TOKEN")
        if not token.isprintable():
            raise InputError("the token holds a line break or another control character")
        headers = {
            b"Authorization": f"Bearer {token}".encode(),
            b"User-Agent": f"paretoq/{__version__}".encode(),
        }
        self._http = httpx.Client(
            base_url=self.url + PREFIX, headers=headers, timeout=_TIMEOUT, limits=_POOL
        )

    def close(self) -> None:
        self._http.close()

    def ask(
        self,
        method: str,
        path: str,
        *,
        repeatable: bool = True,
        patience: float = RETRY_SECONDS,
        content: bytes | IO[bytes] | None = None,
        **options: Any,
    ) -> Any:
        """The answer's JSON. A request that is not `repeatable` never takes effect twice."""
        started, pause, may_have_arrived = time.monotonic(), _FIRST_PAUSE, False
        while True:
            if content is not None and not isinstance(content, bytes):
                content.seek(0)
            try:
                response = self._http.request(method, path, content=content, **options)
            except httpx.RequestError as cause:
                error = ServerError(f"cannot reach the server {self.url}: {cause}")
                may_have_arrived |= not isinstance(cause, _UNSENT)
                limit = patience
            else:
                if response.is_success:
                    return self._json(response)
                if response.status_code == 404 and method == "DELETE" and may_have_arrived:
                    return None
                error = self._error(response)
                if response.status_code == 429 and "Retry-After" in response.headers:
                    limit = max(patience, BUSY_SECONDS)
                elif response.status_code in _OUT_OF_REACH:
                    limit, may_have_arrived = patience, True
                else:
                    raise error
            if (may_have_arrived and not repeatable) or time.monotonic() + pause > started + limit:
                raise error
            time.sleep(pause * random.uniform(0.5, 1.0))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _json(self, response: httpx.Response) -> Any:
        try:
            return None if response.status_code == 204 else json.loads(response.content)
        except ValueError:
            raise ServerError(f"{self.url} does not answer as a paretoq server does") from None

    def _error(self, response: httpx.Response) -> ServerError:
        status = response.status_code
        try:
            problem = response.json()
            detail = problem["detail"]
            faults = [Fault(e["detail"], e.get("field", "")) for e in problem.get("errors", [])]
        except (ValueError, KeyError, TypeError):
            error = ServerError(f"{self.url} answered {status} {response.reason_phrase}")
        else:
            error = Refusal(*(faults or [detail])) if status in _BAD_INPUT else ServerError(detail)
        if status == 401:
            error = ServerError(f"{self.url} does not know the token, or it is revoked")
        error.status = status
        return error


def _checked_url(text: str) -> str:
    """What is refused is not repeated, since it may hold a password."""
    try:
        url = httpx.URL(text)
    except (httpx.InvalidURL, ValueError):
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or url.query or url.fragment:
        raise InputError("the server must be a URL like http://HOST:8000")
    if "@" in text:
        raise InputError("the server's URL takes no user or password; set PARETOQ_TOKEN")
    return str(url).rstrip("/").removesuffix(PREFIX)
