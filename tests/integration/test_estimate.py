"""The estimate of the time left. `python -m benchmarks.estimates` tries it on the examples."""

from types import SimpleNamespace

import pytest

from benchmarks.simulation import abstract_plan
from paretoq.api import run_plan
from paretoq.cli.display import duration
from paretoq.coordinator.runtime import clock, loop
from paretoq.coordinator.runtime.estimate import Estimate
from paretoq.core.result import Stats
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.options import Limits
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor
from tests.support import ROOT, fronts

STUDIES = {
    "sandwich": {"problem": fronts.BALL, "method": {"name": "sandwich", "tolerance": 0.006}},
    "hyperbox": ROOT / "examples" / "sphere.yaml",
    "adaptive": {"problem": fronts.PARABOLAS, "method": {"name": "adaptive", "spacing": 0.015}},
    "configurations": ROOT / "examples" / "generators.yaml",
}


@pytest.mark.parametrize("method", STUDIES)
def test_at_half_time_it_is_within_a_factor_of_two(method, monkeypatch):
    """On a clock by which each solve takes a minute, and nothing else takes any time."""
    minutes, real, seen = [], Executor.run, []

    def run(*arguments):
        outcome = real(*arguments)
        minutes.append(outcome.solves)
        return type(outcome)(**vars(outcome) | {"seconds": 60.0 * outcome.solves})

    def now():
        return 60.0 * sum(minutes)

    monkeypatch.setattr(Executor, "run", run)
    for module in (clock, loop):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=now, perf_counter=now))
    cases, watch = CaseStore(), lambda progress: seen.append((now(), progress.stats.seconds_left))
    result = run_plan(load_study(STUDIES[method], cases), cases, 0, None, None, None, watch)
    assert (result.status, result.stats.seconds_left) == ("converged", None)
    at, left = min(seen, key=lambda each: abs(each[0] - now() / 2))
    assert 0.5 <= left / (now() - at) <= 2


@pytest.mark.parametrize(
    ("limits", "seconds"),
    [({}, 2 * 900), ({"max_solves": 150}, 2 * 50), ({"max_seconds": 130}, 30)],
)
def test_it_follows_a_power_law_up_to_the_limits_and_counts_waiting(limits, seconds):
    """The bound is 1 / solves. Each solve takes a second, and waits for another."""
    plan = abstract_plan(3, "sandwich", tolerance=0.001)
    study = plan.study.model_copy(update={"limits": Limits(**limits)})
    estimate = Estimate(plan.model_copy(update={"study": study}), [])
    for n in range(1, 101):
        stats = Stats(solves=n, solver_seconds=n, wall_seconds=n, waiting_seconds=3600 + n)
        left = estimate.seconds_left(stats, 1 / n)
    assert left == pytest.approx(seconds)


def test_it_is_shown_to_two_digits():
    shown = [duration(seconds) for seconds in (0.01, 44.4, 200, 4 * 3600 + 700, 1e6)]
    assert shown == ["1 s", "44 s", "3.3 min", "4.2 h", "12 days"]
