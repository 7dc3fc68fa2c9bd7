"""Adding a back end takes one class and one registration."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import paretoq
from paretoq.core import codec
from paretoq.core.errors import InputError
from paretoq.core.subproblem import Job, Lexicographic, Outcome, Solution, Subproblem, WeightedSum
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.base import Delivery, Traits
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.verification import verify
from paretoq.workers.executor import Executor
from paretoq.workers.solvers import BACKENDS, choose_backend, ipopt
from paretoq.workers.solvers.base import Backend
from paretoq.workers.solvers.program import Program, unit_frame
from tests.support.cases import dose_problem
from tests.support.edge_cases import between, hull_error, problem
from tests.support.runs import run

POLYGON = problem(["x", "y"], ["x + 2*y >= 2", "3*x + y >= 3"], x=between(0, 4), y=between(0, 4))
VERTICES = np.array([[0, 3], [0.8, 0.6], [2, 0]])


class Simplex(Backend):
    def takes(self, traits, options):
        return traits.linear

    def delivers(self, traits):
        return Delivery(global_optimum=True, cuts=True)

    def solve(self, model, job, budget):
        asked, count = job.subproblem.scalarization, len(model.objectives(model.start))
        program = Program.of(asked, job.subproblem.frame or unit_frame(count))
        if not budget.take_solve():
            return Outcome("failed")
        v, bound, on_rows = simplex(model, program)
        normal = (program.cost + on_rows @ program.rows) / program.frame.scale
        if isinstance(asked, Lexicographic):
            second = Program(program.frame, asked.then, asked.first[None], np.array([bound]))
            v, _, _ = simplex(model, second)
        solution = Solution(model.variables(v))
        return Outcome("solved", model.objectives(v), normal, bound=bound, solution=solution)


def simplex(model, program):
    """The minimizer, the least value and the rows' multipliers. The variables are (v, t)."""
    zero, count = 0 * model.start, len(program.limits)
    slopes = model.gradients(zero) / program.frame.scale[:, None]
    y = program.frame.to_y(model.objectives(zero))
    jacobian = np.zeros((len(model.constraint_lower), len(zero) + 1))
    jacobian[model.jacobian_structure] = model.jacobian(zero)
    indices, divisors, limits = model.sides()
    steps = np.zeros(count) if program.steps is None else program.steps
    found = linprog(
        np.append(program.cost @ slopes, 1),
        [*np.column_stack([program.rows @ slopes, -steps]), *jacobian[indices] / divisors[:, None]],
        [*program.limits - program.rows @ y, *limits - model.constraints(zero)[indices] / divisors],
        bounds=[*zip(model.lower, model.upper, strict=True), (None if steps.any() else 0, None)],
    )
    return found.x[:-1], found.fun + program.cost @ y, -found.ineqlin.marginals[:count]


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(ipopt, "minimize", lambda *_: pytest.fail("Ipopt was used"))
    return lambda backend: monkeypatch.setitem(BACKENDS, "simplex", backend())


def test_a_new_back_end_solves_a_study(register):
    register(Simplex)
    assert load_study({"problem": POLYGON}, CaseStore()).backend == "simplex"
    result = paretoq.solve({"problem": POLYGON}, workers=0)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert hull_error(result.f, VERTICES) < 1e-9 and hull_error(VERTICES, result.f) < 1e-9


def test_verification_skips_the_multipliers_of_a_back_end_that_stores_none(register, tmp_path):
    register(Simplex)
    run({"problem": POLYGON}, tmp_path)
    checks = {check.name: check for check in verify(tmp_path)}
    assert [check for check in checks.values() if not check.passed] == []
    told = checks["multipliers"].message
    assert "bear out 0 cuts" in told and told.endswith("for which simplex stored no multipliers")


@pytest.mark.parametrize("stored", [{}, {"constraints": np.ones(7)}])
@pytest.mark.parametrize("backend", ["ipopt", "newton", "highs"])
def test_verification_needs_the_multipliers_of_a_back_end_that_has_them(backend, stored, tmp_path):
    case, objectives = "phantom:c-shape?voxel=12&beamlet=40", ["mean(Core)", "deviation(PTV, 50)"]
    dose = dose_problem(case, objectives, beams=[0, 120]).model_dump(exclude_none=True)
    study = {"problem": dose if backend == "newton" else POLYGON, "method": {"tolerance": 0.1}}
    study["solver"] = {"backend": backend}
    run(study, tmp_path)
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection, connection:
        connection.execute("UPDATE solutions SET multipliers = ?", [codec.dumps(stored)])
    [check] = (check for check in verify(tmp_path) if check.name == "multipliers")
    assert not check.passed and "do not fit the problem" in check.message


