"""The hyperbox method beside the tables and the naive bookkeeping of Dächert and Teichert.

python -m benchmarks.hyperbox [--quick] [--cut-off RATIO] [--only counts|naive|growth|workers]
"""

import time
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.hyperbox_naive import NaiveArrays, NaiveLists
from benchmarks.measures import cover_error
from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import Run, abstract_plan, simulate
from paretoq.coordinator.engine.engine import Engine
from paretoq.coordinator.methods.hyperbox.points_and_supports import Update
from paretoq.coordinator.methods.hyperbox.region import LowerRegion
from paretoq.core import codec

PAPER = {
    (3, 0.1): (82, 132), (3, 0.05): (316, 498), (3, 0.02): (1786, 2959),
    (4, 0.2): (87, 157), (4, 0.15): (181, 363), (4, 0.1): (638, 1197),
    (5, 0.3): (51, 101), (5, 0.2): (271, 552), (5, 0.15): (816, 1747),
    (6, 0.35): (41, 74), (6, 0.3): (96, 167), (6, 0.25): (260, 517),
    (7, 0.35): (45, 116), (7, 0.325): (84, 209), (7, 0.3): (159, 369),
    (8, 0.35): (56, 96), (8, 0.325): (152, 274),
    (9, 0.325): (157, 215),
}  # fmt: skip
"""Tables 1–3: by objectives and ε, the points on the sphere and on the ellipsoid."""

NAIVE_REACH = {
    "sphere": {3: 0.02, 4: 0.1, 5: 0.2, 6: 0.3, 7: 0.325, 8: 0.35},
    "ellipsoid": {3: 0.02, 4: 0.1, 5: 0.3, 6: 0.3},
}
"""By objectives, the least ε at which the paper's naive variant ended within 500 seconds."""

TARGET = 20
"""How many times faster than the naive bookkeeping ours should be."""


@dataclass(frozen=True)
class Case:
    shape: str
    count: int
    tolerance: float
    paper: int

    @property
    def problem(self) -> Ellipsoid:
        axes = np.ones(self.count)
        axes[0] = 1 if self.shape == "sphere" else self.count
        return Ellipsoid(axes)

    def run(self, cuts: bool) -> Run:
        """Without the claim of convexity there are no cuts, which is the paper's algorithm."""
        options = {"tolerance": self.tolerance, "scale": [1] * self.count, "stop": "box_size"}
        box = {"lower": (-self.problem.axes).tolist(), "upper": [0] * self.count}
        plan = abstract_plan(self.count, "hyperbox", cuts, box=box, **options)
        return simulate(plan, self.problem)


CASES = [
    Case(shape, count, tolerance, points[side])
    for side, shape in enumerate(["sphere", "ellipsoid"])
    for (count, tolerance), points in PAPER.items()
]


def counts(cases: list[Case]) -> None:
    each = ["Bound", "Error", "CPU s"]
    table("Shape", "Objectives", "ε", "Paper", "Points", *each, "Without cuts", *each)
    for case in cases:
        cells, front = [], case.problem.sample(2000)
        for cuts in (True, False):
            run = case.run(cuts)
            points = run.front()
            cells += [
                f"{len(points)} ({len(points) / case.paper - 1:+.0%})",
                f"{run.engine.error_bound():.3f}",
                f"{cover_error(points, front):.3f}",
                f"{run.bookkeeping:.2f}",
            ]
        row(case.shape, case.count, case.tolerance, case.paper, *cells)


