"""Outcomes stored per second with empty solves, against bare Celery's empty tasks.

python -m benchmarks.service_rate [--seconds N] [--slots N]
"""

import argparse
import os
import sys
import time

from celery import Celery

from tests.support import ROOT

RESULTS_AT_ONCE = 200

bare = Celery("bare", fixups=[])


@bare.task(name="nothing")
def nothing() -> None:
    pass


def celery_rates(cluster, slots: int, seconds: float) -> tuple[float, float]:
    """With Celery's defaults: tasks whose results are fetched, and tasks that have none."""
    from tests.support.servers import Server, wait_for

    url = cluster.broker.url
    bare.conf.update(broker_url=url, result_backend=url)
    command = [sys.executable, "-m", "celery", "--app", "benchmarks.service_rate:bare"]
    command += ["--broker", url, "--result-backend", url, "worker", "--concurrency", slots]
    worker = Server(cluster.folder, command, env=os.environ | {"PYTHONPATH": str(ROOT)}).launch()
    try:
        nothing.delay().get(timeout=120)
        start, count = time.perf_counter(), 0
        while time.perf_counter() < start + seconds:
            for result in [nothing.delay() for _ in range(RESULTS_AT_ONCE)]:
                result.get()
            count += RESULTS_AT_ONCE
        answered = count / (time.perf_counter() - start)

        start, count = time.perf_counter(), 0
        while time.perf_counter() < start + seconds:
            nothing.apply_async(ignore_result=True)
            count += 1
        wait_for(lambda: not cluster.broker.client.llen("celery"))
        return answered, count / (time.perf_counter() - start)
    finally:
        worker.stop()


def stored_rate(cluster, client, studies: list[dict], seconds: float) -> float:
    from paretoq.db import tables
    from paretoq.db.store import Store
    from tests.support.servers import wait_for

    store, ids = Store(cluster.db), [client.submit(study).id for study in studies]

    def stored() -> int:
        return sum(store.count(tables.journal, study) for study in ids)

    wait_for(lambda: stored() > 200)
    start, before = time.perf_counter(), stored()
    time.sleep(seconds)
    rate = (stored() - before) / (time.perf_counter() - start)
    for study in ids:
        client.cancel(study)
    store.close()
    return rate


def main() -> None:
    from benchmarks.service_rig import ball, rig  # Celery's worker imports this module too

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of each measurement")
    parser.add_argument("--slots", type=int, default=4)
    options = parser.parse_args()
    with rig() as cluster:
        answered, unanswered = celery_rates(cluster, options.slots, options.seconds)
        print(f"bare Celery: {answered:.0f} tasks/s with results, {unanswered:.0f} without")
        client = cluster.serve()
        cluster.add_worker(options.slots)
        for method, count in (("hyperbox", 1), ("adaptive", 1), ("sandwich", 1), ("hyperbox", 4)):
            studies = [ball((0, 0), method=method)] * count
            rate = stored_rate(cluster, client, studies, options.seconds)
            ratios = f"{rate / answered:.2f} and {rate / unanswered:.2f} of those"
            print(f"{count} × {method}: {rate:.0f} outcomes/s, {ratios}", flush=True)


if __name__ == "__main__":
    main()
