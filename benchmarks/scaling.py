"""Each method's speed-up against the number of workers, by simulation of the real engine.

python -m benchmarks.scaling [--quick] [--plot docs/images/scaling.png]

Solves take a log-normal time with a mean of --solve-seconds. The coordinator works in turns, as the
loop does: it takes all outcomes that have arrived, and refills the free slots. The processor time
that the engine really needs for that passes on the simulated clock, with --overhead-ms per solve.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.categories_problem import Instance
from benchmarks.configurations_families import Family
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import MIXTURE_TIME, Oracle, abstract_plan
from paretoq.coordinator.engine.merging import new_engine
from paretoq.core.processes import usable_cores
from paretoq.core.subproblem import Mixture
from paretoq.study.schema import Plan

METHODS = ("sandwich", "hyperbox", "adaptive", "categories", "configurations")
WORKERS = (1, 16, 64, 256, 1024)
SPREAD = 0.5
FULL = 0.8
"""A coordinator that works for this share of the time is the limit."""


def study(method: str, quick: bool) -> tuple[Plan, Oracle]:
    """A study of hundreds or thousands of solves, and its closed form."""
    ball, coarse = Ellipsoid(np.ones(3)), 10 if quick else 1
    match method:
        case "sandwich":
            return abstract_plan(3, method, tolerance=1.2e-3 * coarse), ball
        case "hyperbox":
            return abstract_plan(3, method, tolerance=0.012 * coarse**0.5), ball
        case "adaptive":
            return abstract_plan(3, method, spacing=0.025 * coarse**0.5), ball
        case "categories":
            instance = Instance.random(5 if quick else 7, 5, seed=0)
            return instance.plan("box"), instance
    family = Family.random(500 // coarse)
    return family.plan(points=200), family


@dataclass
class Timing:
    solves: int = 0
    seconds: float = 0.0
    coordinator_seconds: float = 0.0

    @property
    def load(self) -> float:
        return self.coordinator_seconds / self.seconds


def time_run(method: str, workers: int, options: argparse.Namespace) -> Timing:
    plan, oracle = study(method, options.quick)
    engine, timing, random = new_engine(plan), Timing(), np.random.default_rng(0)
    ends: dict[int, float] = {}
    while True:
        done = [engine.in_flight[key] for key, end in ends.items() if end <= timing.seconds]
        outcomes = [oracle(subproblem) for subproblem in done]
        started = time.process_time()
        for subproblem, outcome in zip(done, outcomes, strict=True):
            engine.absorb(subproblem, outcome)
        engine.pointless()
        verdict = engine.verdict()
        fresh = [] if verdict else engine.propose(workers - len(engine.in_flight))
        engine.error_bound()
        turn = time.process_time() - started + len(fresh) * options.overhead_ms / 1000
        timing.coordinator_seconds += turn
        timing.seconds += turn
        if verdict:
            assert verdict.status == "converged", verdict
            return timing
        for subproblem in fresh:
            is_solve = not isinstance(subproblem.scalarization, Mixture)
            mean = options.solve_seconds * (1 if is_solve else MIXTURE_TIME)
            ends[subproblem.id] = timing.seconds + mean * random.lognormal(-(SPREAD**2) / 2, SPREAD)
            timing.solves += is_solve
        ends = {key: ends[key] for key in engine.in_flight}
        timing.seconds = max(timing.seconds, min(ends.values()))


def speed_ups(timings: list[Timing]) -> list[float]:
    return [timings[0].seconds / each.seconds for each in timings]


def limit(timings: list[Timing]) -> float | None:
    """The number of workers at which the coordinator is full, if it ever is."""
    loads = np.maximum.accumulate([each.load for each in timings])
    if loads[-1] < FULL:
        return None
    return float(np.exp(np.interp(np.log(FULL), np.log(loads), np.log(WORKERS))))


def plot(timings: dict[str, list[Timing]], solve_seconds: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    gains, loads = figure.subplots(1, 2)
    gains.loglog(WORKERS, WORKERS, color="0.75", linewidth=1, label="ideal", base=2)
    loads.semilogx(WORKERS, [100 * FULL] * len(WORKERS), color="0.75", linestyle=":", base=2)
    for method, runs in timings.items():
        style = {"marker": "o", "markersize": 3}
        label = f"{method}, {runs[0].solves:,} solves"
        (line,) = gains.plot(WORKERS, speed_ups(runs), label=label, **style)
        loads.plot(WORKERS, [100 * run.load for run in runs], color=line.get_color(), **style)
        if (workers := limit(runs)) is not None:
            gain = np.exp(np.interp(np.log(workers), np.log(WORKERS), np.log(speed_ups(runs))))
            gains.plot(workers, gain, "X", color=line.get_color(), markersize=9)
    gains.plot([], [], "X", color="0.3", label=f"the coordinator is {FULL:.0%} busy")
    ticks = [4**power for power in range(6)]
    for axes in (gains, loads):
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xlabel("workers")
        axes.spines[["top", "right"]].set_visible(False)
    gains.set_yticks(ticks, map(str, ticks))
    gains.set_title(f"Speed-up over one worker, with solves of {solve_seconds:g} s")
    gains.legend(frameon=False, fontsize="small")
    loads.set(title="The coordinator's busy time, in %", ylim=(0, 102))
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the solves")
    parser.add_argument("--plot", type=Path, help="where to write the picture")
    parser.add_argument("--solve-seconds", type=float, default=1.0)
    parser.add_argument("--overhead-ms", type=float, default=1.0, help="to store and send a solve")
    options = parser.parse_args()
    columns = [f"{count} workers" for count in WORKERS[1:]]
    columns += [f"solves with 1 and {WORKERS[-1]}", f"coordinator {FULL:.0%} busy at"]
    print(f"| Speed-up | {' | '.join(columns)} |\n|---{'|--:' * len(columns)}|")
    timings = {}
    with ProcessPoolExecutor(usable_cores()) as pool:
        runs = {m: [pool.submit(time_run, m, count, options) for count in WORKERS] for m in METHODS}
        for method in METHODS:
            each = timings[method] = [run.result() for run in runs[method]]
            cells = [f"{gain:.0f}" for gain in speed_ups(each)[1:]]
            cells.append(f"{each[0].solves}, {each[-1].solves}")
            workers = limit(each)
            cells.append(f"{workers:.0f}" if workers else f"never ({each[-1].load:.0%})")
            print(f"| {method} | {' | '.join(cells)} |", flush=True)
    if options.plot:
        plot(timings, options.solve_seconds, options.plot)


if __name__ == "__main__":
    main()
