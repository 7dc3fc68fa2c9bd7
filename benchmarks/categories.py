"""The categories method: solves per strategy, many workers, and large grids.

python -m benchmarks.categories [--quick] [--only solves|workers|large] [--plot FILE]
"""

import json
import resource
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.categories_problem import STRATEGIES, THRESHOLDS, Instance, verdicts
from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.simulation import Run, simulate
from paretoq.core import codec

OBJECTIVES = (2, 3, 4)
LINES = {
    "box": ("A: box", "#0072b2", "-"),
    "supported": ("B: supported", "#cc79a7", ":"),
    "convex": ("C: convex", "#d55e00", "--"),
    "auto": ("auto", "#009e73", "-"),
}


def exact_run(instance: Instance, strategy: str, workers: int = 1, seed: int = 0) -> Run:
    run = simulate(instance.plan(strategy), instance, workers, seed=seed)
    assert run.engine.snapshot().details["verdicts"] == verdicts(instance.attainable())
    return run


def solves(instances: int, plot: Path | None) -> None:
    """The experiment of the paper's Figure 8."""
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    panels = figure.subplots(len(OBJECTIVES), len(THRESHOLDS), sharey=True)
    table("Objectives", "Categories", "One per cell", "A", "B", "C", "auto", "auto against C")
    for count, panels_in_row in zip(OBJECTIVES, panels, strict=True):
        for categories, panel in zip(THRESHOLDS, panels_in_row, strict=True):
            problems = [Instance.random(count, categories, seed) for seed in range(instances)]
            means, cells, longest = {}, categories**count, 0
            for strategy, (label, colour, style) in LINES.items():
                runs = [exact_run(problem, strategy) for problem in problems]
                means[strategy] = np.mean([run.solves for run in runs])
                curve = mean_progress(runs)
                longest = max(longest, len(curve) - 1)
                panel.plot(curve, style, color=colour, label=f"{label} ({means[strategy]:.1f})")
            panel.plot([0, cells], [0, 1], color="grey", lw=1, label=f"one per cell ({cells})")
            panel.set(xlim=(0, longest), ylim=(0, 1.02), xlabel="solves")
            panel.set_title(f"{count} objectives, {categories} categories")
            panel.legend(title="mean solves", loc="lower right", fontsize="small", framealpha=1)
            saving = means["auto"] / means["convex"] - 1
            row(count, categories, cells, *(f"{m:.1f}" for m in means.values()), f"{saving:+.0%}")
        panels_in_row[0].set_ylabel("mean share of cells decided")
    if plot is not None:
        figure.savefig(plot, dpi=100)


def mean_progress(runs: list[Run]) -> np.ndarray:
    curves = [[0.0, *run.engine.snapshot().details["progress"]] for run in runs]
    length = max(map(len, curves))
    return np.mean([np.pad(curve, (0, length - len(curve)), "edge") for curve in curves], axis=0)


def workers(instances: int) -> None:
    table("Strategy", "Workers", "Solves", "Cancelled or left running", "Speed-up")
    problems = [Instance.random(4, 5, seed) for seed in range(instances)]
    for strategy in ("box", "auto"):
        serial = None
        for count in (1, 4, 8, 16):
            runs = [exact_run(each, strategy, count, seed) for seed, each in enumerate(problems)]
            started = np.mean([run.solves for run in runs])
            ended = np.mean([sum(outcome.solves for _, outcome in run.journal) for run in runs])
            clock = np.mean([run.clock for run in runs])
            serial = serial or clock
            row(
                strategy, count, f"{started:.1f}", f"{started - ended:.1f}", f"{serial / clock:.1f}"
            )


def large(quick: bool) -> None:
    """8 objectives with 5 categories. The ball's front crosses the middle of the grid."""
    table(
        *("Problem", "Strategy", "Workers", "Solves", "Mixtures", "Decided", "Non-dominated"),
        *("Mean ms", "99% ms", "Max ms", "Over one plain pass", "Saving, ms", "Peak MB"),
    )
    paper = Instance.random(8, 5, 0)
    ball = Instance(np.zeros(8), np.ones(8), [[-0.6, -0.45, -0.3, -0.15, -0.02]] * 8)
    cases = [("paper's", paper, "auto", 1, None), ("paper's", paper, "auto", 8, None)]
    cases += [("paper's", paper, strategy, 1, 200) for strategy in STRATEGIES[:-1]]
    cases += [("ball", ball, "auto", 1, 1500)]
    for name, instance, strategy, count, most in cases:
        row(name, strategy, count, *measure(instance, strategy, count, 50 if quick else most))


def measure(instance: Instance, strategy: str, count: int, most: int | None) -> list[object]:
    totals = [0.0]

    def note(run: Run) -> None:
        totals.append(run.bookkeeping)

    run = simulate(instance.plan(strategy), instance, count, max_outcomes=most, watch=note)
    started = time.process_time()
    snapshot = run.engine.snapshot()
    json.dumps(vars(snapshot)), codec.pack(run.engine.checkpoint())
    saving = time.process_time() - started
    letters = np.frombuffer(snapshot.details["verdicts"].lower().encode(), "S1")
    attainable = instance.attainable().ravel()
    assert attainable[np.isin(letters, [b"a", b"d"])].all()
    assert not attainable[letters == b"u"].any()
    times = 1e3 * np.diff(totals)
    return [
        run.solves,
        sum(not outcome.solves for _, outcome in run.journal),
        f"{snapshot.details['progress'][-1]:.1%}",
        len(snapshot.points),
        *(f"{ms:.0f}" for ms in (times.mean(), np.quantile(times, 0.99), times.max())),
        f"{times.mean() / plain_pass(snapshot.details['shape']):.2f}",
        f"{1e3 * saving:.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
    ]


def plain_pass(shape: list[int]) -> float:
    """The baseline, in ms: a Python loop that tests each cell against one other, as for rule II."""
    middle = [count // 2 for count in shape]
    started = time.process_time()
    sum(all(map(int.__ge__, cell, middle)) for cell in np.ndindex(*shape))
    return 1e3 * (time.process_time() - started)


def main() -> None:
    parser = choose_parts(__doc__, "solves", "workers", "large")
    parser.add_argument("--instances", type=int, default=10, help="per size; the paper has 10")
    parser.add_argument("--plot", type=Path, help="where to save the progress curves")
    arguments = parser.parse_args()
    instances = 2 if arguments.quick else arguments.instances
    parts = {
        "solves": lambda: solves(instances, arguments.plot),
        "workers": lambda: workers(instances),
        "large": lambda: large(arguments.quick),
    }
    run_parts(parts, arguments.only)


if __name__ == "__main__":
    main()
