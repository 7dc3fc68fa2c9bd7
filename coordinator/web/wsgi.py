"""The main program of the API's server: the Flask app under Gunicorn."""

import logging
import os
import sys

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.config import Config
from gunicorn.glogging import Logger

from paretoq.coordinator.web.app import create_app
from paretoq.coordinator.web.limits import THREADS
from paretoq.core.logs import log_to_standard_error
from paretoq.core.processes import die_with
from paretoq.db.store import Store
from paretoq.problems.radiotherapy.cases.store import CaseStore

SETTINGS = {
    "workers": 2,
    "worker_class": "gthread",
    "threads": THREADS,
    "timeout": 120,
    "graceful_timeout": 10,
    "logger_class": f"{__name__}._Log",
    "control_socket_disable": True,
    "post_fork": lambda arbiter, worker: die_with(arbiter.pid),
}


class _Log(Logger):
    """Gunicorn's events, in the format of all the others."""

    def setup(self, cfg: Config) -> None:
        self.error_log.setLevel(logging.WARNING)
        self.error_log.propagate = True


class _Gunicorn(BaseApplication):
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        super().__init__()

    def load_config(self) -> None:
        for name, value in {**SETTINGS, "bind": f"fd://{self._descriptor}"}.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        """Runs in each process after the fork, so that none shares a database connection."""
        return create_app(Store(os.environ["PARETOQ_DB"]), CaseStore(), os.environ["PARETOQ_TOKEN"])


if __name__ == "__main__":
    parent, descriptor = map(int, sys.argv[1:])
    die_with(parent)
    log_to_standard_error()
    _Gunicorn(descriptor).run()
