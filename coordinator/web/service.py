"""The routes about the service itself: its workers, its health and its metrics."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily as Gauge
from werkzeug.exceptions import Forbidden, ServiceUnavailable

from paretoq.coordinator.web.access import caller, public
from paretoq.coordinator.web.backend import backend
from paretoq.coordinator.web.openapi import document, operation
from paretoq.core.result import Status
from paretoq.db.rosters import read_workers
from paretoq.db.store import Store
from paretoq.resources import WorkerList

routes = Blueprint("service", __name__)
probes = Blueprint("probes", __name__)
MAX_STUDY_SERIES = 500


@routes.get("/workers")
@operation(WorkerList)
def list_workers() -> WorkerList:
    """List the workers that the coordinators see, local processes included."""
    workers, coordinators = read_workers(backend().store.database)
    slots = sum(worker.slots for worker in workers if worker.ready)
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
    if fault := backend().writability.fault():
        raise ServiceUnavailable(f"the database cannot be written: {fault}")
    return {"status": "ok"}


@probes.get("/metrics")
def metrics() -> Response:
    if caller().role != "operator":
        raise Forbidden("metrics need an operator's token")
    return Response(generate_latest(_Service(backend().store)), content_type=CONTENT_TYPE_LATEST)


@dataclass(frozen=True)
class _Service:
    """Its state for Prometheus. That comes from the database, so all APIs agree."""

    store: Store

    def collect(self) -> Iterator[Gauge]:
        workers, coordinators = read_workers(self.store.database)
        yield Gauge("paretoq_coordinators", "Coordinators that are alive.", coordinators)
        yield Gauge("paretoq_workers", "Workers that they see.", len(workers))
        ready = [worker for worker in workers if worker.ready]
        unready = len(workers) - len(ready)
        yield Gauge("paretoq_unready_workers", "Broken, or of another version.", unready)
        yield Gauge("paretoq_slots", "Solves that can run at once.", sum(w.slots for w in ready))
        is_writable = backend().writability.fault() is None
        yield Gauge("paretoq_database_writable", "0 if it is full or read-only.", is_writable)
        yield Gauge("paretoq_busy_slots", "Slots at work.", sum(w.busy for w in workers))
        unattended = len(self.store.claimable())
        yield Gauge("paretoq_unattended_studies", "Studies that lack a coordinator.", unattended)

        studies = Gauge("paretoq_studies", "Stored studies.", labels=["status"])
        for status in get_args(Status):
            studies.add_metric([status], self.store.summaries(0, status=status)[1])
        yield studies

        labels = ["study", "owner", "method"]
        solves = Gauge("paretoq_study_solves", "A running study's solves.", labels=labels)
        bounds = Gauge("paretoq_study_error_bound", "Its error bound.", labels=labels)
        for study in self.store.summaries(MAX_STUDY_SERIES, status="running")[0]:
            names = [study.id, study.owner, study.method]
            solves.add_metric(names, study.stats.solves)
            if study.quality.error_bound is not None:
                bounds.add_metric(names, study.quality.error_bound)
        yield from (solves, bounds)
