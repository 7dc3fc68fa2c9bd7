"""What SCIP proves, against dense samples and brute force."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pyscipopt
import pytest

import paretoq
from benchmarks import global_problems as problems
from benchmarks import hyperbox_fronts as fronts
from benchmarks.global_fronts import EXAMPLES, SCIP, fault, under_faults
from benchmarks.measures import cover_error
from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.core.subproblem import (
    EpsilonConstraint,
    Frame,
    Job,
    Outcome,
    PascolettiSerafini,
    Solution,
    Subproblem,
    WeightedSum,
)
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.verification.record import Solve, open_record
from paretoq.verification.space import Space
from paretoq.workers.executor import Executor
from paretoq.workers.solvers.base import Budget
from paretoq.workers.solvers.scip import running
from paretoq.workers.solvers.scip.search import Ending, Search
from paretoq.workers.solvers.scip.stages import Attempt
from tests.support.edge_cases import between, problem
from tests.support.runs import run
from tests.support.scripted import collect
from tests.support.servers import Valkey, Worker, wait_for

BINARY = {"type": "binary"}


def unclaimed(objectives, constraints=(), **variables):
    return {"problem": problem(objectives, constraints, **variables) | {"convex": False}}


def verified(study, folder, **method):
    """With outcomes in a shuffled order."""
    method = study.get("method", {}) | method
    result = run(study | {"solver": SCIP, "method": method}, folder)
    checks = list(verify(folder))
    assert all(check.passed for check in checks), checks
    return result, {check.name: check.message for check in checks}


@pytest.mark.parametrize(
    ("name", "tolerance"), [("patched", 0.3), ("nonconvex", 0.3), ("Tanaka", 0.1), ("ZDT3", 0.1)]
)
def test_non_convex_fronts_are_proved(name, tolerance, tmp_path):
    study, front = EXAMPLES[name]
    result, told = verified(study(), tmp_path, tolerance=tolerance)
    assert fault(result, front()) is None
    assert "trust" in told["dual bounds"]


@pytest.mark.parametrize(
    ("study", "front"),
    [
        (problems.two_discs_study(), problems.two_discs()),
        (problems.few_assets_study(2, 8), problems.few_assets(2, 8)),
    ],
    ids=["two discs", "few assets"],
)
def test_integers_with_nonlinear_terms(study, front, tmp_path):
    result, _ = verified(study, tmp_path, tolerance=0.15)
    assert (result.method, fault(result, front)) == ("hyperbox", None)


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_match_brute_force(seed, tmp_path):
    study, front = problems.random_problem(seed, in_any_units=seed % 2)
    assert fault(verified(study, tmp_path, tolerance=0.25)[0], front) is None


def test_the_exact_front_of_a_quadratic_problem_in_integers(tmp_path):
    objectives = ["z[0]^2 - 3 * z[1] * z[2] + z[2]", "max z[0] * z[1] - abs(z[2] - 1) - z[1]^2"]
    study = unclaimed(
        objectives, ["z @ z <= 21"], z=between(-4, 4) | {"type": "integer", "size": 3}
    )
    a, b, c = np.array(
        [z for z in itertools.product(range(-4, 5), repeat=3) if np.dot(z, z) <= 21]
    ).T
    f = np.column_stack([a**2 - 3 * b * c + c, b**2 + abs(c - 1) - a * b])
    result, _ = verified(study, tmp_path, tolerance=0)
    assert (result.f * [1, -1]).tolist() == problems.non_dominated(f).tolist()
    assert result.quality.error_bound == 0


def test_integers_far_from_zero():
    """Multiplied out, their products would be all rounding."""
    far = between(9998, 10003) | {"type": "integer"}
    p, q = "(p - 10000)", "(q - 10000)"
    study = unclaimed([f"{p} * {q}^2 + {q}", f"{q}^3 - 2 * {p} * {q}"], p=far, q=far)
    a, b = np.array(list(itertools.product(range(-2, 4), repeat=2))).T
    front = problems.non_dominated(np.column_stack([a * b**2 + b, b**3 - 2 * a * b]))
    assert under_faults(study | {"method": {"tolerance": 0}}, front, seed=0) is None


@pytest.mark.parametrize("seed", [101, 103])
def test_the_bound_holds_while_solves_fail_and_time_out(seed):
    assert under_faults(*problems.random_polynomials(seed), seed) is None


def test_auto_takes_it_for_too_many_integers_with_nonlinear_terms():
    plan = load_study(problems.few_assets_study(5, 50), CaseStore())
    assert (plan.method, plan.backend, plan.is_global) == ("hyperbox", "scip", True)
    assert load_study(problems.two_discs_study(), CaseStore()).backend == "ipopt"


WELL = "x^2 / 10 - exp(-1e6 * (x - 1.37)^2)"
"""Its minimum is too narrow for any restart to find."""


def test_one_objective(tmp_path):
    result, _ = verified(unclaimed([WELL], x=between(-2, 2)), tmp_path)
    assert result.quality.guarantee == "global"
    assert result.f[0, 0] == pytest.approx(1.37**2 / 10 - 1, abs=1e-4)


def test_the_other_methods_take_it(tmp_path):
    tanaka, front = problems.tanaka_study() | {"method": {}}, fronts.tanaka()
    result, _ = verified(tanaka, tmp_path / "adaptive", name="adaptive", spacing=0.3)
    assert result.status == "converged" and cover_error(front, result.f) < 1e-3

    for objective in tanaka["problem"]["objectives"]:
        objective["thresholds"] = [0.3, 0.6, 0.9, 1.2]
    result, _ = verified(tanaka, tmp_path / "categories")
    corners = itertools.product([0.3, 0.6, 0.9, 1.2], repeat=2)
    reached = [bool((front <= corner).all(axis=1).any()) for corner in corners]
    assert [verdict not in "uU" for verdict in result.details["verdicts"]] == reached
    assert result.quality.guarantee == "global"

    mixed = unclaimed(["x + b / 3", "cos(3 * x) - b / 2"], x=between(0, 1), b=BINARY)
    x = np.linspace(0, 1, 500)
    front = np.vstack([np.column_stack([x + b / 3, np.cos(3 * x) - b / 2]) for b in (0, 1)])
    result, _ = verified(mixed, tmp_path / "listed", name="configurations", tolerance=0.2)
    assert cover_error(result.f, front, result.quality.scale) <= result.quality.error_bound <= 0.2


def test_worst_and_merged_objectives(tmp_path):
    study = unclaimed(["x", "2 * x", "cos(3 * x)"], x=between(0, 1))
    study["problem"]["objectives"][2]["worst"] = 0.5
    result, _ = verified(study, tmp_path, tolerance=0.2, max_objectives=2)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert result.f[:, 0].min() == pytest.approx(np.pi / 9, abs=1e-5)


def test_a_pole_within_the_bounds():
    study = unclaimed(["x", "(1 / x - 1)^2"], x=between(-1, 2))
    result = paretoq.solve(study, 0, solver=SCIP, method={"tolerance": 0.2})
    x = np.append(-1, np.linspace(0.1, 1, 500))
    assert fault(result, np.column_stack([x, (1 / x - 1) ** 2])) is None


def test_a_big_m_does_not_leak():
    leaky = unclaimed(["x + y + on/2", "(x + y - 1)^2"], ["x + y <= 1e9*on"],
                      x={"lower": 0}, y={"lower": 0}, on=BINARY)  # fmt: skip
    result = paretoq.solve(leaky, 0, solver=SCIP, method={"tolerance": 0.2})
    t = np.linspace(0, 1, 101)
    assert fault(result, np.vstack([[0, 1], np.column_stack([t + 0.5, (t - 1) ** 2])])) is None
    (off,) = (point for point in result.points if not point.x["on"])
    assert off.f == pytest.approx([0, 1], abs=1e-6)


def test_a_budget_on_integers_has_no_allowance():
    budget = ["1e7 * a + 1e7 * b^2 <= 2e7 - 9"]
    study = unclaimed(["max a + b", "a * b + a + b"], budget, a=BINARY, b=BINARY)
    assert paretoq.solve(study, 0, solver=SCIP).f.tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("objectives", "constraints", "status"),
    [
        (["x", "n"], ["sin(x) * n >= 3.5", "n <= 3", "n >= 0"], "infeasible"),
        (["sin(x) - n", "n^2"], [], "unbounded"),
    ],
)
def test_problems_without_a_front(objectives, constraints, status):
    study = unclaimed(objectives, constraints, x=between(0, 9), n={"type": "integer"})
    assert paretoq.solve(study, 0).status == status


@pytest.mark.parametrize(("text", "name"), [("atan(1 / x)", "atan"), ("x^x", "power")])
def test_a_function_that_it_cannot_take_is_named(text, name):
    study = unclaimed(["x", "-x"], [f"{text} <= 1"], x=between(0, 1))
    with pytest.raises(paretoq.InputError, match=rf"constraints\[0\]: SCIP cannot take .*{name}"):
        load_study(study | {"solver": SCIP}, CaseStore())


def hard_job(**fields):
    """A box-constrained quadratic program that takes SCIP hours."""
    matrix = np.random.default_rng(0).normal(size=(70, 70))
    study = unclaimed(["x @ Q @ x", "sum(x)"], x=between(-1, 1) | {"size": 70})
    study["problem"]["parameters"] = {"Q": matrix.tolist()}
    asked = Subproblem(WeightedSum(np.ones(2)), frame=Frame(np.zeros(2), np.full(2, 100.0)))
    job = Job("hard", "study", asked, False, backend="scip", max_solves=2, **fields)
    return load_study(study | {"solver": SCIP}, CaseStore()).study.problem, job


def test_a_solve_at_its_time_limit_gives_its_point_and_its_bound(monkeypatch):
    """The clock runs out once there is a bound, however slow the machine is."""
    hard, job = hard_job()
    search = Search.run

    def one_node(self, gap, should_stop):
        ending = search(self, gap, should_stop, 1)
        monkeypatch.setattr(Budget, "seconds_left", lambda _: 0.0)
        return ending

    monkeypatch.setattr(Search, "run", one_node)
    outcome = Executor(CaseStore()).run(hard, job)
    assert (outcome.status, outcome.is_stopped) == ("solved", True)
    assert -np.inf < outcome.bound < outcome.f.sum() / 100 - 0.01

    monkeypatch.undo()
    later = replace(job, start=Solution(outcome.solution.x), seconds=0.3)
    again = Executor(CaseStore()).run(hard, later)
    assert again.is_stopped and again.f.sum() <= outcome.f.sum() + 1e-3


def test_a_search_that_is_cut_short_keeps_the_bound_of_the_one_before(monkeypatch):
    """The first leaves a gap, so its integers are left out of a second, which proves nothing."""
    study = unclaimed(["(n - 1.3)^2", "n"], n=between(0, 5) | {"type": "integer"})
    endings = iter([Ending(np.array([1.0]), -2.0, False), Ending(None, -np.inf, True)])
    monkeypatch.setattr(Search, "run", lambda *_: next(endings))
    monkeypatch.setattr(Attempt, "_wants_finer", lambda *_: False)
    asked = Subproblem(WeightedSum(np.ones(2)), frame=Frame(np.zeros(2), np.ones(2)))
    job = Job("short", "study", asked, False, backend="scip", max_solves=1)
    outcome = Executor(CaseStore()).run(load_study(study, CaseStore()).study.problem, job)
    assert next(endings, None) is None
    assert (outcome.f.sum(), outcome.bound) == (pytest.approx(1.09), -2)


@pytest.mark.filterwarnings("error")
def test_verify_excludes_nothing_for_a_solve_that_proved_no_bound(tmp_path):
    study = unclaimed(["n^2", "-n"], n=between(0, 1) | {"type": "integer"})
    paretoq.solve(study, 0, solver=SCIP, out=tmp_path)
    along_an_axis = PascolettiSerafini(np.zeros(2), np.array([1.0, 0.0]))
    asked = Subproblem(along_an_axis, frame=Frame(np.zeros(2), np.ones(2)))
    outcome = Outcome("solved", np.array([1.0, -1.0]), bound=-np.inf, is_stopped=True)
    with open_record(tmp_path, None) as record:
        tip = Space(record)._tip(Solve(asked, outcome), as_found=False)
    assert tip[0] == -np.inf and np.isfinite(tip[1])


def test_its_errors_are_raised_and_logged_but_not_printed(capfd, caplog):
    class Faulty(pyscipopt.Presol):
        def presolexec(self, *_):
            return {"result": pyscipopt.SCIP_RESULT.BRANCHED}

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.addVar()
    scip.includePresol(Faulty(), "faulty", "", 10**7, -1)
    with caplog.at_level("DEBUG", running.log.name), pytest.raises(Exception, match="SCIP"):
        running.optimize(scip, lambda: False)
    assert "invalid result" in caplog.text and "ERROR" not in capfd.readouterr().err


def test_a_search_is_cancelled_in_its_course(monkeypatch):
    began, search = [], Search.run
    monkeypatch.setattr(Search, "run", lambda *a: began.append(time.monotonic()) or search(*a))

    def cancelled():
        return bool(began) and time.monotonic() > began[0] + 0.3

    assert Executor(CaseStore()).run(*hard_job(), cancelled).status == "cancelled"


def test_through_celery_a_cancelled_search_frees_its_slot(tmp_path, launch):
    broker = launch(Valkey(tmp_path))
    launch(Worker(tmp_path, broker.url, concurrency=1))
    dispatcher = open_dispatcher(broker.url, None, CaseStore())
    hard, job = hard_job()
    channel = dispatcher.channel("study", hard)
    easy = replace(job.subproblem, scalarization=WeightedSum(np.array([0.0, 1.0])), polish=False)
    first, second = (replace(job, token=token, subproblem=easy) for token in "ab")
    channel.send([first])
    assert collect(channel, [first])[0].bound == pytest.approx(-0.7)
    channel.send([job])
    assert not channel.receive(1.5)
    channel.cancel([job.token])
    channel.send([second])
    received = {}
    wait_for(lambda: received.update(channel.receive(0.1)) or second.token in received)
    assert received[second.token].f[1] == pytest.approx(-70)
    dispatcher.close()


def test_presolve_keeps_the_optimum_beside_products_of_integers():
    """From this start SCIP's dual reductions cut it off, and proved a worse point optimal."""
    study, front = problems.random_polynomials(95)
    plan = load_study(study | {"solver": SCIP}, CaseStore())
    frame = Frame(front.min(axis=0), np.ptp(front, axis=0))
    upper = frame.to_y(np.array([-2.152, np.inf, -0.002]))
    asked = Subproblem(EpsilonConstraint(1, upper), frame=frame, restarts=0, polish=False)
    start = Solution(dict(zip("pqrs", map(np.array, (1, -2, 1, -2)), strict=True)))
    job = Job("token", "study", asked, False, start, backend="scip")
    outcome = Executor(CaseStore()).run(plan.study.problem, job)
    allowed = front[(frame.to_y(front) <= upper).all(axis=1)]
    assert outcome.f[1] == pytest.approx(allowed[:, 1].min())


@pytest.mark.slow
def test_a_bound_that_only_creeps_ends_the_search():
    """Near ZDT6's cusp, one search or another raises its bound by a trace with each doubling."""
    study, front = EXAMPLES["ZDT6"]
    assert fault(paretoq.solve(study(), workers=0, solver=SCIP), front()) is None
