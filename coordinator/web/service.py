"""The routes about the service itself."""

from typing import Any

from flask import Blueprint

from paretoq.coordinator.web.access import public
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.openapi import document, operation
from paretoq.db.rosters import read_workers
from paretoq.resources import WorkerList

routes = Blueprint("service", __name__)
probes = Blueprint("probes", __name__)


@routes.get("/workers")
@operation(WorkerList)
def list_workers() -> WorkerList:
    """List the workers that the coordinators see, local processes included."""
    workers, coordinators = read_workers(backend().store.database)
    slots = sum(worker.slots for worker in workers)
    return WorkerList(workers=workers, slots=slots, coordinators=coordinators)


@routes.get("/openapi.json")
@operation({"application/json": {"type": "object"}})
def get_openapi() -> dict[str, Any]:
    """Read this document."""
    return document()


@probes.get("/healthz")
@public
def healthz() -> dict[str, str]:
    return {"status": "ok"}


@probes.get("/readyz")
@public
def readyz() -> dict[str, str]:
    read_workers(backend().store.database)
    return {"status": "ok"}
