"""How much studies with heavy bookkeeping slow a light one under the same coordinator.

python -m benchmarks.service_neighbours [--seconds N]
"""

import argparse
import time

import numpy as np

from benchmarks.service_rig import Rig, ball, rig
from paretoq import Client
from tests.support.servers import wait_for

SLOTS = 6
SOLVE_SECONDS = (0.2, 0.2)
HEAVY = [ball((0, 0), 9, "sandwich"), ball((0, 0), 7, "hyperbox")]
WARM_UP_SECONDS = 8
"""Of bookkeeping, after which a study counts as heavy."""


def turnaround(cluster: Rig, study: str, seconds: float) -> str:
    """From the end of each of a study's solves to the start of its next."""
    start = time.time()
    time.sleep(seconds)
    begins, ends = np.sort(cluster.sleeps(study), axis=0).T
    ends = ends[(ends > start) & (ends < begins[-1])]
    waits = 1000 * (begins[np.searchsorted(begins, ends)] - ends)
    used = cluster.slots_used(start, start + seconds, study)
    return (
        f"{used:4.2f} slots, next solve after {np.median(waits):.0f} ms (at most {waits.max():.0f})"
    )


def beside(cluster: Rig, client: Client, light: str, studies: list[dict], seconds: float) -> None:
    ids = [client.submit(study).id for study in studies]
    time.sleep(WARM_UP_SECONDS)
    before = [client.status(study).stats for study in ids]
    print(f"  {turnaround(cluster, light, seconds)}")
    for study, then in zip(ids, before, strict=True):
        now = client.cancel(study).stats
        books = now.coordinator_seconds - then.coordinator_seconds
        share = books / max(now.wall_seconds - then.wall_seconds, books)
        print(f"  a neighbour spent {share:.0%} of its time on bookkeeping", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15, help="of each measurement")
    seconds = parser.parse_args().seconds
    with rig() as cluster:
        client = cluster.serve()
        cluster.add_worker(SLOTS)
        light = client.submit(ball(SOLVE_SECONDS)).id
        wait_for(lambda: len(cluster.sleeps()) > 10 * SLOTS)
        print(f"A study with solves of 0.2 s, on {SLOTS} slots, beside two like it:")
        beside(cluster, client, light, [ball(SOLVE_SECONDS)] * 2, seconds)
        print("Beside sandwich with 9 objectives and hyperbox with 7, whose solves take no time:")
        beside(cluster, client, light, HEAVY, seconds)


if __name__ == "__main__":
    main()
