"""The workers of a broker, as one look at it has found them."""

from dataclasses import dataclass, field
from typing import Any

from paretoq.core.build import build
from paretoq.resources import Worker
from paretoq.workers.cluster.scripts import FAULT


@dataclass(frozen=True)
class Roster:
    own: dict[str, Any] = field(default_factory=dict)
    """By name, the entries of those that have this build."""
    strangers: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By build, those of the others."""

    @property
    def slots(self) -> int:
        """Also those of workers that have stepped aside, which try again now and then."""
        return sum(entry["slots"] for entry in self.own.values())

    def cause(self, worker: str, study: str = FAULT) -> str | None:
        """Why a worker does not take a study, or any, if it does not."""
        declined = self.own.get(worker, {}).get("declined", {})
        return declined.get(study, declined.get(FAULT))

    def able(self, study: str = FAULT) -> dict[str, int]:
        """The workers that take a study, with their slots."""
        return {w: entry["slots"] for w, entry in self.own.items() if self.cause(w, study) is None}

    def hindrance(self, study: str) -> str:
        """Why no worker takes a study, if there are workers and none does."""
        if self.able(study):
            return ""
        if worker := next(iter(self.own), None):
            return f"Waiting for a worker that can run it. {worker}: {self.cause(worker, study)}"
        if others := ", ".join(self.strangers):
            return f"Waiting for a worker of the version {build()}. There are some of {others}."
        return ""

    def workers(self) -> list[Worker]:
        listed = [self._describe(name, entry) for name, entry in self.own.items()]
        cause = f"its version is not the coordinator's, {build()}"
        return listed + [
            Worker(name=name, slots=entry["slots"], version=other, ready=False, message=cause)
            for other, entries in self.strangers.items()
            for name, entry in entries.items()
        ]

    def _describe(self, name: str, entry: dict[str, Any]) -> Worker:
        fault, causes = self.cause(name), sorted(set(entry.get("declined", {}).values()))
        message = f"it leaves some studies to others: {'; '.join(causes)}" if causes else ""
        return Worker(
            name=name,
            slots=entry["slots"],
            busy=entry.get("busy", 0),
            version=build(),
            ready=fault is None,
            message=message if fault is None else f"it has stepped aside: {fault}",
        )
