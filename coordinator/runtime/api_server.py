"""The API's server, as a child of the service.

Gunicorn forks, which is unsafe in a process that has threads and open connections. So it runs in
a fresh interpreter, on a socket that the service has bound for it.
"""

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from paretoq.core.errors import ParetoqError
from paretoq.core.monitor import listen
from paretoq.core.processes import start_module


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    token: str = field(repr=False)
    announce: Callable[[str], None]
    """Is given the server's URL once that takes connections."""


class ApiServer:
    def __init__(self, endpoint: Endpoint, db: str, cases_root: Path) -> None:
        host = endpoint.host
        with listen(host, endpoint.port) as listener:
            # Gunicorn sets this too, but too late for those who connect while it starts.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._process = start_module(
                "paretoq.coordinator.web.wsgi",
                listener.fileno(),
                PARETOQ_DB=db,  # secrets stay off the command line, which others can read
                PARETOQ_TOKEN=endpoint.token,
                PARETOQ_CASES=str(cases_root),
            )
            name = f"[{host}]" if listener.family == socket.AF_INET6 else host
            endpoint.announce(f"http://{name}:{listener.getsockname()[1]}")

    def check(self) -> None:
        if self._process.poll() is not None:
            raise ParetoqError(f"the API's server has ended with code {self._process.returncode}")

    def close(self) -> None:
        """Let the requests in hand finish, and stop."""
        self._process.terminate()
        self._process.wait()
