"""The real engine with simulated workers and a simulated clock, for benchmarks and tests."""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.engine.merging import new_engine
from paretoq.coordinator.methods.base import Verdict
from paretoq.core import codec
from paretoq.core.subproblem import Matrix, Mixture, Outcome, Subproblem
from paretoq.study.schema import Plan, Study

Oracle = Callable[[Subproblem], Outcome]

MIXTURE_TIME = 0.01
"""What evaluating a mixture takes, in mean solve times."""


def abstract_plan(
    count: int, method: str, convex: bool = True, objectives: Any = None, **options: Any
) -> Plan:
    """A plan for an oracle to answer: `count` minimized objectives, and the method's options."""
    problem = {
        "variables": [{"name": "x", "size": count}],
        "objectives": objectives
        or [{"name": f"f{i}", "minimize": f"x[{i}]"} for i in range(count)],
    }
    study = Study.model_validate({"problem": problem, "method": {"name": method, **options}})
    return Plan.model_validate({"study": study, "method": method, "convex": convex})


@dataclass
class Run:
    engine: Engine
    verdict: Verdict | None = None
    journal: list[tuple[Subproblem, Outcome]] = field(default_factory=list)
    solves: int = 0
    """As in a result: every solve started, cancelled ones too."""
    clock: float = 0.0
    """Simulated wall time, in mean solve times."""
    busy: float = 0.0
    """Simulated time that workers spent solving."""
    bookkeeping: float = 0.0
    """Real CPU seconds spent in the engine."""

    def front(self) -> Matrix:
        """The f of the points that a result would hold."""
        f = {subproblem.id: outcome.f for subproblem, outcome in self.journal}
        return np.array([f[key] for key, _ in self.engine.snapshot().points])


def simulate(
    plan: Plan,
    oracle: Oracle,
    workers: int = 1,
    *,
    seed: int = 0,
    spread: float = 0.5,
    failures: float = 0.0,
    recoveries: float = 0.0,
    max_outcomes: int | None = None,
    watch: Callable[[Run], None] | None = None,
) -> Run:
    """Run a study to its verdict, or to `max_outcomes`.

    Solve times are log-normal with mean 1 and sigma `spread`. A share `failures` of the method's
    subproblems fails for good, and after a share `recoveries` of the outcomes the engine is
    replaced by one restored from its checkpoint. `watch` is called after every outcome.
    """
    random = np.random.default_rng(seed)
    run = Run(new_engine(plan))
    running: list[tuple[float, int, float, Subproblem]] = []  # end, id, start, subproblem

    def timed(action: Callable[..., Any], *arguments: Any) -> Any:
        started = time.process_time()
        value = action(*arguments)
        run.bookkeeping += time.process_time() - started
        return value

    while len(run.journal) != max_outcomes:
        run.verdict = timed(run.engine.verdict)
        if run.verdict is not None:
            break
        for subproblem in timed(run.engine.propose, workers - len(running)):
            duration = random.lognormal(-(spread**2) / 2, spread)
            end = run.clock + duration * (1 if _is_solve(subproblem) else MIXTURE_TIME)
            heapq.heappush(running, (end, subproblem.id, run.clock, subproblem))
            run.solves += _is_solve(subproblem)
        assert running, "the method has no verdict and nothing to solve"

        run.clock, _, start, subproblem = heapq.heappop(running)
        run.busy += run.clock - start
        fails = run.engine.method is not None and random.random() < failures
        outcome = Outcome("failed", message="simulated") if fails else oracle(subproblem)
        run.solves += outcome.solves - 1 if _is_solve(subproblem) else 0
        run.journal.append((subproblem, outcome))
        timed(run.engine.absorb, subproblem, outcome)
        timed(run.engine.error_bound)

        if cancelled := set(timed(run.engine.pointless)):
            run.busy += sum(run.clock - entry[2] for entry in running if entry[1] in cancelled)
            running = sorted(entry for entry in running if entry[1] not in cancelled)
        if random.random() < recoveries:
            run.engine = recovered(run.engine)
        if watch is not None:
            watch(run)
    run.busy += sum(run.clock - entry[2] for entry in running)
    return run


def _is_solve(subproblem: Subproblem) -> bool:
    return not isinstance(subproblem.scalarization, Mixture)


def recovered(engine: Engine) -> Engine:
    """A new engine from the stored form of this one's checkpoint, with its solves in flight."""
    heir = new_engine(engine.plan)
    heir.restore(codec.unpack(codec.pack(engine.checkpoint())))
    heir.in_flight = codec.loads(codec.dumps(engine.in_flight))
    heir.next_id = engine.next_id
    return heir
