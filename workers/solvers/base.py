"""What a back end is. It is registered in `BACKENDS`, and imports its solver when it solves."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from paretoq.core.errors import Findings
from paretoq.core.subproblem import Job, Outcome
from paretoq.problems.base import Delivery, Problem, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models import build_family
from paretoq.workers.models.base import Family, Model


class Budget:
    """The solves and the time that a job may use. `solves` counts those that were started."""

    def __init__(self, job: Job, cancelled: Callable[[], bool]) -> None:
        self.solves, self.cancelled = 0, cancelled
        self._most, self._job, self._began = job.max_solves, job, time.monotonic()

    @property
    def _deadline(self) -> float:
        """A user may change the limit of a job that is running."""
        return self._began + (self._job.seconds or math.inf)

    def should_stop(self) -> bool:
        return time.monotonic() > self._deadline or self.cancelled()

    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def take_solve(self) -> bool:
        """Count one more solve, if one may still start."""
        if self.solves >= self._most or self.should_stop():
            return False
        self.solves += 1
        return True


class Backend(ABC):
    """One instance serves all jobs, so it keeps no state."""

    SUITS: ClassVar[str] = "other problems"
    """What it is for, in the plural: "linear problems"."""
    TAKES_IPOPT_OPTIONS: ClassVar[bool] = False
    USES_DERIVATIVES: ClassVar[bool] = True
    """If not, the driver never calls its models: it gets mixtures too, and adds `variation`."""

    @abstractmethod
    def takes(self, traits: Traits, options: Mapping[str, Any]) -> bool:
        """Whether it solves such a problem, given the study's `solver` section.

        One that is never to be chosen unasked looks at `named_backend(options)`.
        """

    def reason(self, traits: Traits) -> str:
        """Why it is chosen for a problem that it takes."""
        return f"it is for {self.SUITS}"

    def check(self, problem: Problem, findings: Findings) -> None:
        """Refuse the parts that it cannot take, of a problem whose traits suit it."""
        return None

    def family(self, problem: Problem, cases: CaseStore) -> Family:
        """Its models. With free integers, it is asked for that of the configuration None."""
        return build_family(problem, cases)

    @abstractmethod
    def delivers(self, traits: Traits) -> Delivery:
        """For a problem that it takes. Every guarantee of the study rests on this."""

    @abstractmethod
    def solve(self, model: Model, job: Job, budget: Budget) -> Outcome:
        """The subproblem's `Program`; in a frame of its own choice, if the subproblem has none.

        The model already has the subproblem's configuration, `worst` and sums. The driver adds
        `variation`, `at_start` and the counts, and reports exceptions and interruptions.
        """
