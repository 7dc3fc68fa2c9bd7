"""The beam search, on a made-up landscape whose best sets are known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.configurations_families import Family
from benchmarks.simulation import simulate
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.configurations.search import Neighbourhood
from paretoq.core.subproblem import Outcome
from paretoq.study.schema import Plan

ANGLES = [float(angle) for angle in range(0, 360, 30)]
SETS = list(itertools.combinations(ANGLES, 3))
GOALS = [(30.0, 60.0, 180.0), (30.0, 90.0, 210.0)]


def plan(count=2, seed=0, **search):
    objectives = [{"name": f"f{i}", "minimize": "mean(S)"} for i in range(count)]
    problem = {"kind": "radiotherapy", "case": "none", "objectives": objectives}
    study = {
        "problem": problem | {"search": {"beams": 3} | search},
        "method": {"points": 15} if count == 2 else {"tolerance": 0.05},
        "seed": seed,
    }
    return Plan(study=study, method="configurations", convex=True, angles=ANGLES)


def landscape(subproblem, count=2, weights=(1, 1, 1)):
    """Each objective grows with the distance from its own best set."""
    centre = np.abs(np.subtract(GOALS, subproblem.configuration)) @ weights / 200
    family = Family(np.resize(centre, (1, count)), np.ones((1, count)))
    return family(replace(subproblem, configuration=(0,)))


def tried(run):
    return [tuple(e["configuration"]) for e in run.engine.snapshot().details["configurations"]]


@pytest.mark.parametrize("workers", [1, 8])
def test_it_finds_the_best_sets_among_a_third_of_all(workers):
    run = simulate(plan(max_configurations=70), landscape, workers, recoveries=0.02)
    snapshot = run.engine.snapshot()
    assert run.verdict.status == "converged"
    assert len(set(tried(run))) == len(tried(run)) <= 70 < len(SETS) / 3
    stretches = snapshot.details["stretches"]
    assert [tuple(stretches[end]["configuration"]) for end in (-1, 0)] == GOALS
    assert f"exact only over the {len(tried(run))} configurations" in snapshot.warnings[0]
    anchors = [s for s, _ in run.journal if s.tag["role"] == "anchor"]
    assert len(anchors) == 2 * len(tried(run)), "the exact phase reuses the screening"


def test_it_starts_from_given_and_equispaced_sets_and_is_seeded():
    runs = [
        simulate(plan(seed=seed, max_configurations=12, starts=[[330, 0, 30]]), landscape)
        for seed in (0, 0, 1)
    ]
    assert tried(runs[0])[:3] == [(0, 30, 330), (0, 120, 240), (30, 150, 270)]
    assert tried(runs[0]) == tried(runs[1]) != tried(runs[2])


def test_missing_angles_leave_even_starts_and_a_move_to_either_side():
    angles = [angle for angle in range(0, 360, 5) if angle not in (70, 75, 355)]
    gapped = plan(beams=5).model_copy(update={"angles": angles})
    neighbourhood = Neighbourhood(gapped, gapped.study.problem.search)
    starts = neighbourhood.starts()
    assert len(starts) == 4 and starts[0] == (0, 65, 145, 215, 290)
    neighbours = neighbourhood.of(starts[0])
    moved = {angle for each in neighbours[:10] for angle in each} - set(starts[0])
    assert moved == {350, 5, 60, 80, 140, 150, 210, 220, 285, 295}
    assert len(set(neighbours)) == len(neighbours) == 5 * 64


def test_it_ends_at_a_local_optimum_whatever_the_order_of_findings():
    """No two sets may tie: the order would choose between them, and so what is left to solve."""
    weights = np.sqrt([1, 1.02, 1.03])
    run = simulate(plan(max_configurations=1000), lambda asked: landscape(asked, 2, weights), 4)
    assert run.engine.snapshot().details["search"]["local_optimum"]
    assert len(tried(run)) < len(SETS)
    for seed in range(5):
        engine = Engine(run.engine.plan)
        for row in np.random.default_rng(seed).permutation(len(run.journal)):
            engine.absorb(*run.journal[row])
        assert engine.verdict() == run.verdict


def test_it_leaves_infeasible_starts_behind():
    def oracle(subproblem):
        is_even = np.ptp(np.diff(subproblem.configuration)) == 0
        return Outcome("infeasible", message="no") if is_even else landscape(subproblem, 3)

    run = simulate(plan(3, max_configurations=15), oracle, 3)
    assert run.verdict.status == "converged"
    assert run.engine.error_bound() <= 0.05
