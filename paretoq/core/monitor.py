"""Health, readiness and metrics over HTTP, for the processes that have no API."""

import hmac
import json
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from paretoq.core.errors import ParetoqError

STALL_SECONDS = 60.0
"""A process whose main loop has stood still for this long is unhealthy."""

Check = Callable[[], str | None]
"""Says what is wrong, if anything is."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    token: str = field(repr=False)
    """What an operator must send. If it is empty, nobody is let in as one."""


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise ParetoqError(f"cannot listen on {host}, port {port}: {cause}") from None


class Monitor(ThreadingHTTPServer):
    """Answers /healthz, /readyz and /metrics from a thread."""

    def __init__(self, address: Address, health: Check, readiness: Check) -> None:
        self.token, self.checks = address.token, {"/healthz": health, "/readyz": readiness}
        super().__init__((address.host, address.port), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listen(address.host, address.port)
        threading.Thread(target=self.serve_forever, name="monitor", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, *_: Any) -> None:
        """A prober that hangs up early is no event."""


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path in self.server.checks:
            fault = self.server.checks[path]()
            self.say(HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK, fault)
        elif path != "/metrics":
            self.say(HTTPStatus.NOT_FOUND, "there are /healthz, /readyz and /metrics")
        elif self.bears(self.server.token):
            self.answer(HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest())
        else:
            self.say(HTTPStatus.UNAUTHORIZED, "send this process's PARETOQ_TOKEN")

    def bears(self, token: str) -> bool:
        given = self.headers.get("Authorization", "").encode("latin-1", "replace")
        return bool(token) and hmac.compare_digest(given, f"Bearer {token}".encode())

    def say(self, status: HTTPStatus, text: str | None) -> None:
        self.answer(status, "application/json", json.dumps({"status": text or "ok"}).encode())

    def answer(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        if status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """Nor is a probe."""
