"""How long a status read takes while a real server is kept busy.

python -m benchmarks.status_reads [--studies N] [--reads N]
"""

import argparse
import json
import os
import re
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from paretoq import Client

PAUSE_SECONDS = 0.02
CROWD = 4
"""The clients that send one kind of heavy request without pause."""


def parabolas(size: int = 1, **sections: Any) -> dict[str, Any]:
    objectives = [{"name": f"f{n}", "minimize": f"sum((x - {n})^2)"} for n in range(2)]
    problem = {"variables": [{"name": "x", "size": size}], "objectives": objectives}
    return {"problem": problem, **sections}


@contextmanager
def server(token: str) -> Iterator[str]:
    """The URL of a `paretoq serve` with SQLite and one solver process."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        flags = ["--data", folder, "--port", "0", "--workers", "1"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PARETOQ_")}
        with subprocess.Popen(
            [sys.executable, "-m", "paretoq", "serve", *flags],
            env=environment | {"PARETOQ_TOKEN": token},
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process:
            try:
                assert process.stdout is not None
                yield re.findall(r"http://[\d.:]+", process.stdout.readline())[0]
            finally:
                process.terminate()


@contextmanager
def crowd(request: Callable[[], object]) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.is_set():
            request()

    threads = [threading.Thread(target=repeat) for _ in range(CROWD)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        for thread in threads:
            thread.join()


def latencies(client: Client, study: str, reads: int) -> np.ndarray:
    """The median and the 95th percentile, in milliseconds."""
    seconds = []
    for _ in range(reads):
        started = time.perf_counter()
        client.status(study)
        seconds.append(time.perf_counter() - started)
        time.sleep(PAUSE_SECONDS)
    return 1000 * np.percentile(seconds, [50, 95])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=50)
    parser.add_argument("--reads", type=int, default=300)
    options = parser.parse_args()
    token, rows = secrets.token_hex(16), {}
    with (
        server(token) as url,
        Client(url, token) as client,
        httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}) as raw,
    ):
        large = client.submit(parabolas(2000, method={"name": "adaptive", "spacing": 0.01})).id
        megabytes = len(client.wait(large).to_json()) / 1e6
        rows["nothing"] = latencies(client, large, options.reads)

        with crowd(lambda: raw.get(f"/api/v1/studies/{large}/result", timeout=None)):
            name = f"{CROWD} clients that fetch a result of {megabytes:.0f} MB"
            rows[name] = latencies(client, large, options.reads)

        slow = parabolas(2)
        slow["problem"]["constraints"] = [f"x[0] + {n} * x[1] <= y" for n in range(5000)]
        body = json.dumps(slow)
        with crowd(lambda: raw.post("/api/v1/studies", content=body, timeout=None)):
            name = f"{CROWD} clients that send 5,000 constraints to check"
            rows[name] = latencies(client, large, options.reads)

        endless = parabolas(method={"name": "adaptive", "spacing": 0.0005})
        studies = [client.submit(endless).id for _ in range(options.studies)]
        while len(list(client.studies("running"))) < len(studies):
            time.sleep(PAUSE_SECONDS)
        rows[f"{len(studies)} running studies"] = latencies(client, studies[0], options.reads)

    print("| The server is busy with | Median (ms) | 95th percentile (ms) | Ratio to idle |")
    print("|---|---|---|---|")
    for name, (median, tail) in rows.items():
        print(f"| {name} | {median:.1f} | {tail:.1f} | {tail / rows['nothing'][1]:.1f} |")


if __name__ == "__main__":
    main()
