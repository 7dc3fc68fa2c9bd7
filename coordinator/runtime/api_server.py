"""The API's server, as a child of the service.

Gunicorn forks, which is unsafe in a process that has threads and open connections. So it runs in
a fresh interpreter, on a socket that the service has bound for it.
"""

import socket
from pathlib import Path

from paretoq.core.errors import ParetoqError
from paretoq.core.monitor import Address, listen
from paretoq.core.processes import start_module


class ApiServer:
    def __init__(self, address: Address, db: str, cases_root: Path) -> None:
        with listen(address.host, address.port) as listener:
            # Gunicorn sets this too, but too late for those who connect while it starts.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._process = start_module(
                "paretoq.coordinator.web.wsgi",
                listener.fileno(),
                PARETOQ_DB=db,  # secrets stay off the command line, which others can read
                PARETOQ_TOKEN=address.token,
                PARETOQ_CASES=str(cases_root),
            )
            name = f"[{address.host}]" if listener.family == socket.AF_INET6 else address.host
            self.url = f"http://{name}:{listener.getsockname()[1]}"

    def check(self) -> None:
        if self._process.poll() is not None:
            raise ParetoqError(f"the API's server has ended with code {self._process.returncode}")

    def close(self) -> None:
        """Let the requests in hand finish, and stop."""
        self._process.terminate()
        self._process.wait()
