"""Answers that do not depend on the units of variables, constraints or objectives."""

import itertools

import numpy as np
import pytest

import paretoq
from benchmarks.units import fault, on_backend, trial
from tests.support import slow
from tests.support.edge_cases import between, hull_error, problem

T = np.linspace(0, 1, 41)
PARABOLAS = np.column_stack([T**2, (1 - T) ** 2])
SEGMENT = np.column_stack([T, 1 - T])
FREE, POSITIVE = {}, {"lower": 0}
MISLEADING = ["z >= x - 1", "z + x >= -1", "z + 2*x >= -2", "z + 3*x >= -3"]
"""They never bind, but outvote every sign that z is not of the size 1."""


def solve(objectives, constraints=(), backend=None, **variables):
    unclaimed = problem(objectives, constraints, **variables) | {"convex": False}
    study = {"problem": unclaimed, "method": {"tolerance": 0.3 if backend == "scip" else 0.05}}
    return paretoq.solve(on_backend(study, backend) if backend else study, workers=0)


@pytest.mark.parametrize(
    ("seed", "most_variables"),
    [
        *((seed, 30) for seed in range(30)),
        *(slow(seed, 30) for seed in range(30, 60)),
        (25, 1000),
        slow(80, 1000),
    ],
)
def test_convex_problems_in_random_units(seed, most_variables):
    case = trial(seed, most_variables)
    assert fault(case, paretoq.solve(case.study, workers=0)) is None, case.label


FRONTS = {
    "a large budget": (
        ["sum(x)", "sum((x - 1e6)^2)"],
        [],
        {"x": {"size": 100, "lower": 0}},
        np.column_stack([1e8 * T, 1e14 * (1 - T) ** 2]),
    ),
    "billions": (
        ["(x + 2*y) / 1e9", "(2*x + y) / 1e9"],
        ["(x + y) / 1e9 >= 1"],
        {"x": POSITIVE, "y": POSITIVE},
        1 + SEGMENT,
    ),
    "a far optimum": (
        ["x^2 + (z/1e11 - 1)^2", "(x - 1)^2 + (z/1e11 - 1)^2"],
        [],
        {"x": FREE, "z": FREE},
        PARABOLAS,
    ),
    "a long valley": (
        ["(x - y)^2 + ((x + y)/1e6 - 1)^2", "(x - y - 1)^2 + ((x + y)/1e6 - 1)^2"],
        [],
        {"x": FREE, "y": FREE},
        PARABOLAS,
    ),
    "an offset": (["(x - 1e9)^2", "(x - 1e9 - 1)^2"], [], {"x": FREE}, PARABOLAS),
    "an offset that one objective ignores": (
        ["(x - 1e9)^2 + z^2", "(z - 1)^2"],
        [],
        {"x": FREE, "z": FREE},
        PARABOLAS,
    ),
    "bounds that are only safe": (
        ["x", "y"],
        ["x + y >= 1"],
        {"x": between(0, 1e12), "y": between(0, 1e15)},
        SEGMENT,
    ),
    "a huge disc": (
        ["x / 1e12", "y / 1e12"],
        ["x^2 + y^2 <= 1e24"],
        {"x": FREE, "y": FREE},
        -np.column_stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)]),
    ),
    "caps that are only safe": (
        ["-x", "-y"],
        ["x + y <= 1", "x + 2*y <= 1e12"],
        {"x": between(0, 1e9), "y": between(0, 1e15)},
        -SEGMENT,
    ),
    "a small disc in a huge box": (
        ["x", "y"],
        ["x^2 + y^2 <= 1"],
        {"x": between(-1e9, 1e9), "y": between(-1e9, 1e9)},
        -np.column_stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)]),
    ),
    "a tiny capacity": (
        ["-x", "-y"],
        ["x + y <= 1e-9"],
        {"x": between(0, 1), "y": between(0, 1)},
        -1e-9 * SEGMENT,
    ),
    "a huge price on an unused slack": (
        ["30*c + 80*g + 1e12*u", "c + 0.4*g + 1e9*u"],
        ["c + g + u >= 100"],
        {"c": POSITIVE, "g": POSITIVE, "u": POSITIVE},
        np.column_stack([3000 + 5000 * T, 100 - 60 * T]),
    ),
    "a huge price that both objectives pay": (
        ["x^2 + 1e12*(x - y)^2", "(y - 1)^2 + 1e12*(x - y)^2"],
        [],
        {"x": FREE, "y": FREE},
        PARABOLAS,
    ),
    "a small front far from the origin": (
        ["x - 1e6", "y - 1e6"],
        ["x + y >= 2e6 + 1"],
        {"x": {"lower": 1e6}, "y": {"lower": 1e6}},
        SEGMENT,
    ),
    "a small disc far from the origin": (
        ["x - 1e6", "y - 1e6"],
        ["(x - 1e6)^2 + (y - 1e6)^2 <= 1"],
        {"x": FREE, "y": FREE},
        -np.column_stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)]),
    ),
    "a tiny row": (["x", "y"], ["1e-9*(x + y) >= 1e-9"], {"x": POSITIVE, "y": POSITIVE}, SEGMENT),
    "a tiny corner of the box": (
        ["x", "y"],
        ["x + y >= 1e-9"],
        {"x": between(0, 1), "y": between(0, 1)},
        1e-9 * SEGMENT,
    ),
    "huge rows that leave no room": (
        ["x^2 + y^2", "(x - 1)^2 + (y - 1)^2"],
        ["1e12*(x - y) <= 0", "1e9*(y - x) <= 0"],
        {"x": FREE, "y": FREE},
        2 * PARABOLAS,
    ),
    "larger than it seems": (
        ["x^2 + 1e-16*(z - 1e8)^2", "(x - 1)^2 + 1e-16*(z - 1e8)^2"],
        MISLEADING,
        {"x": FREE, "z": FREE},
        PARABOLAS,
    ),
    "a slight slope that ends": (
        ["x^2 - 1e-11*z", "(x - 1)^2 - 1e-11*z"],
        [*MISLEADING, "z + x <= 1e11"],
        {"x": FREE, "z": FREE},
        PARABOLAS - 1,
    ),
    "feasible only far away": (
        ["x^2", "(x - 1)^2"],
        [*MISLEADING, "x + 1e-12*z >= 2", "x <= 1"],
        {"x": FREE, "z": FREE},
        PARABOLAS,
    ),
    "smaller than it seems": (
        ["(1e7*x - 1)^2", "(1e7*x - 2)^2 + (z - 1)^2"],
        MISLEADING,
        {"x": FREE, "z": FREE},
        PARABOLAS,
    ),
}


