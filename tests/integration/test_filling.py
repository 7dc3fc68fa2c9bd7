"""The filling method with many workers, with many integers, and where good points are remote."""

from dataclasses import replace

import numpy as np
import pytest

import paretoq
from benchmarks.linear_problems import non_dominated
from benchmarks.measures import cover_error
from paretoq import Model
from paretoq.coordinator.engine.merging import new_engine
from paretoq.core import codec
from paretoq.verification import verify
from paretoq.verification.record import open_record
from tests.integration.test_black_box import FRONT, NOISY, logged, noisy
from tests.support import runs

GRID = [{"name": name, "type": "integer", "lower": 0, "upper": 150} for name in "ab"]


def on_grid(x):
    return (
        np.array([(x[0] - 25) ** 2 + (x[1] - 100) ** 2, (x[0] - 125) ** 2 + 50 * abs(x[1] - 50)])
        / 12500
    )


def mixed(x):
    return on_grid(x) + (x[2] - 0.3) ** 2


WHOLE = Model(on_grid, variables=GRID)
MIXED = Model(mixed, variables=[*GRID, {"name": "x", "lower": 0, "upper": 1}])
GRID_FRONT = non_dominated(on_grid(np.mgrid[25:126:4, 50:101:2].reshape(2, -1)).T)
CASES = {"NOISY": (NOISY, FRONT), "WHOLE": (WHOLE, GRID_FRONT), "MIXED": (MIXED, GRID_FRONT)}


@pytest.mark.parametrize(("name", "workers"), [("NOISY", 16), ("WHOLE", 32), ("MIXED", 8)])
def test_many_workers_whose_jobs_fail_and_end_in_any_order(tmp_path, name, workers):
    (model, front), log, random = CASES[name], [], np.random.default_rng(0)
    study = {"problem": logged(model, log), "limits": {"max_evaluations": 300}}
    result = runs.run(study, tmp_path, workers, lambda _: random.random() < 0.1)
    stats = result.stats
    assert (result.method, result.status) == ("filling", "limit_reached")
    assert len(log) == stats.evaluations and stats.unreported_evaluations > 0
    assert stats.evaluations + stats.unreported_evaluations == 300
    assert cover_error(result.f, front) < 0.25
    assert [c.message for c in verify(tmp_path, model=f"{__name__}:{name}") if not c.passed] == []

    with open_record(tmp_path, None) as record:
        whole, resumed = new_engine(record.plan), new_engine(record.plan)
        for solve in record.solves:
            whole.absorb(solve.asked, solve.outcome)
    resumed.restore(codec.unpack(codec.pack(whole.checkpoint())))
    assert resumed.snapshot() == whole.snapshot()
    assert len(resumed.propose(workers)) == workers


def test_no_integers_are_evaluated_twice():
    log = []
    result = paretoq.solve(logged(WHOLE, log), 0, limits={"max_evaluations": 200})
    assert len(set(log)) > 190 and cover_error(result.f, GRID_FRONT) < 0.15


def test_steps_keep_to_listed_configurations():
    listed = [{"a": a, "b": b} for a in range(0, 150, 2) for b in (50, 52)]
    problem = {"kind": "python", "model": WHOLE, "configurations": listed}
    result = paretoq.solve({"problem": problem}, 0, limits={"max_evaluations": 60})
    assert result.method == "filling" and all(point.x in listed for point in result.points)


def test_wide_bounds_may_be_meant_or_only_be_safe():
    meant = Model(lambda x: noisy(x / [1e5, 1]), [-1e5, -1e6], [2e5, 1e6])
    result = paretoq.solve(meant, 0, limits={"max_evaluations": 200})
    assert cover_error(result.f, FRONT) < 0.15


def test_the_search_for_a_feasible_point_uses_all_evaluations():
    result = paretoq.solve(
        replace(NOISY, constraints=lambda x: 1.0), 0, limits={"max_evaluations": 300}
    )
    assert (result.status, result.stats.evaluations, result.points) == ("limit_reached", 300, [])
