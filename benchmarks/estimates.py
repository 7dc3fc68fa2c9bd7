"""The estimate of the time left, over the time that was left, for the examples of over 100 solves.

python -m benchmarks.estimates [--only NAME ...] [--workers N]

With --workers 0, the default, time is the processor's, so a busy machine changes nothing.
"""

import argparse
import time
from pathlib import Path
from types import SimpleNamespace

from paretoq.api import run_plan
from paretoq.coordinator.runtime import clock, loop
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study

EXAMPLES = Path(__file__).parent.parent / "examples"
NAMES = "beam-search comet cosine-exponential generators nonconvex patched sphere tanaka"
SHARES = (0.25, 0.5, 0.75)


def ratios(study: object, workers: int = 0) -> tuple[str, int, list[float | None]]:
    """The method, its solves, and the ratio at each of SHARES of the study's time."""
    cases, seen = CaseStore(), []

    def watch(progress: loop.Progress) -> None:
        seen.append((progress.stats.wall_seconds, progress.stats.seconds_left))

    usual = clock.time
    if not workers:
        clock.time = loop.time = SimpleNamespace(  # type: ignore[assignment]
            monotonic=time.thread_time, perf_counter=time.thread_time
        )
    try:
        result = run_plan(load_study(study, cases), cases, workers, None, None, None, watch)
    finally:
        clock.time = loop.time = usual
    end = seen[-1][0]
    nearest = [min(seen, key=lambda each: abs(each[0] - share * end)) for share in SHARES]
    found = [None if left is None else left / (end - at) for at, left in nearest]
    return result.method, result.stats.solves, found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=NAMES.split(), metavar="NAME")
    parser.add_argument("--workers", type=int, default=0)
    options = parser.parse_args()
    print("| Example | Method | Solves | At ¼ | At ½ | At ¾ |\n|---|---|--:|--:|--:|--:|")
    for name in options.only:
        method, solves, found = ratios(EXAMPLES / f"{name}.yaml", options.workers)
        cells = " | ".join("none" if each is None else f"{each:.2f}" for each in found)
        print(f"| `{name}` | {method} | {solves} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
