"""The Newton solver against Ipopt, HiGHS and closed forms, through whole attempts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import hstack

from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.core.subproblem import (
    FLAT,
    RESOLUTION,
    EpsilonConstraint,
    Frame,
    Job,
    Lexicographic,
    PascolettiSerafini,
    Subproblem,
    WeightedSum,
)
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.newton import method as newton
from paretoq.workers.solvers.program import Iterate
from tests.support import shared
from tests.support.cases import dose_problem

CASE, BEAMS = "phantom:c-shape?voxel=10&beamlet=25", [0, 120, 240]
TARGET = ["geud(PTV, -10) >= 48", "geud(PTV, 10) <= 56"]
MODELS = {
    "geud": (["geud(Core, 8)", "geud(BODY, 2)"], TARGET, None),
    "linear": (["mean(Core)", "mean(BODY)"], ["mean(PTV) >= 50"], 60),
    "equation": (["deviation(PTV, 50)", "geud(Core, 1.5)"], ["mean(PTV) == 50"], None),
    "penalties": (["underdose(PTV, 50)", "overdose(BODY - PTV, 20) + overdose(Core, 0)"], [], None),
    "limited penalty": (["mean(Core)", "overdose(BODY, 30)"], ["underdose(PTV, 50) <= 4"], None),
    "extremes": (
        ["max(Core)", {"maximize": "min(PTV)"}],
        ["max(BODY) <= 60", "min(PTV) >= 30"],
        None,
    ),
    "spread": (["max(PTV) - min(PTV)", "geud(Core, 4) + smoothness() / 50"], TARGET[:1], 45),
}
FRAME = Frame(np.zeros(2), np.array([10.0, 5.0]))
HALVES = WeightedSum(np.array([0.5, 0.5]))
BY_IPOPT = {"dose_solver": "ipopt"}


def problem_of(objectives, constraints, max_fluence=None, case=CASE, beams=BEAMS):
    fields = {"beams": beams, "constraints": constraints, "max_fluence": max_fluence}
    return dose_problem(case, objectives, **fields)


@pytest.fixture(scope="module")
def run():
    executor = Executor(CaseStore())

    def run(problem, scalarization, frame=FRAME, cancelled=lambda: False, polish=False, **job):
        subproblem = Subproblem(scalarization, restarts=0, frame=frame, polish=polish)
        fields = {"convex": True, "max_solves": 5} | job
        return executor.run(problem, Job("token", repr(problem), subproblem, **fields), cancelled)

    return run


@pytest.fixture
def newton_only(monkeypatch):
    monkeypatch.setattr(ipopt, "minimize", lambda *_: pytest.fail("Ipopt was needed"))


def matrix_of(name, case=CASE, beams=BEAMS):
    phantom = CaseStore().open(case)
    dose = hstack([phantom.beam(Angles(angle)).dose for angle in beams]).tocsr()
    return dose[phantom.structure(name)]


@pytest.mark.parametrize("name", MODELS)
def test_every_scalarization_agrees_with_ipopt(run, name, request):
    problem = problem_of(*MODELS[name])
    reference = run(problem, HALVES, options=BY_IPOPT)
    y = FRAME.to_y(reference.f)
    request.getfixturevalue("newton_only")
    # Each of these has its optimum at the weighted sum's.
    for scalarization, value in [
        (HALVES, y.mean()),
        (EpsilonConstraint(0, np.array([np.inf, y[1]])), y[0]),
        (PascolettiSerafini(y - [1, 2], np.array([1.0, 2.0])), 1.0),
        (PascolettiSerafini(y - 1, np.ones(2), cone=np.array([[1, 0.2], [0.1, 1]])), 1.0),
    ]:
        for start in (None, reference.solution):
            outcome = run(problem, scalarization, start=start)
            assert (outcome.status, outcome.solves) == ("solved", 1), outcome.message
            assert outcome.bound == pytest.approx(value, abs=1e-5)
            assert outcome.gap < RESOLUTION * (outcome.normal @ FRAME.scale)
            assert outcome.normal @ (reference.f - outcome.f) >= -outcome.gap - 1e-7


@pytest.mark.parametrize("options", [{}, BY_IPOPT], ids=["newton", "ipopt"])
def test_max_and_min_hold_in_every_voxel_and_match_highs(run, options):
    case = "phantom:c-shape?voxel=5&beamlet=40"
    problem = problem_of(
        ["max(Core)", "mean(BODY)"], ["max(BODY) <= 70", "min(PTV) >= 40"], case=case
    )
    outcome = run(problem, HALVES, options=options)
    core, body, target = (matrix_of(name, case).toarray() for name in ("Core", "BODY", "PTV"))
    assert len(body) > 20_000
    fluence = outcome.solution.x["fluence"]
    assert outcome.f[0] == pytest.approx((core @ fluence).max(), rel=1e-12)
    assert (body @ fluence).max() <= 70 * (1 + 1e-6) and (target @ fluence).min() >= 40 * (1 - 1e-6)

    hot = body[body @ fluence > 50]  # the others cannot bind, if the answer is right
    rows = np.vstack([core, hot, -target])
    on_level = -1.0 * (np.arange(len(rows)) < len(core))
    limits = np.repeat([0, 70, -40], [len(core), len(hot), len(target)])
    cost = np.append(body.mean(axis=0) / 10, 1 / 20)
    least = linprog(cost, np.column_stack([rows, on_level]), limits).fun
    assert least - RESOLUTION < outcome.bound <= least + 1e-9


@pytest.mark.usefixtures("newton_only")
@pytest.mark.parametrize("name", ["geud", "extremes", "limited penalty"])
@pytest.mark.parametrize(
    ("shift", "status"), [(-1, "infeasible"), (-1e-4, "infeasible"), (1e-4, "solved")]
)
def test_a_limit_near_the_ideal_point(run, name, shift, status):
    problem = problem_of(*MODELS[name])
    anchor = run(problem, WeightedSum(np.array([1.0, 0.0])))
    limit = EpsilonConstraint(1, np.array([anchor.bound + shift, np.inf]))
    for start in (None, anchor.solution):
        outcome = run(problem, limit, start=start)
        assert outcome.status == status
        assert status == "solved" or outcome.solves == 2


def test_a_limit_right_at_the_ideal_point_is_met(run):
    problem = problem_of(*MODELS["geud"])
    anchor = run(problem, WeightedSum(np.array([1.0, 0.0])))
    limit = np.array([FRAME.to_y(anchor.f)[0], np.inf])
    assert run(problem, EpsilonConstraint(1, limit), start=anchor.solution).status == "solved"


@pytest.mark.usefixtures("newton_only")
def test_conflicting_limits_are_missed_by_the_least_amount(run):
    limits = ["mean(PTV) <= 0.5", "mean(PTV) >= 60"]
    outcome = run(problem_of(["mean(Core)", "max(BODY)"], limits), HALVES)
    assert outcome.status == "infeasible"
    assert f"missed by {59.5 / 61:.3g}" in outcome.message


@pytest.mark.usefixtures("newton_only")
def test_a_flat_face_is_noticed_and_left_for_its_best_point(run):
    problem = problem_of(["underdose(PTV, 50)", "mean(BODY)"], [])
    first, then = np.eye(2)
    anchor = run(problem, WeightedSum(first), frame=None)
    assert anchor.f[0] == 0 and anchor.give[1] > FLAT
    assert anchor.solution.x["fluence"].max() < 1000
    best = run(problem, Lexicographic(first, then), start=anchor.solution, polish=True)
    target = matrix_of("PTV").toarray()
    least = linprog(matrix_of("BODY").mean(axis=0), -target, np.full(len(target), -50)).fun
    assert best.f == pytest.approx([0, least], abs=2e-3)


@pytest.mark.usefixtures("newton_only")
def test_give_is_the_slope_of_the_optimum_in_the_weights(run):
    problem = problem_of(*MODELS["geud"])
    outcome = run(problem, HALVES, frame=None)
    ones = Frame(np.zeros(2), np.ones(2))
    change = outcome.normal * [0.02, 0]
    less, more = (run(problem, WeightedSum(outcome.normal + s * change), ones) for s in (-1, 1))
    assert outcome.give[0] == pytest.approx((less.f - more.f)[0] / (2 * change[0]), rel=0.05)


@pytest.mark.usefixtures("newton_only")
@pytest.mark.parametrize(
    "objective",
    ["geud(Core, 8)", "geud(Core, 20)", "geud(PTV, 8)", "geud(BODY, 2)", "max(Core)", "mean(BODY)"],
)
def test_an_optimum_at_zero_dose(run, objective):
    problem = problem_of([objective, "deviation(PTV, 50)"], [])
    for factor in np.linspace(0.5, 1, 8):  # each rounds in its own way
        frame = Frame(FRAME.origin, factor * FRAME.scale)
        outcome = run(problem, WeightedSum(np.eye(2)[0]), frame)
        assert outcome.bound <= 1e-12 and 0 <= outcome.f[0] < 1e-5


def test_ipopt_takes_over_when_the_newton_solver_fails(run, monkeypatch):
    problem = problem_of(*MODELS["geud"])
    expected = run(problem, HALVES)
    monkeypatch.setattr(newton, "minimize", lambda _model, _program, start, _: Iterate(start.v))
    assert run(problem, HALVES, start=expected.solution).f == pytest.approx(expected.f, rel=1e-3)


def test_a_false_optimum_is_not_believed(run, monkeypatch):
    real = newton.minimize

    def hasty(model, program, start, controls):
        end = real(model, program, start, replace(controls, options={"max_iter": 2}))
        return replace(end, status="optimal")

    problem = problem_of(*MODELS["penalties"])
    expected = run(problem, HALVES)
    monkeypatch.setattr(newton, "minimize", hasty)
    assert run(problem, HALVES).bound == pytest.approx(expected.bound, abs=1e-5)


def test_a_solve_stops_when_it_is_cancelled(run):
    calls = iter(range(1000))
    outcome = run(problem_of(*MODELS["geud"]), HALVES, cancelled=lambda: next(calls) > 2)
    assert (outcome.status, outcome.solves) == ("cancelled", 1)


@pytest.mark.parametrize("limit", ["max(PTV) == 55", "max(PTV) >= 55", "geud(PTV, 10) >= 55"])
def test_problems_that_are_not_convex_go_to_ipopt(run, monkeypatch, limit):
    monkeypatch.setattr(newton, "minimize", lambda *_: pytest.fail("it is not convex"))
    problem = problem_of(["deviation(PTV, 40)", "max(Core)"], [limit])
    outcome = run(problem, HALVES, convex=False)
    assert (matrix_of("PTV") @ outcome.solution.x["fluence"]).max() >= 55 * (1 - 1e-6)


@pytest.mark.usefixtures("newton_only")
@pytest.mark.parametrize("name", ["penalties", "extremes", "spread"])
def test_whole_fronts_need_no_second_try(name):
    study = {"problem": problem_of(*MODELS[name]).model_dump(exclude_none=True)}
    plan = load_study(study | {"method": {"name": "sandwich", "tolerance": 0.01}}, CaseStore())
    result = simulate(plan, Solver(plan))
    assert result.verdict.status == "converged"
    assert all(outcome.status == "solved" for _, outcome in result.journal)


@pytest.mark.usefixtures("newton_only")
@pytest.mark.parametrize("name", ["penalties", "limited penalty"])
def test_penalties_whose_weights_swing_take_few_iterations(run, name):
    problem, random = problem_of(*MODELS[name]), np.random.default_rng(0)
    y = FRAME.to_y(run(problem, HALVES).f)
    for _ in range(8):
        ray = PascolettiSerafini(y - random.uniform(0, 3, 2), random.uniform(0.3, 3, 2))
        outcome = run(problem, ray, options={"max_iter": 32})
        assert (outcome.status, outcome.solves) == ("solved", 1), outcome.message


@pytest.mark.usefixtures("newton_only")
def test_tg119_has_its_known_points_with_most_beamlets_left_out(run):
    problem = load_study(shared("studies/tg119-front.yaml"), CaseStore()).study.problem
    start = None
    for body, core in [(11, 11.936), (10, 14.274)]:
        outcome = run(problem, EpsilonConstraint(0, np.array([np.inf, body / 5])), start=start)
        assert outcome.f == pytest.approx([core, body], abs=1e-3)
        assert np.mean(outcome.solution.x["fluence"] == 0) > 0.4
        start = outcome.solution
