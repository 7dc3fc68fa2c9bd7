"""Anchors and configurations, with a back end that gives bounds but no multipliers."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.configurations_families import Family
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import abstract_plan, simulate
from paretoq.problems.base import Delivery

FLAT, SOLID = Family.random(4, 2), Family.random(2, 3)


@pytest.mark.parametrize("global_optimum", [False, True])
@pytest.mark.parametrize(
    ("plan", "oracle", "at_best"),
    [
        (abstract_plan(2, "hyperbox", tolerance=0.1), Ellipsoid(np.ones(2), 1.0), "global"),
        (FLAT.plan(tolerance=0.1), FLAT, "local"),
        (SOLID.plan(tolerance=0.2), SOLID, "global"),
    ],
)
def test_the_bound_holds_without_multipliers(plan, oracle, at_best, global_optimum):
    def without_multipliers(subproblem):
        return replace(oracle(subproblem), normal=None, give=None, variation=None)

    delivery = Delivery(global_optimum=global_optimum, cuts=False)
    plan = plan.model_copy(update={"delivery": delivery})
    run = simulate(plan, without_multipliers, 3, recoveries=0.1)

    quality = run.engine.quality()
    assert run.verdict.status == "converged"
    assert quality["guarantee"] == (at_best if global_optimum else "local")
    assert not run.engine.snapshot().details.get("pruning")
    error = cover_error(run.front(), oracle.sample(200), np.array(quality["scale"]))
    assert error <= quality["error_bound"] <= plan.study.method.tolerance
