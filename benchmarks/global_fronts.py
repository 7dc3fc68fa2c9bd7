"""Fronts that SCIP proves, each held against a dense sample of the true one.

python -m benchmarks.global_fronts [--quick] [--only PART] [--first SEED]
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import paretoq
from benchmarks import global_problems as problems
from benchmarks import hyperbox_fronts as fronts
from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.measures import cover_error
from benchmarks.simulation import Run, simulate
from paretoq.coordinator.engine.jobs import make_job
from paretoq.core.subproblem import Matrix, Outcome, Subproblem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.workers.executor import Executor

SCIP = {"backend": "scip"}
NOISE = 1e-5

Case = tuple[Callable[[], problems.Study], Callable[[], Matrix]]

EXAMPLES: dict[str, Case] = {
    "patched": (partial(fronts.example, "patched"), fronts.patched),
    "comet": (partial(fronts.example, "comet"), fronts.comet),
    "nonconvex": (partial(fronts.example, "nonconvex"), fronts.nonconvex),
    "Tanaka": (problems.tanaka_study, fronts.tanaka),
    "ZDT3": (fronts.zdt3_study, fronts.zdt3),
    "Kursawe": (fronts.kursawe_study, fronts.kursawe),
    "ZDT6": (fronts.zdt6_study, fronts.zdt6),
}


def error_of(result: paretoq.Result, front: Matrix) -> float:
    return cover_error(result.f, front, np.array(result.quality.scale))


def fault(result: paretoq.Result, front: Matrix) -> str | None:
    quality = result.quality
    if result.status != "converged" or quality.guarantee != "global" or quality.error_bound is None:
        return f"it ended {result.status}, {quality.guarantee}: {result.message}"
    if (error := error_of(result, front)) > quality.error_bound + NOISE:
        return f"its bound is {quality.error_bound:.6g}, and its error {error:.6g}"
    return None


def show(cases: dict[str, Case]) -> None:
    table("Problem", "Status", "Guarantee", "Bound", "True error", "Solves", "CPU s")
    for name, (study, front) in cases.items():
        started = time.process_time()
        result = paretoq.solve(study(), workers=0, solver=SCIP)
        seconds, quality = time.process_time() - started, result.quality
        errors = f"{quality.error_bound:.4f}", f"{error_of(result, front()):.4f}"
        row(name, result.status, quality.guarantee, *errors, result.stats.solves, f"{seconds:.1f}")


def with_integers(quick: bool) -> None:
    size = (3, 20) if quick else (5, 50)
    few = partial(problems.few_assets_study, *size), partial(problems.few_assets, *size)
    discs = problems.two_discs_study, problems.two_discs
    show({"Two discs": discs, "{} assets out of {}".format(*size): few})


def under_faults(study: problems.Study, front: Matrix, seed: int) -> str | None:
    """Outcomes are shuffled. With an odd seed, some also fail, time out, or are recovered from.

    The bound must be true after each of them.
    """
    plan = load_study(study | {"solver": SCIP, "limits": {"solve_seconds": 20}}, CaseStore())
    random, share = np.random.default_rng(seed), 0.15 * (seed % 2)
    executor, solutions, false = Executor(CaseStore()), {}, []

    def oracle(asked: Subproblem) -> Outcome:
        job = make_job("", plan, asked, solutions.__getitem__)
        if not asked.sets_scale and random.random() < share:
            job = replace(job, seconds=10 ** random.uniform(-2.5, -1.2))
        outcome = executor.run(plan.study.problem, job)
        solutions[asked.id] = outcome.solution
        return outcome

    def watch(run: Run) -> None:
        if run.engine.method and (bound := run.engine.error_bound()) is not None:
            error = cover_error(run.front(), front, run.engine.method.scale())
            false.extend(
                [f"its bound was {bound}, and its error {error}"] * (error > bound + NOISE)
            )

    run = simulate(plan, oracle, 3, seed=seed, failures=share, recoveries=share, watch=watch)
    assert run.verdict is not None
    if false or run.engine.quality()["guarantee"] != "global":
        return false[0] if false else f"it lost its guarantee: {run.verdict.message}"
    if run.verdict.status != "converged":
        return None if share else f"it ended {run.verdict.status}: {run.verdict.message}"
    if plan.is_exact and len(run.front()) != len(front):
        return f"it has {len(run.front())} points, and the front {len(front)}"
    return None


def at_random(seeds: range, make: Callable[[int], tuple[problems.Study, Matrix]]) -> None:
    wrong, started = 0, time.process_time()
    for seed in seeds:
        if cause := under_faults(*make(seed), seed):
            wrong += 1
            print(f"seed {seed}: {cause}", flush=True)
    table("Random problems", "Wrong or unfinished", "CPU s")
    row(len(seeds), wrong, f"{time.process_time() - started:.0f}")


def main() -> None:
    parser = choose_parts(__doc__, "examples", "integers", "random", "units", "exact")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + (20 if arguments.quick else 100))
    parts = {
        "examples": partial(show, EXAMPLES),
        "integers": partial(with_integers, arguments.quick),
        "random": partial(at_random, seeds, problems.random_problem),
        "units": partial(at_random, seeds, partial(problems.random_problem, in_any_units=True)),
        "exact": partial(at_random, seeds, problems.random_polynomials),
    }
    run_parts(dict(parts), arguments.only)


if __name__ == "__main__":
    main()