def test_it_gets_only_the_problems_that_it_takes(register):
    register(Simplex)
    curved = problem(["x", "x^2"], x=between(-1, 0))
    assert load_study({"problem": curved}, CaseStore()).backend == "ipopt"


@pytest.mark.parametrize("missing", ["takes", "delivers", "solve"])
def test_leaving_out_a_part_is_an_error_at_once(register, missing):
    parts = {name: vars(Simplex)[name] for name in {"takes", "delivers", "solve"} - {missing}}
    with pytest.raises(TypeError, match=missing):
        register(type("Partial", (Backend,), parts))


@pytest.mark.parametrize(
    ("method", "global_optimum"),
    [
        ("sandwich", True),
        *((m, False) for m in ("sandwich", "hyperbox", "adaptive", "configurations")),
    ],
)
def test_a_guarantee_needs_what_the_back_end_delivers(register, method, global_optimum):
    class Modest(Simplex):
        def delivers(self, traits):
            return Delivery(global_optimum=global_optimum, cuts=False)

    register(Modest)
    study = {"problem": POLYGON, "method": {"name": method}, "limits": {"max_solves": 20}}
    result = paretoq.solve(study, workers=0)
    assert len(result.points) >= 2 and result.quality.guarantee != "global"


def test_a_global_bound_without_cuts_verifies(register, tmp_path):
    class Uncut(Simplex):
        def delivers(self, traits):
            return Delivery(global_optimum=True, cuts=False)

    register(Uncut)
    result = run({"problem": POLYGON, "method": {"name": "hyperbox", "tolerance": 0.1}}, tmp_path)
    assert (result.status, result.quality.guarantee) == ("converged", "global")
    assert [check for check in verify(tmp_path) if not check.passed] == []


def test_an_outcome_may_have_a_bound_without_a_normal(register):
    class Bounding(Simplex):
        def solve(self, model, job, budget):
            return replace(super().solve(model, job, budget), normal=None)

    register(Bounding)
    fields = POLYGON | {"objectives": problem(["x", "y", "2*y"])["objectives"]}
    subproblem = Subproblem(WeightedSum(np.ones(2)), groups=((0,), (1, 2)))
    job = Job("token", "study", subproblem, convex=True, backend="simplex")
    outcome = Executor(CaseStore()).run(AlgebraicProblem(**fields), job)
    assert (outcome.status, outcome.normal, outcome.solves) == ("solved", None, 1)
    assert outcome.bound == pytest.approx(2) and outcome.f == pytest.approx([2, 0, 0])
    assert outcome.variation.shape == outcome.at_start.shape == (2,)


@pytest.mark.parametrize(
    ("traits", "options", "name"),
    [
        (Traits(convex=True), {}, "ipopt"),
        (Traits(dose=True), {}, "ipopt"),
        (Traits(dose=True, convex=True), {}, "newton"),
        (Traits(dose=True, convex=True), {"dose_solver": "ipopt"}, "ipopt"),
    ],
)
def test_the_choice(traits, options, name):
    delivery = Delivery(global_optimum=traits.convex, cuts=traits.convex)
    assert choose_backend(traits, options) == (name, delivery)


def test_a_problem_that_none_takes_is_refused(monkeypatch):
    for backend in BACKENDS.values():
        monkeypatch.setattr(type(backend), "takes", lambda *_: False)
    with pytest.raises(InputError, match="no back end takes this problem"):
        load_study({"problem": POLYGON}, CaseStore())


def test_a_worker_without_the_back_end_says_so():
    job = Job("token", "study", Subproblem(WeightedSum(np.ones(2))), convex=True, backend="simplex")
    outcome = Executor(CaseStore()).run(AlgebraicProblem(**POLYGON), job)
    assert (outcome.status, outcome.message) == ("failed", "this worker has no back end 'simplex'")


def test_the_registry_loads_no_solver():
    script = "import sys, paretoq.workers.solvers; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"cyipopt", "casadi", "paretoq.workers.models.radiotherapy"}
