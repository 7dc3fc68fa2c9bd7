"""How busy 32 Celery slots are with solves of 1 to 3 s, under one study and under fifty.

python -m benchmarks.service_slots [--seconds N]
"""

import argparse
import time

import numpy as np

from benchmarks.service_rig import Rig, ball, rig
from paretoq import Client
from tests.support.servers import wait_for

WORKERS, SLOTS = 4, 32
SOLVE_SECONDS = (1.0, 3.0)
STUDIES = 50
URGENT = 5
"""So many of the studies have priority 1."""
READ_PAUSE_SECONDS = 0.02


def one_study(cluster: Rig, client: Client, seconds: float) -> None:
    study = client.submit(ball(SOLVE_SECONDS)).id
    wait_for(lambda: len(cluster.sleeps()) >= 3 * SLOTS, "enough subproblems to exist", 300)
    start = time.time()
    time.sleep(seconds)
    print(f"1 study: slots {cluster.slots_used(start, time.time()) / SLOTS:.1%} busy", flush=True)
    client.cancel(study)


def many_studies(cluster: Rig, client: Client, seconds: float) -> None:
    studies = [client.submit(ball(SOLVE_SECONDS), int(n < URGENT)).id for n in range(STUDIES)]
    wait_for(lambda: all(len(cluster.sleeps(study)) > 3 for study in studies), "their anchors", 300)
    start, reads = time.time(), []
    while time.time() < start + seconds:
        began = time.perf_counter()
        assert client.status(studies[len(reads) % STUDIES]).status == "running"
        reads.append(1000 * (time.perf_counter() - began))
        time.sleep(READ_PAUSE_SECONDS)
    used = np.array([cluster.slots_used(start, start + seconds, study) for study in studies])
    usual = used[URGENT:]
    print(f"{STUDIES} studies: slots {used.sum() / SLOTS:.1%} busy")
    print(f"  slots per study of priority 0: {usual.min():.2f} to {usual.max():.2f}")
    print(f"  priority 1 gets {used[:URGENT].mean() / usual.mean():.2f} times their mean")
    median, high = np.percentile(reads, [50, 95])
    print(f"  {len(reads)} status reads: median {median:.1f} ms, 95th percentile {high:.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=25, help="of each measurement")
    seconds = parser.parse_args().seconds
    with rig() as cluster:
        client = cluster.serve()
        for _ in range(WORKERS):
            cluster.add_worker(SLOTS // WORKERS)
        one_study(cluster, client, seconds)
        many_studies(cluster, client, seconds)


if __name__ == "__main__":
    main()