def naive(cases: list[Case], cut_off: float) -> None:
    """All take the same points in the same order, and name the largest box after each."""
    table("Shape", "Objectives", "ε", "Ours, CPU s", "Arrays ÷ ours", "Lists ÷ ours")
    for case in cases:
        if case.tolerance < NAIVE_REACH[case.shape].get(case.count, np.inf):
            continue
        method = case.run(cuts=False).engine.method
        known, scope = method.checkpoint(), method.region().scope
        points, supports = known["evidence.points"][:, case.count :], known["evidence.supports"]
        region, sizes, started = LowerRegion(scope), [], time.process_time()
        for point, support in zip(points.T, supports.T, strict=True):
            region.add(Update(point[:, None], support[:, None], np.empty((case.count + 1, 0))))
            if (index := region.largest()) is not None:
                box = region.box(index)
                sizes.append((box.upper - box.lower).min())
        ours, ratios = time.process_time() - started, []
        for kind in (NaiveArrays, NaiveLists):
            baseline, started, ended = kind(scope.lower, scope.start), time.process_time(), True
            for point, support, size in zip(points.T, supports.T, sizes, strict=False):
                baseline.add(point, support)
                assert np.isclose(baseline.largest(), size), "the largest boxes differ"
                if time.process_time() - started > cut_off * ours:
                    ended = False
                    break
            ratio = (time.process_time() - started) / ours
            ratios.append(f"{'' if ended else '> '}{ratio:.1f}")
            if ratio >= TARGET and kind is NaiveArrays:
                ratios.append("")
                break
        row(case.shape, case.count, case.tolerance, f"{ours:.2f}", *ratios)


def growth(sizes: tuple[int, int]) -> None:
    """The whole engine on the 3-objective sphere, at a tolerance that drops no bound."""
    table(
        "Cuts", "Points", "ms per point", "State, MB", "Bytes per point", "Checkpoint, ms",
        "Replay, ms per point",
    )  # fmt: skip
    for cuts in (True, False):
        for size in sizes:
            plan, marks = abstract_plan(3, "hyperbox", cuts, tolerance=1e-4), []
            run = simulate(
                plan,
                Ellipsoid(np.ones(3)),
                max_outcomes=size,
                watch=lambda run, marks=marks: marks.append(run.bookkeeping),
            )
            latest = np.diff(marks[-size // 10 :]).mean()
            started = time.process_time()
            state = len(codec.pack(run.engine.checkpoint()))
            run.engine.snapshot()
            saving = time.process_time() - started
            heir, started = Engine(plan), time.process_time()
            for subproblem, outcome in run.journal:
                heir.absorb(subproblem, outcome)
            assert np.isclose(heir.error_bound(), run.engine.error_bound())
            replay = (time.process_time() - started) / size
            row(
                "yes" if cuts else "no", size, f"{1e3 * latest:.2f}", f"{state / 2**20:.2f}",
                state // size, f"{1e3 * saving:.0f}", f"{1e3 * replay:.2f}",
            )  # fmt: skip


def workers(tolerance: float, seeds: int) -> None:
    """The 5-objective sphere, to the true bound."""
    sphere = Ellipsoid(np.ones(5))
    table("Cuts", "Workers", "Seed", "Solves", "Over serial", "Speed-up", "CPU ms per solve")
    for cuts in (True, False):
        plan = abstract_plan(5, "hyperbox", cuts, tolerance=tolerance)
        serial = simulate(plan, sphere, spread=0.0)
        runs = [(32, seed, simulate(plan, sphere, 32, seed=seed)) for seed in range(seeds)]
        for slots, seed, run in [(1, "", serial), *runs]:
            row(
                "yes" if cuts else "no", slots, seed, run.solves,
                f"{run.solves / serial.solves - 1:+.0%}", f"{serial.clock / run.clock:.1f}",
                f"{1e3 * run.bookkeeping / run.solves:.1f}",
            )  # fmt: skip


def main() -> None:
    parser = choose_parts(__doc__, "counts", "naive", "growth", "workers")
    parser.add_argument("--cut-off", type=float, default=25, help="stop a naive run at this ratio")
    arguments = parser.parse_args()
    quick = arguments.quick
    cases = [case for case in CASES if not quick or case.paper < 100]
    parts = {
        "counts": lambda: counts(cases),
        "naive": lambda: naive(cases, arguments.cut_off),
        "growth": lambda: growth((200, 2000) if quick else (2000, 20_000)),
        "workers": lambda: workers(0.25 if quick else 0.15, seeds=1 if quick else 5),
    }
    run_parts(parts, arguments.only)


if __name__ == "__main__":
    main()
