"""The configurations method on a study that lists sets of beams, with the real solver.

    python -m benchmarks.configurations_beams STUDY [--workers 1 8] [--seeds 1]
    python -m benchmarks.configurations_beams STUDY --search 200

The first counts solves against solving every pair. The second compares a search's front with those
of the listed and of equispaced sets. Workers are simulated, so one core gives the counts of many.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import row, table
from benchmarks.measures import hypervolume
from benchmarks.oracles import Solver
from benchmarks.simulation import Run, simulate
from paretoq.coordinator.methods.configurations.search import Neighbourhood
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from paretoq.study.schema import Plan


def with_beams(plan: Plan, cases: CaseStore, **beams: Any) -> Plan:
    """The same study with another choice of beams."""
    study = plan.study.model_dump(exclude_none=True)
    study["problem"] = study["problem"] | {"configurations": None} | beams
    return load_study(study, cases)


def count_solves(plan: Plan, cases: CaseStore, workers: list[int], seeds: int) -> None:
    table("Workers", "Seed", "Solves", "Pairs", "Cancelled", "Busy", "Points")
    for count in workers:
        for seed in range(1 if count == 1 else seeds):
            run = simulate(plan, Solver(plan, cases), count, seed=seed)
            details = run.engine.snapshot().details
            pairs = len(details["epsilon"]) * len(details["configurations"])
            cancelled = run.engine.next_id - 1 - len(run.journal)
            busy = run.busy / run.clock / count
            row(count, seed, run.solves, pairs, cancelled, f"{busy:.0%}", len(run.front()))


def compare_search(plan: Plan, cases: CaseStore, budget: int, workers: int) -> None:
    problem: Any = plan.study.problem
    search = {"beams": len(problem.configurations[0]), "max_configurations": budget}
    searching: Any = with_beams(plan, cases, search=search)
    starts = Neighbourhood(searching, searching.study.problem.search).starts()
    plans = {
        "search": searching,
        "listed": plan,
        "equispaced": with_beams(plan, cases, configurations=[list(beams) for beams in starts]),
    }
    runs: dict[str, tuple[Run, float]] = {}
    for name, each in plans.items():
        started = time.process_time()
        runs[name] = simulate(each, Solver(each, cases), workers), time.process_time() - started
    reference = np.vstack([run.front() for run, _ in runs.values()]).max(axis=0)
    listed = hypervolume(runs["listed"][0].front(), reference)
    print(f"reference point {reference}")
    table("Sets", "Tried", "Solves", "CPU s", "Hypervolume", "Of the listed", "Winners")
    for name, (run, seconds) in runs.items():
        details, volume = run.engine.snapshot().details, hypervolume(run.front(), reference)
        winners = [stretch["configuration"] for stretch in details["stretches"]]
        row(
            name, len(details["configurations"]), run.solves, f"{seconds:.0f}", f"{volume:.3f}",
            f"{volume / listed:.3f}", winners,
        )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8])
    parser.add_argument("--seeds", type=int, default=1, help="of the simulated solve times")
    parser.add_argument("--search", type=int, metavar="SETS", help="the search's budget")
    arguments, cases = parser.parse_args(), CaseStore()
    plan = load_study(arguments.study, cases)
    if arguments.search:
        compare_search(plan, cases, arguments.search, arguments.workers[-1])
    else:
        count_solves(plan, cases, arguments.workers, arguments.seeds)


if __name__ == "__main__":
    main()
