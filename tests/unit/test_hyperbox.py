"""The hyperbox method on the real engine, with closed forms in place of the solver."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from benchmarks.hyperbox import CASES
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import abstract_plan, simulate
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.hyperbox import method, region, restarts
from paretoq.core import codec
from paretoq.core.subproblem import Frame, Outcome, PascolettiSerafini
from paretoq.workers.solvers.program import Program

both_regions = pytest.mark.parametrize("convex", [True, False], ids=["cuts", "supports"])
EGG = Ellipsoid(np.array([3.0, 1.0, 0.5]), np.array([1.0, -2.0, 0.0]))


@dataclass
class Cloud:
    """A finite set of outcomes. While `blind` says so, a solve overlooks the `hidden` ones."""

    outcomes: np.ndarray
    hidden: np.ndarray | None = None
    blind: object = None

    def __call__(self, subproblem):
        count = self.outcomes.shape[1]
        frame = subproblem.frame or Frame(np.zeros(count), np.ones(count))
        program = Program.of(subproblem.scalarization, frame)
        f = self.outcomes[~self.hidden] if self.blind and self.blind(subproblem) else self.outcomes
        values = np.array([program.value(y) for y in frame.to_y(f)])
        best = np.lexsort([f.sum(axis=1), values])[0]
        normal = (program.cost + (program.steps is not None)) / frame.scale
        return Outcome("solved", f[best], normal, 0.0, values[best], 0 * normal, np.ones(count))


def plan(count=3, convex=True, **options):
    return abstract_plan(count, "hyperbox", convex, **{"tolerance": 0.1} | options)


def error(run, front):
    return cover_error(run.front(), front, run.engine.method.scale())


def check_always(front, every=10):
    """A watch: the bound is true in mid-run too."""

    def watch(run):
        if len(run.journal) % every == 0 and (bound := run.engine.error_bound()) is not None:
            assert error(run, front) <= bound + 1e-9

    return watch


def is_box(subproblem):
    return isinstance(subproblem.scalarization, PascolettiSerafini)


@both_regions
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize(("count", "tolerance"), [(2, 0.02), (3, 0.1), (4, 0.25)])
def test_the_bound_is_true_throughout(convex, workers, count, tolerance):
    problem = Ellipsoid(np.arange(1.0, count + 1), 5.0)
    front = problem.sample(300)
    study = plan(count, convex, tolerance=tolerance)
    run = simulate(study, problem, workers, failures=0.1, recoveries=0.1, watch=check_always(front))
    assert run.verdict.status == "converged"
    assert tolerance / 2 < error(run, problem.sample(2000)) <= run.engine.error_bound() <= tolerance
    assert run.engine.quality()["guarantee"] == ("global" if convex else "local")


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_fronts_that_reach_beyond_the_anchors_need_no_nadir_point(seed, workers):
    """On a grid, so that entries tie. The last outcome is efficient, and far out."""
    random = np.random.default_rng(seed)
    outcomes = np.round(3 + 10 * random.dirichlet(np.ones(3), 40) + random.random((40, 3)))
    outcomes = np.vstack([outcomes, 10 * (1 - np.eye(3)), [1, 1, 1000]])
    run = simulate(plan(convex=False, tolerance=0.01), Cloud(outcomes), workers)
    assert run.verdict.status == "converged"
    assert error(run, outcomes) < 1e-12
    assert [1, 1, 1000] in run.front().tolist()


@pytest.mark.parametrize("case", [c for c in CASES if c.count <= 6 and c.paper < 300], ids=str)
def test_counts_beside_the_papers_tables(case):
    run = case.run(cuts=True)
    assert len(run.front()) <= 1.1 * case.paper
    assert error(run, case.problem.sample(300)) <= run.engine.error_bound()


@pytest.mark.parametrize("case", [c for c in CASES if c.count == 3 and c.paper < 600], ids=str)
def test_without_cuts_it_is_the_papers_algorithm(case):
    assert len(case.run(cuts=False).front()) == pytest.approx(case.paper, rel=0.1)


@both_regions
def test_the_box_size_is_not_passed_off_as_the_error(convex, monkeypatch):
    monkeypatch.setattr(region, "MAX_SMALL_BOXES", 50)
    case = next(c for c in CASES if (c.shape, c.count, c.tolerance) == ("ellipsoid", 6, 0.35))
    run = case.run(cuts=convex)
    assert run.verdict.status == "converged"
    assert case.tolerance < error(run, case.problem.sample(2000)) <= run.engine.error_bound()


def test_an_objective_without_a_range_does_not_flatten_the_boxes():
    along = np.linspace(0, 1, 50)
    outcomes = np.column_stack([along, 1 - along, 0 * along])
    run = simulate(plan(convex=False, stop="box_size"), Cloud(outcomes))
    assert error(run, outcomes) <= run.engine.error_bound() <= 0.1


def test_cuts_and_workers_on_the_five_objective_ball():
    ball, study = Ellipsoid(np.ones(5)), plan(5, tolerance=0.15)
    serial, parallel = simulate(study, ball, spread=0.0), simulate(study, ball, 32)
    assert serial.solves <= 450
    assert parallel.solves <= 1.15 * serial.solves
    assert parallel.clock <= serial.clock / 20
    assert error(parallel, ball.sample(2000)) <= parallel.engine.error_bound() <= 0.15


@both_regions
@pytest.mark.parametrize("stop", ["error_bound", "box_size"])
def test_a_box_is_in_the_users_units_and_signs(convex, stop):
    objectives = [
        {"name": "a", "maximize": "x[0]"},
        *({"name": n, "minimize": "x[1]"} for n in "bc"),
    ]
    box = {"lower": [0.0, -2.7, -0.4], "upper": [1.5, -2.2, 0.5]}
    options = {"objectives": objectives, "tolerance": 0.03, "stop": stop}
    # Dominated outcomes count too: raise the front's points into the box.
    inside = np.maximum(EGG.sample(5000), [-1.5, -2.7, -0.4])
    inside = inside[(inside <= [0.0, -2.2, 0.5]).all(axis=1)]
    run = simulate(plan(3, convex, box=box, **options), EGG, watch=check_always(inside[:200]))
    assert 0.01 < error(run, inside) <= run.engine.error_bound()
    assert stop == "box_size" or run.engine.error_bound() <= 0.03
    assert run.solves < simulate(plan(3, convex, **options), EGG).solves / 2


@both_regions
@pytest.mark.parametrize("upper", [-0.7, -1.5], ids=["below the front", "below the ideal point"])
def test_a_box_without_outcomes_is_pointed_out(convex, upper):
    box = {"lower": [-2] * 3, "upper": [upper] * 3}
    run = simulate(plan(3, convex, box=box), Ellipsoid(np.ones(3)))
    assert run.verdict.status == "converged"
    assert run.solves < 20
    assert "no feasible outcome lies in method.box" in run.engine.snapshot().warnings[0]


@both_regions
def test_recovery_changes_no_choice(convex):
    study = plan(3, convex)
    steady, shaken = simulate(study, EGG), simulate(study, EGG, recoveries=1.0)
    assert np.array_equal(steady.front(), shaken.front())
    assert steady.engine.error_bound() == shaken.engine.error_bound()


@both_regions
def test_going_on_at_a_finer_tolerance_wastes_no_solve(convex):
    coarse, fine = (simulate(plan(3, convex, tolerance=t), EGG) for t in (0.2, 0.1))
    engine = Engine(fine.engine.plan)
    for subproblem, outcome in coarse.journal:
        engine.absorb(subproblem, outcome)
    solves = engine.next_id = coarse.solves
    while engine.verdict() is None:
        (subproblem,) = engine.propose(1)
        engine.absorb(subproblem, EGG(subproblem))
        solves += 1
    assert solves == fine.solves


@both_regions
def test_a_region_that_keeps_failing_stays_open(convex):
    def oracle(subproblem):
        outcome = EGG(subproblem)
        return Outcome("failed") if is_box(subproblem) and -1.2 < outcome.f[0] < 0 else outcome

    run = simulate(plan(3, convex), oracle, 4, recoveries=0.05, max_outcomes=2000)
    assert run.verdict.status == "incomplete"
    assert "is open near f0 = " in run.verdict.message
    assert 0.1 < error(run, EGG.sample(2000)) <= run.engine.error_bound()
    elsewhere = EGG.sample(1000)  # an open box may reach well beyond the region that fails
    assert error(run, elsewhere[elsewhere[:, 0] > 0.6]) < run.engine.error_bound() / 2


@both_regions
@pytest.mark.parametrize("status", ["failed", "infeasible"])
def test_failures_remove_nothing(convex, status):
    run = simulate(plan(3, convex), lambda s: Outcome(status) if is_box(s) else EGG(s))
    assert run.verdict.status == "incomplete"
    assert run.engine.error_bound() == pytest.approx(1)
    asked = [codec.dumps(subproblem.scalarization) for subproblem, _ in run.journal]
    assert len(set(asked)) == len(asked)


@both_regions
def test_inexact_solves_end_the_study_with_a_true_bound(convex):
    def oracle(subproblem):
        outcome = EGG(subproblem)
        if not is_box(subproblem):
            return outcome
        gap = 0.15 * outcome.normal @ EGG.axes
        return replace(outcome, gap=gap, bound=outcome.bound - gap)

    run = simulate(plan(3, convex, tolerance=0.05), oracle, max_outcomes=1000)
    assert run.verdict.status == "incomplete"
    assert error(run, EGG.sample(500)) <= run.engine.error_bound()


def two_layers():
    """A line, and a better piece in the middle that a local solve may overlook."""
    along = np.linspace(0, 1, 41)
    line = np.column_stack([along, 1 - along])
    outcomes = np.vstack([line, line[10:31] - 0.15])
    return outcomes, np.arange(len(outcomes)) >= len(line)


@pytest.mark.parametrize("workers", [1, 4])
def test_a_wrong_lower_bound_is_repaired(workers):
    outcomes, hidden = two_layers()
    cloud = Cloud(outcomes, hidden, lambda subproblem: subproblem.id < 12)
    run = simulate(plan(2, False, tolerance=0.01), cloud, workers, recoveries=0.3)
    assert run.verdict.status == "converged"
    assert error(run, outcomes) < 1e-12
    snapshot = run.engine.snapshot()
    assert snapshot.details["repairs"] > 0
    assert "contradicted" in snapshot.warnings[0]


@pytest.mark.parametrize("ending", ["solved", "failed", "unbounded"])
def test_a_wrong_ideal_point_is_repaired(ending):
    outcomes, hidden = two_layers()
    outcomes[hidden] -= [0.7, 0.0]
    cloud = Cloud(outcomes, hidden, lambda subproblem: subproblem.frame is None)
    bounds = []

    def oracle(subproblem):
        again = subproblem.frame is not None and not is_box(subproblem)
        return Outcome(ending) if again and ending != "solved" else cloud(subproblem)

    study = plan(2, False, tolerance=0.01)
    run = simulate(study, oracle, watch=lambda run: bounds.append(run.engine.error_bound()))
    assert bounds[1] is not None and bounds[2] is None
    assert "contradicted" in run.engine.snapshot().warnings[0]
    if ending == "solved":
        assert run.verdict.status == "converged"
        assert error(run, outcomes) < 1e-12
        assert run.engine.snapshot().state["ideal"] == pytest.approx(outcomes.min(axis=0))
    else:
        assert run.verdict.status == {"failed": "incomplete", "unbounded": "unbounded"}[ending]
        assert "'f0'" in run.verdict.message
        assert bounds[-1] is None


@both_regions
def test_too_many_boxes_end_the_study_with_a_true_bound(convex, monkeypatch):
    monkeypatch.setattr(region, "MAX_BYTES", 4000)
    run = simulate(plan(3, convex, tolerance=0.001), EGG, max_outcomes=5000)
    assert run.verdict.status == "limit_reached"
    assert error(run, EGG.sample(1000)) <= run.engine.error_bound()


def test_a_solve_in_a_settled_box_is_cancelled():
    engine = simulate(plan(2), Ellipsoid(np.ones(2)), max_outcomes=2).engine
    (slow,) = engine.propose(1)
    assert engine.pointless() == []
    for subproblem, outcome in simulate(plan(2), Ellipsoid(np.ones(2))).journal[2:]:
        engine.absorb(replace(subproblem, id=subproblem.id + 100), outcome)
    assert engine.pointless() == [slow.id]


@both_regions
def test_the_state_shows_the_widest_boxes_in_the_users_signs(convex, monkeypatch):
    monkeypatch.setattr(method, "SHOWN", 5)
    objectives = [
        {"name": "a", "maximize": "x[0]"},
        *({"name": n, "minimize": "x[1]"} for n in "bc"),
    ]
    engine = simulate(plan(3, convex, objectives=objectives), EGG, max_outcomes=20).engine
    state = engine.snapshot().state
    edges = (np.array(state["boxes"]["upper"]) - state["boxes"]["lower"]) / EGG.axes
    assert edges.shape == (5, 3) and state["truncated"]
    assert np.all(edges >= 0)
    assert state["boxes"]["gaps"][0] == pytest.approx(engine.error_bound())
    assert state["ideal"] == pytest.approx([2, -3, -0.5])


def restarts_of(study, minima=1):
    run = simulate(study, lambda subproblem: replace(EGG(subproblem), minima=minima))
    return [subproblem.restarts - len(subproblem.restart_from) for subproblem, _ in run.journal]


def test_restarts_go_where_there_are_several_minima():
    study = plan(convex=False, tolerance=0.08)
    plain, tricky = restarts_of(study), restarts_of(study, minima=2)
    assert plain[:4] == tricky[:4] == [20, 20, 20, restarts.MANY]
    assert (plain[20], plain[-1]) == (restarts.FEW, restarts.FEW)
    assert (tricky[20], tricky[-1]) == (restarts.MANY, restarts.SOME)


def test_the_users_restarts_hold_and_a_convex_problem_needs_none():
    study = plan(convex=False, tolerance=0.3, restarts=2)
    run = simulate(study, lambda subproblem: replace(EGG(subproblem), minima=2))
    assert {(s.restarts, len(s.restart_from)) for s, _ in run.journal} == {(2, 0), (2, 1)}
    assert set(restarts_of(plan(tolerance=0.3))) == {0}


def test_a_finished_study_shows_boxes_that_enclose_its_front():
    circle = Ellipsoid(np.ones(2))
    boxes = simulate(plan(2, False), circle).engine.snapshot().state["boxes"]
    front = circle.sample(100)[:, None]
    inside = (np.array(boxes["lower"]) - 1e-5 <= front) & (front <= np.array(boxes["upper"]) + 1e-5)
    assert inside.all(axis=2).any(axis=1).all()
    assert max(boxes["gaps"]) <= 0.1
