"""The adaptive method with the real solver: the paper's test problems, directions and cones."""

import itertools

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.spatial import KDTree

import paretoq
from benchmarks.adaptive_fronts import BROKEN, SMOOTH
from benchmarks.measures import cover_error
from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.core.subproblem import Frame, PascolettiSerafini, Subproblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support import ROOT, shared, slow
from tests.support.edge_cases import between, problem, signs

DISC = ["x^2 + y^2 <= 1"]


def example(name, **method):
    study = YAML(typ="safe").load(ROOT / "examples" / f"{name}.yaml")
    return solve(study | {"method": {"name": "adaptive", **method}} if method else study)


def solve(study):
    result = paretoq.solve(study, workers=0)
    assert (result.status, result.warnings) == ("converged", []), result.message
    return result


def adaptive(problem, **method):
    return solve({"problem": problem, "method": {"name": "adaptive", **method}})


def steps(f):
    return np.linalg.norm(np.diff(f, axis=0), axis=1)


def distances(points, to):
    return KDTree(to).query(points)[0]


def grid(*axes):
    return [each.ravel() for each in np.meshgrid(*axes)]


def assert_none_dominates(z):
    assert not any(np.all(a <= b) for a, b in itertools.permutations(z, 2))


def check_curve(result, front, spacing):
    assert distances(result.f, front).max() < 1e-3
    assert distances(front, result.f).max() <= 0.6 * spacing
    assert cover_error(result.f, front[::10]) <= result.quality.error_bound <= spacing


def check_surface(result, front, spacing):
    assert_none_dominates(result.f)
    assert distances(front, result.f).max() <= 1.25 * spacing
    nearest = KDTree(result.f).query(result.f, k=2)[0][:, 1]
    assert 0.7 * spacing <= nearest.min() <= nearest.max() <= 1.5 * spacing


def check_equidistant(f):
    assert len(f) in (15, 16)
    assert f[[0, -1]] == pytest.approx(np.array([[1.084, 3.5], [2.236, 1]]), abs=1e-3)
    assert steps(f) == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("workers", [1, 2, 8])
def test_the_shared_study(workers):
    plan = load_study(shared("studies/equidistant.yaml"), CaseStore())
    check_equidistant(simulate(plan, Solver(plan), workers).front())


def test_equidistant():
    result = example("equidistant")
    check_equidistant(result.f)
    check_curve(result, SMOOTH["equidistant"].front(), 0.2)


def test_van_veldhuizen():
    result = example("van-veldhuizen")
    check_curve(result, SMOOTH["van-veldhuizen"].front(), 0.15)
    assert steps(result.f) == pytest.approx(0.15, rel=0.15)


def test_tanaka_has_all_its_pieces():
    result, front = example("tanaka"), BROKEN["tanaka"].front()
    check_curve(result, front, 0.08)
    pieces = np.split(front, np.flatnonzero(steps(front) > 0.002) + 1)
    assert len(pieces) == 5
    assert all(np.sum(distances(result.f, piece) < 1e-3) >= 2 for piece in pieces)
    gaps = np.array([[gap["from"], gap["to"]] for gap in result.details["gaps"]])
    wide = [[pieces[0][-1], pieces[1][0]], [pieces[3][-1], pieces[4][0]]]
    assert gaps[steps(gaps.reshape(-1, 2))[::2] > 0.2] == pytest.approx(np.array(wide), abs=0.02)
    assert result.quality.guarantee == "local"


@pytest.mark.parametrize(
    "method",
    [
        slow({}),
        {"direction": [0, 0, 1], "spacing": 0.4, "grid": 3, "scale": [1, 1, 1], "restarts": 0},
    ],
)
def test_cosine_exponential(method):
    result = example("cosine-exponential", **method)
    x, y = grid(np.linspace(0, 1.4, 80), np.linspace(0, 1.7, 80))
    height = np.cos(x) + np.exp(-y)
    check_surface(
        result, -np.column_stack([x, y, height**2])[height >= 1.2], result.details["spacing"]
    )
    x, y, squared = -result.f.T
    assert np.sqrt(squared) == pytest.approx(np.cos(x) + np.exp(-y), abs=1e-5)


@pytest.mark.slow
def test_comet():
    """Its front is the non-dominated part of the image of Dächert and Teichert's set (14)."""

    def image(x1, x2, x3):
        base = x1**3 * x2**2 - 10 * x1
        return np.column_stack([base - 4 * x2, base + 4 * x2, 3 * x1**2]) * (1 + np.c_[x3])

    x1, share = grid(np.linspace(1, 3.5, 100), np.linspace(-2, 2, 21))
    tail = image(x1, share / x1**3, np.ones_like(x1))
    x2, x3 = grid(np.linspace(-2, 2, 41), np.linspace(0, 1, 21))
    both = np.vstack([tail, image(np.ones_like(x2), x2, x3)])
    front = both[[not (both < f - 1e-9).all(axis=1).any() for f in both]]
    result = example("comet", spacing=6, scale=[1, 1, 1])
    check_surface(result, front, 6)
    assert max((f - front).min(axis=1).max() for f in result.f) < 1e-4
    assert result.f.min(axis=0) == pytest.approx([-70.19, -70.19, 3], abs=1)