NAMED = {
    "piqp": ["a far optimum", "a long valley", "an offset", "huge rows that leave no room"],
    "scip": ["billions", "a long valley", "an offset", "a huge disc", "smaller than it seems"],
}
"""Unless a back end is named, HiGHS gets the linear problems and Ipopt the others."""


@pytest.mark.parametrize(
    ("name", "backend"),
    [(name, None) for name in FRONTS] + [(name, key) for key in NAMED for name in NAMED[key]],
)
def test_the_front_is_found_and_its_bound_is_true(name, backend):
    objectives, constraints, variables, front = FRONTS[name]
    result = solve(objectives, constraints, backend, **variables)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    extent, scale = np.ptp(front, axis=0), result.quality.scale
    assert scale == pytest.approx(extent, rel=5e-3)
    assert result.f.min(axis=0) / extent == pytest.approx(front.min(axis=0) / extent, abs=1e-5)
    assert hull_error(result.f / scale, front / scale) <= result.quality.error_bound + 1e-6


@pytest.mark.parametrize(
    ("objectives", "constraints", "variables"),
    [
        (["x^2 - z/1e10", "(x - 1)^2"], [], {"x": FREE, "z": FREE}),
        (["x^2 - z/1e11", "(x - 1)^2"], MISLEADING, {"x": FREE, "z": FREE}),
        (["max log(x)", "x"], [], {"x": POSITIVE}),
        (["max sqrt(x)", "x"], [], {"x": POSITIVE}),
        (["max exp(x/1e9)", "x"], [], {"x": POSITIVE}),
        (["log(x)", "-x"], [], {"x": between(0, 1)}),
        (["max t", "x"], ["t <= log(x)"], {"x": {"lower": 1}, "t": FREE}),
        (["max x", "y"], ["x^2 <= y"], {"x": FREE, "y": FREE}),
        (
            ["-x", "y"],
            ["x - 2*y <= 1", "x + z == 3 + y"],
            {"x": POSITIVE, "y": POSITIVE, "z": FREE},
        ),
    ],
)
def test_unbounded(objectives, constraints, variables):
    result = solve(objectives, constraints, **variables)
    assert (result.status, result.quality.error_bound) == ("unbounded", None)
    assert "'f1'" in result.message


@pytest.mark.parametrize(
    ("objective", "upper", "best"),
    [("max log(x)", 1e18, np.log(1e18)), ("max log(x) - x/1e17", None, np.log(1e17) - 1)],
)
def test_a_far_end_is_an_end(objective, upper, best):
    result = solve([objective, "x"], x=between(1, upper))
    assert result.status == "converged"
    assert result.f[:, 0].max() == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("backend", ["ipopt", "highs", "scip"])
@pytest.mark.parametrize(
    "constraints",
    [["1e-9*(x + y) >= 3e-9", "x <= 1", "y <= 1"], ["x - y <= 0", "1e6*(x - y) >= 1e6"]],
    ids=["missed by little", "hidden by rounding far out"],
)
def test_infeasible(constraints, backend):
    assert solve(["-x", "-y"], constraints, backend, x=FREE, y=FREE).status == "infeasible"


