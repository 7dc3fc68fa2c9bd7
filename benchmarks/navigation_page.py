"""A study's page in headless Chromium, for a small front and for large ones, on a real server.

python -m benchmarks.navigation_page [--steps N]
"""

import argparse
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.navigation import walk
from benchmarks.navigation_front import sphere
from paretoq import Client
from paretoq.cli.options import server_database
from paretoq.core.result import Quality, Stats
from paretoq.core.subproblem import Outcome, Solution, Subproblem, WeightedSum
from paretoq.db.lease import Batch, Checkpoint, Lease
from paretoq.db.store import Store
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support.browser import chromium, open_page
from tests.support.servers import TOKEN, Service

SIZES = [(2, 20), (10, 500), (2, 10_000), (3, 10_000), (10, 10_000)]
"""Objectives and points. The first is the baseline."""
COLUMNS = ["Objectives", "Points", "Loading", "/navigate", "Sliders", "Plot", "Page CPU", "Ratio"]
"""Times are in milliseconds."""

# Resolves with the milliseconds until another slider shows its new value, and the plot its cursor.
_STEP = """async (place) => {
  const [moved, other] = document.querySelectorAll(".slider");
  const plot = document.querySelector(".first .plot");
  const reads = [() => other.querySelector(".value").value, () => String(plot.data.at(-1).y)];
  const before = reads.map((read) => read());
  const started = performance.now();
  const thumb = Object.assign(moved.querySelector("[type=range]"), { value: place });
  thumb.dispatchEvent(new Event("input"));
  const times = [];
  for (const [i, read] of reads.entries()) {
    while (read() === before[i]) await new Promise((resolve) => setTimeout(resolve, 1));
    times.push(performance.now() - started);
  }
  return times;
}"""


def store_front(store: Store, count: int, size: int) -> str:
    problem = {
        "variables": [{"name": "x", "size": count}],
        "objectives": [{"name": f"f{i}", "minimize": f"x[{i}]"} for i in range(count)],
        "constraints": ["sum((x - 1)^2) <= 1"],
    }
    study = store.create(load_study({"problem": problem}, CaseStore()))
    batch = Batch(ending=("converged", "Made up."))
    for key, f in enumerate(sorted(sphere(count, size), key=tuple), 1):
        batch.subproblems.append(subproblem := Subproblem(WeightedSum(1 - f), id=key))
        batch.outcomes.append((key, subproblem, Outcome("solved", f, solution=Solution({"x": f}))))
    snapshot = {"points": [(key, {}) for key in range(1, size + 1)], "convex": True}
    batch.checkpoint = Checkpoint("", size, None, snapshot)
    lease = Lease.take(store, study)
    assert lease is not None
    lease.commit(batch, Stats(solves=size), Quality())
    lease.release()
    return study


def measure(page: Any, url: str, study: str, steps: int) -> list[float]:
    started = time.perf_counter()
    page.goto(f"{url}/studies/{study}")
    page.wait_for_selector(".solution table")
    loading = 1000 * (time.perf_counter() - started)
    with Client(url, TOKEN) as client:

        def choose(wish: Any) -> Any:
            return client.navigate(study, **dict(wish), evaluate=False)

        answers = [
            milliseconds for milliseconds, _ in walk(choose, steps, False, time.perf_counter)
        ]
    times, browser = [], page.context.new_cdp_session(page)
    browser.send("Performance.enable", {"timeDomain": "threadTicks"})
    for step in range(steps):
        times.append(page.evaluate(_STEP, 300 + 250 * (step % 2) + step))
        page.wait_for_timeout(300)  # as between two presses of a key
    metrics = {m["name"]: m["value"] for m in browser.send("Performance.getMetrics")["metrics"]}
    browser.detach()
    processor = 1000 * metrics["TaskDuration"] / steps
    return [loading, np.median(answers), *np.median(times, axis=0), processor]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20)
    steps = parser.parse_args().steps
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        (data := Path(folder, "data")).mkdir()
        with closing(Store(server_database(None, data))) as store:
            studies = [store_front(store, *size) for size in SIZES]
        service = Service(folder, "--role", "api").start()
        try:
            page, errors = open_page(browser)
            page.goto(f"{service.url}/login#token={TOKEN}")
            page.wait_for_url(f"{service.url}/")
            measure(page, service.url, studies[0], steps)  # starts the server's helper processes
            print(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}")
            baseline = None
            for (count, size), study in zip(SIZES, studies, strict=True):
                times = measure(page, service.url, study, steps)
                baseline = baseline or times[-1]
                cells = " | ".join(f"{each:,.0f}" for each in times)
                print(f"| {count} | {size:,} | {cells} | {times[-1] / baseline:.1f} |", flush=True)
            assert not errors, errors
        finally:
            service.stop()


if __name__ == "__main__":
    main()
