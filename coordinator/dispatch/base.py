"""What the loop needs from a set of workers, be they local processes or Celery's."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence

from paretoq.core.errors import ParetoqError
from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Problem
from paretoq.resources import Worker
from paretoq.workers.process import Start


class NoWorkers(ParetoqError):
    """A dispatcher that starts its own workers has given that up."""


class Channel(ABC):
    """One study's line to the workers, used by one thread. Attempts are named by their tokens.

    A channel may lose, delay or repeat anything; the loop's leases and the database make up for
    that. No method raises when the workers or the broker are out of reach.
    """

    lease_seconds: float = 15.0
    """How long an attempt may be missing from `alive` before it counts as lost."""

    @abstractmethod
    def free_slots(self, in_flight: int) -> int:
        """How many more jobs this study may send now, given how many it has out."""

    @abstractmethod
    def send(self, jobs: Sequence[Job]) -> None: ...

    @abstractmethod
    def receive(self, timeout: float) -> list[tuple[str, Outcome]]:
        """Wait for at least one outcome or the timeout, and return all that have arrived.

        An attempt that crashed its process or overran `Job.seconds` arrives as `failed`. One
        whose failure may be its worker's fault arrives as `cancelled`. Raises NoWorkers.
        """

    @abstractmethod
    def alive(self, tokens: Collection[str]) -> set[str]:
        """Those of these attempts that are waiting for a worker, running, or on their way back."""

    @abstractmethod
    def cancel(self, tokens: Collection[str]) -> None:
        """Free these attempts' workers within seconds. Their outcomes may still arrive."""

    def started(self, tokens: Collection[str]) -> dict[str, Start]:
        """Those of these attempts that a worker is running."""
        return {}

    def rank(self, owner: str, priority: int) -> None:  # noqa: B027
        """Owners share the workers equally. Among one's studies, a step of priority doubles."""

    def limit(self, seconds: float | None) -> None:  # noqa: B027
        """Give all of the study's attempts this time limit, also those that are running."""

    def hindrance(self) -> str:
        """Why no job can start, for users to read, if the channel knows of a cause."""
        return ""

    def stop_when(self, is_over: Callable[[], bool]) -> None:  # noqa: B027
        """A channel that solves within `receive` cancels its attempt once this holds.

        It is asked often, and from any thread.
        """

    def acknowledge(self) -> None:  # noqa: B027
        """All outcomes received so far are stored, and need not be delivered again."""

    def close(self) -> None:  # noqa: B027
        """Give up the study's share of the workers. Attempts that can outlive this go on."""


class Dispatcher(ABC):
    """A set of workers, shared by any number of studies, each in a thread of its own."""

    @abstractmethod
    def channel(self, study: str, problem: Problem, priority: int = 0) -> Channel:
        """`Channel.rank` says what the priority does."""

    @abstractmethod
    def capacity(self) -> int:
        """How many jobs the workers can run at once."""

    def reachable(self) -> bool:
        """False while the way to the workers is cut, whether there are any or not."""
        return True

    def workers(self) -> list[Worker]:
        """Who they are, for users to see. Names are unique across coordinators."""
        return []

    def purge(self, study: str, tokens: Collection[str]) -> bool:
        """Stop a deleted study's attempts and drop all that is kept of it. False: ask again."""
        return True

    def close(self) -> None:  # noqa: B027
        """Stop the processes and connections that this dispatcher started."""
