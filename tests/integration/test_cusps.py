"""Optima at which a non-convex problem has no derivative."""

import numpy as np
import pytest

import paretoq
from benchmarks import hyperbox_fronts as fronts
from benchmarks.measures import cover_error
from paretoq.core.subproblem import Frame, WeightedSum
from paretoq.workers.solvers.local.cusps import Cusps
from paretoq.workers.solvers.local.pinning import Pinning
from paretoq.workers.solvers.local.wandering import Steadied
from paretoq.workers.solvers.program import Iterate, Program, unit_frame
from tests.integration.test_restarts import model_of
from tests.support.edge_cases import between, problem


def cusps_near(objective, x):
    model = model_of(objective, x=between(-2, 2) | {"size": len(x)})
    program = Program.of(WeightedSum(np.array([1.0, 0.0])), Frame(np.zeros(2), np.ones(2)))
    with np.errstate(all="ignore"):
        v, found = Cusps(model, program).near(model.lift({"x": np.array(x)}), model.lower < 9)
    return {int(i): v[i] for i in np.flatnonzero(found)}


@pytest.mark.parametrize(
    ("objective", "x", "expected"),
    [
        ("abs(x[0] - 1.3)^0.25 + sin(9 * x[1])", [1.296, 0.001], {0: 1.3}),
        ("sum(x + 2)^0.25", [-1.999, -1.9995], {0: -2, 1: -2}),
        ("sin(norm(x))", [1e-4, -2e-4], {0: 0, 1: 0}),
        ("abs(x[0] - x[1])^0.5", [0.7, 0.7001], {}),
        ("sum(sin(300 * x) + x^3)", [0.001, 1.999], {}),
        ("sum(sin(x)) + abs(x[77] - 1)^0.5", [1.001] * 100, {77: 1}),
    ],
)
def test_only_cusps_that_stay_in_place_are_found(objective, x, expected):
    assert cusps_near(objective, x) == expected


@pytest.mark.parametrize(
    ("study", "front"),
    [
        (fronts.kursawe_study(), fronts.kursawe),
        (fronts.zdt6_study(), fronts.zdt6),
        (fronts.pymoo_study("kursawe"), fronts.kursawe),
        (fronts.pymoo_study("zdt6"), fronts.zdt6),
    ],
    ids=["kursawe", "zdt6", "kursawe from pymoo", "zdt6 from pymoo"],
)
def test_kursawe_and_zdt6_get_their_fronts(study, front):
    result = paretoq.solve(study, workers=0, method={"tolerance": 0.25, "restarts": 8})
    assert result.status == "converged", result.message
    true = front()
    assert cover_error(result.f, true, np.ptp(true, axis=0)) <= 0.26
    assert cover_error(true, result.f, np.ptp(true, axis=0)) <= 0.01


def test_a_restart_that_takes_far_longer_than_the_others_is_given_up():
    model, lengths = model_of("sum(sin(x))", x=between(-2, 2) | {"size": 2}), []

    def minimize(model, program, start):
        needed = next(needs)
        lengths.append(next((i for i in range(needed) if start.is_stuck(i, start.v)), needed))
        return Iterate(start.v, {}, "optimal" if lengths[-1] == needed else "stopped")

    needs = iter([5, 300, 30, 40, 900, 60, 900])
    pinning = Pinning(model, Program.of(WeightedSum(np.array([1.0, 0.0])), unit_frame(2)), minimize)
    for is_restart in (False, True, True, True, True, True, False):
        pinning.begin(Iterate(np.full(2, 0.5)), is_restart)
    assert lengths == [5, 300, 30, 40, 117, 60, 900]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ([2, 1, 1.5, 0.5, 1] + [0] * 99, [False, False]),
        ([1, 2, 0] * 8, [False, False]),
        ([1, 2, 0] * 20, [False, True, True]),
    ],
    ids=["two rises", "soon over", "wandering"],
)
def test_steps_are_shortened_only_once_a_solve_has_wandered(path, expected):
    model, wary = model_of("x", x=between(-2, 2)), []
    program = Program.of(WeightedSum(np.array([1.0, 0.0]), np.array([9.0, np.inf])), unit_frame(2))

    def minimize(model, program, start):
        wary.append(start.is_wary)
        assert start.v == path[0]
        if start.is_stuck and any(start.is_stuck(i, np.array([x])) for i, x in enumerate(path)):
            return Iterate(start.v, {}, "stopped")
        return Iterate(start.v, {}, "optimal")

    steadied = Steadied(minimize)
    ends = [steadied(model, program, Iterate(np.array(path[:1], float))) for _ in range(2)]
    assert wary == expected and {end.status for end in ends} == {"optimal"}


def test_a_solve_does_not_leap_across_a_python_model_s_kinks_for_ever():
    def kinked(x):
        return [abs(x[0]) + abs(x[1] - 0.3), (x[0] - 1) ** 2 + abs(x[1] + 0.5)]

    model, limits = paretoq.Model(kinked, [-2, -2], [2, 2]), {"max_evaluations": 25_000}
    result = paretoq.solve(
        model, 0, method={"name": "hyperbox", "tolerance": 0.15}, solver={"backend": "ipopt"},
        limits=limits,
    )  # fmt: skip
    grid = np.meshgrid(np.linspace(0, 1, 41), np.linspace(-0.5, 0.3, 41))
    error = cover_error(result.f, np.transpose(kinked(np.reshape(grid, (2, -1)))), np.full(2, 1.8))
    assert result.status == "converged" and error <= result.quality.error_bound <= 0.15


def test_a_pin_is_released_where_the_slope_is_finite():
    """The front runs through the kink at 0.5, and on to both sides of it."""
    bent = problem(["x", "-x - abs(x - 0.5)^1.01 / 2 + sqrt(z)"], x=between(0, 1), z=between(0, 1))
    result = paretoq.solve({"problem": bent | {"convex": False}}, 0, method={"tolerance": 0.15})
    x = np.linspace(0, 1, 1001)
    front = np.column_stack([x, -x - np.abs(x - 0.5) ** 1.01 / 2])
    assert cover_error(result.f, front, result.quality.scale) <= result.quality.error_bound <= 0.15
    assert {point.x["z"] for point in result.points} == {0}