def test_a_surface_in_four_pieces():
    x = np.linspace(0, 1, 501)
    height = x * (1 + np.sin(3 * np.pi * x))
    efficient = x[height >= np.maximum.accumulate(height)]
    result = example("patched", spacing=0.25, grid=4)
    assert np.abs(result.f[:, :2, None] - efficient).min(axis=2).max() < 0.003
    assert len(np.unique(result.f[:, :2] > 0.5, axis=0)) == 4


@pytest.mark.parametrize("cone", [None, np.array([[1, 0.3], [-0.2, 1]])])
def test_the_multiplier_is_minus_the_gradient_of_t(cone):
    study = {"problem": problem(["x", "max y"], DISC, x={}, y={})}
    solver = Solver(load_study(study, CaseStore()))
    frame = Frame(-np.ones(2), np.array([2.0, 0.5]))

    def solved(a):
        return solver(Subproblem(PascolettiSerafini(a, np.array([1.0, 2.0]), cone), frame=frame))

    a, h = np.array([0.1, 0.5]), 1e-4
    slopes = [(solved(a + d).bound - solved(a - d).bound) / (2 * h) for d in h * np.eye(2)]
    assert slopes == pytest.approx(-solved(a).normal * frame.scale, abs=1e-3)


@pytest.mark.parametrize(
    ("cone", "direction", "angles"),
    [
        ([[1, 1], [0, 1]], None, (45, 90)),
        ([[3, 3], [1, 2], [0, 0], [0, 1]], [-1, 1], (45, 90)),
        ([[1, -1], [0, 1]], [1, 1], (-45, 90)),
        ([[0, 2], [1, 0]], [0, 1], (0, 90)),
    ],
)
def test_cone_and_direction_are_in_own_units_with_positive_for_worse(cone, direction, angles):
    """On a disc, the efficient points are those whose inward normal is a mixture of the rows."""
    stretched = problem(["x", "max -100 * y"], DISC, x={}, y={})
    units = np.array([1, 100])
    direction = None if direction is None else (direction * units).tolist()
    result = adaptive(stretched, cone=(cone / units).tolist(), direction=direction, spacing=0.2)
    y = result.f * signs(result) / units
    found = np.sort(np.degrees(np.arctan2(-y[:, 1], -y[:, 0])))
    assert found[[0, -1]] == pytest.approx(angles, abs=0.1)
    assert np.linalg.norm(y, axis=1) == pytest.approx(1, abs=1e-5)
    assert steps(y) == pytest.approx(0.2, rel=0.15)
    assert_none_dominates(y @ np.transpose(cone))
    assert result.quality.guarantee == ("global" if np.min(cone) >= 0 else "local")
    assert (result.quality.error_bound is None) == (angles != (0, 90))


@pytest.mark.parametrize(
    "cone",
    [
        [[1, 0.4, 0.4], [0.4, 1, 0.4], [0.4, 0.4, 1]],
        [[1, -0.4, 1], [-0.4, 1, 1], [1, 0, 0.2], [0, 1, 0.2]],
    ],
)
def test_a_cone_with_three_objectives(cone):
    ball = problem(["x[0]", "x[1]", "x[2]"], ["sum(x^2) <= 1"], x={"size": 3})
    result = adaptive(ball, cone=cone, spacing=0.25, grid=2, restarts=0)
    normals = np.random.default_rng(0).dirichlet(np.full(len(cone), 0.4), 20_000) @ cone
    front = -normals / np.linalg.norm(normals, axis=1, keepdims=True)
    assert distances(result.f, front).max() < 0.03
    assert distances(front, result.f).max() <= 0.25
    assert_none_dominates(result.f @ np.transpose(cone))


def test_a_cone_in_which_the_front_has_no_end():
    open_above = problem(["x", "y"], ["x + y >= 1"], x={"lower": 0}, y={"lower": 0})
    method = {"name": "adaptive", "cone": [[1, -0.5], [0, 1]]}
    assert paretoq.solve({"problem": open_above, "method": method}, 0).status == "unbounded"


def test_the_same_folder_goes_on_at_a_smaller_spacing(tmp_path):
    disc = problem(["x", "y"], DISC, x={}, y={})
    coarse, fine = (
        paretoq.solve({"problem": disc, "method": method}, 0, out=tmp_path)
        for method in ({"name": "adaptive", "spacing": spacing} for spacing in (0.2, 0.1))
    )
    assert {point.id for point in coarse.points} < {point.id for point in fine.points}
    assert fine.stats.solves - coarse.stats.solves <= len(fine.points) - len(coarse.points)
    assert steps(fine.f) == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("objectives", "method", "cause"),
    [
        (["x", "max x"], {"direction": [1, -1]}, "positive means worse"),
        (["x", "-x"], {"cone": [[1, 1], [0, 1]], "direction": [-2, 1]}, "lie in the cone"),
        (["x", "-x"], {"cone": [[1, 0], [-1, 0], [0, 1]]}, "no interior"),
        (["x", "-x"], {"cone": []}, "independent rows"),
        (["x", "abs(x)"], {"cone": [[1, -0.1], [0, 1]]}, "'f2' has abs"),
        (["x", "-x"], {"spacing": 1e-9}, "at least 0.0001"),
        (["x", "-x", "x^2"], {"grid": [4]}, "so 2, but has 1"),
        (["x", "-x", "x^2"], {"grid": 1000}, "cells"),
    ],
)
def test_bad_options(objectives, method, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        adaptive(problem(objectives, x=between(-1, 1)), **method)
