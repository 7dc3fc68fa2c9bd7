"""A method promises only what its back end delivers, and can do without multipliers."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.categories_problem import Instance, verdicts
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import abstract_plan
from paretoq.coordinator.methods import method_class
from paretoq.coordinator.methods.base import Finding, Setting
from paretoq.core.subproblem import Frame, Mixture, Subproblem, WeightedSum
from paretoq.problems.base import Delivery

CIRCLE = Ellipsoid(np.ones(2), 1.0)
LOCAL = Delivery(global_optimum=False, cuts=False)
WITHOUT_CUTS = Delivery(global_optimum=True, cuts=False)


def run(plan, oracle, delivery):
    """The method at its verdict and what it asked, if findings have bounds but no normals."""
    plan, axes = plan.model_copy(update={"delivery": delivery}), np.eye(len(plan.names))
    kind, asked, points = method_class(plan.method), [], []
    frame = kind.own_frame(plan)
    method = kind(Setting(plan, frame or Frame(np.zeros(2), np.ones(2)), 1 - axes))

    def solve(subproblem):
        asked.append(replace(subproblem, id=len(asked) + 1, frame=method.frame()))
        outcome = oracle(asked[-1])
        points.append(outcome.f)
        bound = -np.inf if outcome.bound is None else outcome.bound
        method.absorb(Finding(asked[-1], "solved", method.frame().to_y(outcome.f), bound=bound))

    for index, axis in enumerate([] if frame else axes):
        solve(Subproblem(WeightedSum(axis), tag={"anchor": index}))
    while method.verdict() is None:
        assert len(asked) < 200
        solve(*method.propose(1, []))
    return method, asked, np.array(points)


@pytest.mark.parametrize("delivery", [LOCAL, WITHOUT_CUTS])
def test_the_sandwich_promises_nothing_without_cuts(delivery):
    method, *_ = run(abstract_plan(2, "sandwich"), CIRCLE, delivery)
    assert method.verdict().status == "converged"
    assert (method.guarantee(), method.error_bound()) == ("none", None)


@pytest.mark.parametrize("name", ["hyperbox", "adaptive"])
@pytest.mark.parametrize("delivery", [LOCAL, WITHOUT_CUTS])
def test_bounds_from_corners_need_no_cuts(name, delivery):
    method, asked, points = run(abstract_plan(2, name), CIRCLE, delivery)
    assert method.verdict().status == "converged"
    assert cover_error(points, CIRCLE.sample(500), np.ones(2)) <= method.error_bound() < 0.1
    assert bool(asked[-1].restarts) == (delivery is LOCAL)


@pytest.mark.parametrize(("delivery", "guarantee"), [(LOCAL, "local"), (WITHOUT_CUTS, "global")])
@pytest.mark.parametrize("convex", [True, False])
def test_categories_take_each_premise_by_itself(delivery, guarantee, convex):
    instance = Instance.random(3, 5, seed=1)
    plan = instance.plan("auto").model_copy(update={"convex": convex})
    method, asked, _ = run(plan, instance, delivery)
    details = method.report([]).details
    assert method.guarantee() == guarantee
    assert details["verdicts"] == verdicts(instance.attainable())
    assert "4" not in details["reasons"]
    assert any(isinstance(each.scalarization, Mixture) for each in asked) == convex


def test_a_conflict_without_multipliers_names_all_goals():
    instance = Instance(np.full(2, 2.0), np.ones(2), [[0.5, 1.1]] * 2)
    method, *_ = run(instance.plan("auto"), instance, WITHOUT_CUTS)
    assert "f0 ≤ 1.1 and f1 ≤ 1.1 cannot be met together" in method.verdict().message
