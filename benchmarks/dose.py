"""Dose solves beside a plain Ipopt script and beside CVXPY with Clarabel, in CPU time on one core.

python -m benchmarks.dose [--tg119 FOLDER] [--samples N] [--patience SECONDS] [--only PART ...]
"""

import argparse
import resource
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import paretoq
from benchmarks.dose_baselines import Geud, Limit, PlainScript, Timing, clarabel, structure_matrices
from benchmarks.oracles import Solver
from benchmarks.simulation import simulate
from paretoq.core.subproblem import EpsilonConstraint, Frame, Outcome, Subproblem
from paretoq.problems.radiotherapy.cases.case import Angles, Case
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

SHARED = Path(__file__).resolve().parents[2] / "shared"
SEVEN_BEAMS = [0, 60, 100, 160, 200, 260, 300]
PROSTATE = "phantom:prostate?structures=PTV,Rectum,Bladder"


class ComputedCases(CaseStore):
    """Computes each beam of a phantom only once, so that it can be done off the clock."""

    def __init__(self) -> None:
        super().__init__()
        self.open = cache(self._remembering)

    def _remembering(self, reference: str) -> Case:
        case = CaseStore.open(self, reference)
        case.beam = cache(case.beam)
        return case


@dataclass(frozen=True)
class Study:
    """Two gEUDs to minimize, within limits on others."""

    case: str
    beams: list[float]
    objectives: list[Geud]
    limits: list[Limit]
    tolerance: float = 0.002

    def fields(self) -> dict[str, Any]:
        constraints = [
            f"geud{_call(geud)} " + (f">= {lower}" if np.isfinite(lower) else f"<= {upper}")
            for geud, lower, upper in self.limits
        ]
        objectives = [f"geud{_call(geud)}" for geud in self.objectives]
        return _fields(self.case, self.beams, objectives, constraints, self.tolerance)

    def matrices(self, cases: CaseStore) -> dict:
        geuds = [*self.objectives, *(geud for geud, _, _ in self.limits)]
        return structure_matrices(cases.open(self.case), self.beams, {name for name, _ in geuds})


def _call(term: tuple[str, float]) -> str:
    return f"({term[0]}, {term[1]})"


def _fields(
    case: str, beams: list[float], objectives: list[str], constraints: list[str], tolerance: float
) -> dict[str, Any]:
    named = [{"name": f"f{i}", "minimize": text} for i, text in enumerate(objectives)]
    problem = {"kind": "radiotherapy", "case": case, "beams": beams, "objectives": named}
    method = {"name": "sandwich", "tolerance": tolerance}
    return {"problem": problem | {"constraints": constraints}, "method": method}


def tg119(case: str, hottest: float = 52) -> Study:
    target = [(("OuterTarget", -10), 50, np.inf), (("OuterTarget", 10), -np.inf, hottest)]
    return Study(
        case, SEVEN_BEAMS, [("Core", 8), ("BODY", 2)], [*target, (("BODY", 2), -np.inf, 13)]
    )


def prostate(voxel: float, beamlet: float, beams: int) -> Study:
    """The model of Cabrera-Guerrero et al., with an upper limit on the target."""
    organs: list[Geud] = [("Rectum", 8), ("Bladder", 2)]
    limits: list[Limit] = [(("PTV", -10), 70, np.inf), (("PTV", 10), -np.inf, 74)]
    limits += [(organ, -np.inf, 65) for organ in organs]
    angles = [360 * k / beams for k in range(beams)]
    return Study(f"{PROSTATE}&voxel={voxel}&beamlet={beamlet}", angles, organs, limits)


def front(fields: dict[str, Any], cases: CaseStore) -> tuple[list[Outcome], float]:
    """Every outcome of a whole front, and the mean seconds of each, set-up included."""
    plan = load_study(fields, cases)
    for beam in plan.study.problem.beams:
        cases.open(plan.study.problem.case).beam(Angles.of(beam))
    started = time.process_time()
    run = simulate(plan, Solver(plan, cases))
    seconds = time.process_time() - started - run.bookkeeping
    assert run.verdict.status == "converged", run.verdict
    return [outcome for _, outcome in run.journal], seconds / len(run.journal)


