"""The Flask app: its routes, and what holds for all of them."""

from flask import Flask, Response

from paretoq.coordinator.web import access, cases, errors, navigation, service, steering, studies
from paretoq.coordinator.web.backend import EXTENSION, Backend
from paretoq.coordinator.web.limits import Limits
from paretoq.coordinator.web.pages import routes as pages
from paretoq.coordinator.web.pages import sessions
from paretoq.db.store import Store
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.resources import PREFIX


def create_app(
    store: Store, case_store: CaseStore, operator_token: str, limits: Limits | None = None
) -> Flask:
    limits = limits or Limits()
    app = Flask("paretoq", static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = limits.json_bytes  # a route that takes more says so
    app.url_map.merge_slashes = False
    app.extensions[EXTENSION] = Backend(store, case_store, operator_token, limits)
    app.register_error_handler(Exception, errors.respond)
    app.before_request(lambda: access.guard(access.bearer, sessions.cookie))
    app.after_request(_keep_private)
    for module in (studies, steering, navigation, cases, service):
        app.register_blueprint(module.routes, url_prefix=PREFIX)
    app.register_blueprint(service.probes)
    app.register_blueprint(pages.routes)
    return app


def _keep_private(response: Response) -> Response:
    response.headers.setdefault("Cache-Control", "no-store")
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response
