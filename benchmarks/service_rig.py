"""What the service's benchmarks share: real servers and workers, and a study."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tests.support.servers import TOKEN, Postgres, Server, Service, Valkey, Worker

ENDLESS = 1e-5
"""A tolerance that no benchmark lives to see."""
FINE_SPACING = 0.005


def ball(
    seconds: tuple[float, float], objectives: int = 3, method: str = "hyperbox"
) -> dict[str, Any]:
    """A study of the unit ball, each of whose solves sleeps for a time within this range."""
    problem = {
        "variables": [{"name": "x", "size": objectives}],
        "parameters": {"sleep": list(seconds)},
        "objectives": [{"name": f"f{i}", "minimize": f"x[{i}]"} for i in range(objectives)],
        "constraints": ["sum(x^2) <= 1"],
        "convex": True,
    }
    accuracy = {"spacing": FINE_SPACING} if method == "adaptive" else {"tolerance": ENDLESS}
    return {"problem": problem, "method": {"name": method, **accuracy}}


@dataclass
class Rig:
    folder: Path
    stack: ExitStack
    db: str
    broker: Valkey

    def start(self, server: Server) -> Any:
        self.stack.callback(server.launch().kill)
        return server.wait()

    def serve(self) -> Any:
        """Start the API and a coordinator, and return a client."""
        from paretoq import Client

        service = Service(self.folder, PARETOQ_DB=self.db, PARETOQ_BROKER=self.broker.url)
        return self.stack.enter_context(Client(self.start(service).url, TOKEN))

    def add_worker(self, slots: int) -> Worker:
        executor, sleeps = "benchmarks.service_sleeper:Sleeper", self.folder / "sleeps"
        sleeps.touch()
        options = {"concurrency": slots, "executor": executor, "SLEEPS": str(sleeps)}
        return self.start(Worker(self.folder, self.broker.url, **options))

    def sleeps(self, study: str | None = None) -> np.ndarray:
        """A row with its beginning and its end for each."""
        rows = [line.split() for line in (self.folder / "sleeps").read_text().splitlines()]
        return np.array([row[1:] for row in rows if study in (None, row[0])], float).reshape(-1, 2)

    def slots_used(self, start: float, end: float, study: str | None = None) -> float:
        """The mean number of solves at once, between two times."""
        return np.diff(self.sleeps(study).clip(start, end)).sum() / (end - start)


@contextmanager
def rig() -> Iterator[Rig]:
    """PostgreSQL, which writes through to the disk as it would in earnest, and Valkey."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = Postgres(durable=True).start()
        stack.callback(postgres.remove)
        broker = Valkey(folder).start()
        stack.callback(broker.stop)
        yield Rig(folder, stack, postgres.create_database(), broker)