def sample(outcomes: list[Outcome], size: int) -> list[Outcome]:
    """Evenly spread along the front."""
    ordered = sorted(outcomes, key=lambda outcome: outcome.f[0])
    return [ordered[int((k + 0.5) * len(ordered) / size)] for k in range(size)]


def compare(timings: list[Timing], ratio: Callable[[float], str]) -> None:
    """`ratio` words a comparison with the script's mean seconds."""
    cut = sum(not timing.finished for timing in timings)
    error = max(timing.error for timing in timings)
    print(f"  plain script, sample of {len(timings)} ({cut} cut short), error up to {error:.0e}")
    to_its_end = np.mean([timing.seconds for timing in timings])
    print(f"    to its own end {to_its_end:.1f} s: {ratio(to_its_end)}")
    to_accuracy = np.mean([timing.first_accurate for timing in timings])
    print(
        f"    to its first accurate iterate {to_accuracy:.1f} s: {ratio(to_accuracy)}", flush=True
    )


def beside_plain_script(name: str, study: Study, options: argparse.Namespace) -> None:
    cases = ComputedCases()
    outcomes, seconds = front(study.fields(), cases)
    matrices, timings = study.matrices(cases), []
    voxels, beamlets = np.array([matrix.shape for matrix in matrices.values()]).T
    size = f"{beamlets[0]} beamlets, {voxels.sum()} voxels"
    print(f"{name} ({size}): {len(outcomes)} solves, {seconds:.3f} s each", flush=True)
    for outcome in sample(outcomes, options.samples):
        weights = outcome.normal / outcome.normal.sum()
        script = PlainScript(
            matrices, dict(zip(study.objectives, weights, strict=True)), study.limits
        )
        timings.append(script.solve(weights @ outcome.f, options.patience))
    compare(timings, lambda baseline: f"{baseline / seconds:.0f}×")


def beside_clarabel(options: argparse.Namespace) -> None:
    cases = ComputedCases()
    terms, band = [("OuterTarget", 50), ("Core", 0), ("BODY", 0)], ("OuterTarget", 46, 54)
    objectives = [f"deviation{_call(term)}" for term in terms]
    limits = ["min({}) >= {}".format(*band[:2]), "max({}) <= {}".format(*band[::2])]
    outcomes, seconds = front(_fields(options.case, SEVEN_BEAMS, objectives, limits, 0.05), cases)
    print(f"quadratic model with hard limits: {len(outcomes)} solves, {seconds:.3f} s each")
    names = {name for name, _ in terms}
    matrices = structure_matrices(cases.open(options.case), SEVEN_BEAMS, names)
    timings, errors = [], []
    for outcome in sample(outcomes, options.samples):
        weights = outcome.normal / outcome.normal.sum()
        value, spent = clarabel(matrices, dict(zip(terms, weights, strict=True)), band)
        timings.append(spent)
        errors.append(abs(weights @ outcome.f / value - 1))
    baseline = np.mean(timings)
    print(f"  Clarabel, sample of {len(timings)}, {baseline:.1f} s: {baseline / seconds:.0f}×")
    print(f"  the values agree to {max(errors):.0e}", flush=True)


