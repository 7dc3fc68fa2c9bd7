"""The CPU time of well-scaled studies, as a ratio to that of another checkout.

git worktree add ../before COMMIT
python -m benchmarks.against ../before [--repeats 5]

Both run that checkout's examples at once, on one core, so that they meet the same disturbances.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks import harness

EXAMPLES = ("sphere", "ellipsoid", "equidistant", "can", "generators", "comet", "tanaka")
EXAMPLES += ("nonconvex", "cantilever")

_RUN = """
import json, sys, time, paretoq
for line in sys.stdin:
    started = time.process_time()
    result = paretoq.solve(line.strip(), workers=0)
    print(json.dumps([time.process_time() - started, result.stats.solves]), flush=True)
"""


def _start(checkout: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", _RUN]
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, cwd=checkout, env=environment, text=True
    )


def _run(processes: list[subprocess.Popen[str]], study: Path) -> list[list[float]]:
    for process in processes:
        print(study, file=process.stdin, flush=True)
    return [json.loads(process.stdout.readline()) for process in processes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", default=EXAMPLES, help="examples, or study files")
    arguments = parser.parse_args()
    baseline = arguments.baseline.resolve()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    harness.table("Example", "Solves before", "Now", "CPU seconds before", "Now", "Ratio")
    with _start(baseline) as old, _start(Path(__file__).resolve().parents[1]) as new:
        for name in arguments.only:
            study = baseline / "examples" / f"{name}.yaml"
            study = study if study.exists() else Path(name).resolve()
            runs = [_run([old, new], study) for _ in range(arguments.repeats)]
            before, now = map(min, zip(*runs, strict=True))
            times = f"{before[0]:.2f}", f"{now[0]:.2f}", f"{now[0] / before[0]:.2f}"
            harness.row(study.stem, before[1], now[1], *times)


if __name__ == "__main__":
    main()