@pytest.mark.parametrize(
    ("budget", "backend"), [*itertools.product([1e6, 1e7, 1e8], ["ipopt", "highs"]), (1e8, "scip")]
)
def test_a_conflict_within_the_allowance_is_infeasible_too(budget, backend):
    limits = [f"x + y >= {budget + 1}", f"x + y <= {budget}"]
    assert solve(["x", "y"], limits, backend, x=POSITIVE, y=POSITIVE).status == "infeasible"


@pytest.mark.parametrize("big", [1e7, 1e12])
def test_a_big_m_is_not_the_size_of_its_variable(big):
    switch = between(0, 1) | {"type": "integer"}
    limits = [f"y <= {big} * b", "y <= x", "x <= 5"]
    result = solve(["max y", "x + b"], limits, x=POSITIVE, y=POSITIVE, b=switch)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    gain, cost = result.f.T
    assert [gain.max(), cost.min(), cost.max()] == pytest.approx([5, 0, 6], abs=1e-5)
    assert np.all(gain <= np.maximum(cost - 1, 0) + 1e-6)


@pytest.mark.parametrize(
    ("objectives", "constraints", "best"),
    [
        (["x + y", "2*x + y"], [], [0, 0]),
        (["x + y", "2*x + y"], ["x + y >= 1", "x >= 1"], [1, 2]),
        (["(x - 1)^4 + y^2", "(x - 1)^2 + y^4"], [], [0, 0]),
    ],
)
def test_objectives_that_agree_give_one_point(objectives, constraints, best):
    result = solve(objectives, constraints, x=POSITIVE, y=POSITIVE)
    assert result.status == "converged"
    assert result.f == pytest.approx(np.array([best]), abs=1e-6)


@pytest.mark.parametrize("backend", [None, "scip"])
def test_the_noise_of_other_configurations_is_no_scale(backend):
    """The scale is what the objective changes by over a tenth of the variables' ranges, or more."""
    count, switch = ({"type": "integer"} | between(0, most) for most in (3, 1))
    objectives = ["-4e-6*n", "3e-7*m*y^2"]
    result = solve(objectives, ["y <= 2*m"], backend, n=count, m=switch, y=between(0, 1))
    assert result.status == "converged"
    assert result.f == pytest.approx(np.array([[-12e-6, 0]]), abs=1e-12)
    assert result.quality.scale[1] > 3e-7 * 0.1**3 / 10


def test_a_big_m_does_not_leak():
    result = solve(
        ["x + y + on/2", "(x + y - 1)^2"],
        ["x + y <= 1e9*on"],
        x=POSITIVE,
        y=POSITIVE,
        on={"type": "binary"},
    )
    (off,) = (point for point in result.points if not point.x["on"])
    assert off.f == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_dose_functions_in_other_units(factor):
    def front(factor):
        fields = {
            "kind": "radiotherapy",
            "case": "phantom:c-shape?voxel=10&beamlet=15",
            "beams": [0, 120, 240],
            "objectives": [
                {"name": "core", "minimize": f"{factor} * mean(Core)"},
                {"name": "body", "minimize": f"{1 / factor} * geud(BODY, 2)"},
            ],
            "constraints": [
                f"{factor} * geud(PTV, -10) >= {47 * factor}",
                f"{factor} * max(BODY) <= {70 * factor}",
            ],
        }
        result = paretoq.solve({"problem": fields, "method": {"tolerance": 0.2}}, workers=0)
        assert (result.status, result.stats.failed_solves) == ("converged", 0)
        return result.f[[0, -1]] / [factor, 1 / factor]

    assert front(factor) == pytest.approx(front(1.0), rel=1e-3)


def test_a_huge_price_on_a_kink_does_not_buy_through_the_solvers_allowance():
    fields = problem(["-x[0] - x[1]", "[1, 1e6] @ abs(x)"], x=between(0, 1) | {"size": 2})
    method = {"name": "configurations", "range": [0.2, 1], "points": 5}
    result = paretoq.solve({"problem": fields, "method": method}, workers=0)
    assert (result.status, len(result.points)) == ("converged", 5)
    assert -result.f[:, 0] == pytest.approx(result.f[:, 1], abs=1e-5)


@pytest.mark.parametrize("least", [1e-300, 1e-12])
def test_a_bound_that_only_keeps_a_variable_off_zero_is_not_its_size(least):
    fields = problem(["x", "1/x"], x={"lower": least})
    method = {"name": "configurations", "range": [1, 10], "points": 4}
    result = paretoq.solve({"problem": fields, "method": method}, workers=0)
    assert result.f[:, 0] == pytest.approx([1 / 10, 1 / 7, 1 / 4, 1], rel=1e-5)
