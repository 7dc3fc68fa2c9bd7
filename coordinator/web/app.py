"""The Flask app: its token, its health checks, and its routes."""

import hmac

from flask import Flask, request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Unauthorized

from paretoq.cases.store import CaseStore
from paretoq.coordinator.web import errors
from paretoq.coordinator.web.cases import case_routes
from paretoq.coordinator.web.studies import study_routes
from paretoq.db.store import Store

PREFIX = "/api/v1"
OPEN_ENDPOINTS = ("healthz", "readyz")


def create_app(store: Store, cases: CaseStore, token: str) -> Flask:
    app = Flask("paretoq", static_folder=None)
    app.register_error_handler(Exception, errors.respond)
    app.register_blueprint(study_routes(store, cases), url_prefix=PREFIX)
    app.register_blueprint(case_routes(cases), url_prefix=PREFIX)

    @app.before_request
    def require_token() -> None:
        if request.endpoint in OPEN_ENDPOINTS:
            return
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        sent = given.strip().encode("latin-1", "replace")  # WSGI's way to hand over bytes
        if scheme.lower() != "bearer" or not hmac.compare_digest(sent, token.encode()):
            raise Unauthorized(
                "send the server's token in the header 'Authorization: Bearer TOKEN'",
                www_authenticate=WWWAuthenticate("bearer"),
            )

    @app.get("/healthz")
    def healthz() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/readyz")
    def readyz() -> dict[str, str]:
        store.summaries(limit=0)
        return {"status": "ok"}

    return app