def infeasible(options: argparse.Namespace) -> None:
    """The least core at limits on the body either side of its least value, 9.6483."""
    cases = CaseStore()
    solver = Solver(load_study(tg119(options.case).fields(), cases), cases)

    def solve(limit: float, neighbour: int | None, number: int = 1) -> tuple[str, float]:
        scalarization = EpsilonConstraint(0, np.array([np.inf, (limit - 9.6) / 3]))
        frame = Frame(np.array([11.0, 9.6]), np.array([18.0, 3.0]))
        subproblem = Subproblem(scalarization, id=number, frame=frame, neighbour=neighbour)
        started = time.process_time()
        return solver(subproblem).status, time.process_time() - started

    solve(10.2, None, number=0)
    for start, neighbour in (("cold", None), ("warm", 0)):
        means = {}
        for status, limits in (("solved", (9.7, 10, 11)), ("infeasible", (8, 9.5, 9.64))):
            statuses, seconds = zip(*(solve(limit, neighbour) for limit in limits), strict=True)
            assert set(statuses) == {status}, statuses
            means[status] = np.mean(seconds)
        good, bad = means.values()
        print(f"{start}: feasible {good:.3f} s, infeasible {bad:.3f} s: ratio {bad / good:.1f}")


def beam_study(options: argparse.Namespace) -> None:
    """The whole study on two workers, and a random sample of the full grid by the plain script."""
    cases = CaseStore()
    plan = load_study(options.beam_study, cases)
    clock, before = time.perf_counter(), _cpu_with_children()
    result = paretoq.solve(options.beam_study, workers=2)
    clock, cpu = time.perf_counter() - clock, _cpu_with_children() - before
    print(
        f"beam study: {result.status}, {clock:.1f} s on the clock, {cpu:.1f} s of CPU", flush=True
    )

    configurations, points = plan.study.problem.configurations, plan.study.method.points
    random, timings = np.random.default_rng(0), []
    for index in random.choice(len(configurations), options.samples, replace=False):
        study = replace(tg119(options.case, hottest=53), beams=configurations[index])
        # Within the range of the configuration's own front, so that the solve is feasible.
        outcome = random.choice(front(study.fields(), cases)[0])
        limits = [*study.limits[:2], (("BODY", 2), -np.inf, outcome.f[1])]
        script = PlainScript(study.matrices(cases), {("Core", 8): 1.0}, limits)
        timings.append(script.solve(outcome.f[0], options.patience))
    per_core = len(configurations) * points / 2

    def ratio(mean: float) -> str:
        grid = per_core * mean
        return f"grid {grid:.0f} s, {grid / clock:.0f}× the clock, {2 * grid / cpu:.0f}× the CPU"

    compare(timings, ratio)


def _cpu_with_children() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def more_voxels() -> None:
    for size in (3.0, 3.0 / 10 ** (1 / 3)):
        study, cases = prostate(round(size, 2), 10, 5), ComputedCases()
        outcomes, seconds = front(study.fields(), cases)
        voxels = sum(matrix.shape[0] for matrix in study.matrices(cases).values())
        plan = load_study(study.fields(), cases)
        tracemalloc.start()
        simulate(plan, Solver(plan, cases), max_outcomes=1)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{voxels} voxels: {len(outcomes)} solves, {seconds:.3f} s each, peak {peak:.1f} MiB")


PARTS = {
    "tg119": lambda options: beside_plain_script("TG-119", tg119(options.case), options),
    "prostate": lambda options: beside_plain_script("prostate", prostate(2.05, 9, 5), options),
    "large": lambda options: beside_plain_script(
        "large", replace(prostate(3, 2.63, 9), tolerance=0.01), options
    ),
    "quadratic": beside_clarabel,
    "infeasible": infeasible,
    "beams": beam_study,
    "voxels": lambda _: more_voxels(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tg119", type=Path, default=SHARED / "data/tg119", help="a CORT folder")
    parser.add_argument("--beam-study", type=Path, default=SHARED / "studies/tg119-beams.yaml")
    parser.add_argument("--samples", type=int, default=4, help="solves by each baseline")
    parser.add_argument("--patience", type=float, default=300, help="seconds for one of those")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    if set(options.only) - {"prostate", "large", "voxels"}:
        options.case = CaseStore().add(options.tg119)
    with threadpool_limits(1):
        for part in options.only:
            PARTS[part](options)


if __name__ == "__main__":
    main()
