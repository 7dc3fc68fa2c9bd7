"""How two users share the slots, when one has 1 study and the other 8 of the highest priority.

python -m benchmarks.service_shares [--seconds N] [--slots N ...]
"""

import argparse
import time
from contextlib import closing

from benchmarks.service_rig import ball, rig
from paretoq import Client
from paretoq.db.store import Store
from paretoq.db.tokens import Tokens
from tests.support.servers import Service, wait_for

QUICK, SLOW = (0.2, 0.6), (0.6, 1.8)
MIXES = {"alike": (QUICK, QUICK), "1 slow": (SLOW, QUICK), "8 slow": (QUICK, SLOW)}


def measure(slots: int, seconds: float) -> None:
    with rig() as cluster, closing(Store(cluster.db)) as store:
        variables = {"PARETOQ_DB": cluster.db, "PARETOQ_BROKER": cluster.broker.url}
        url = cluster.start(Service(cluster.folder, **variables)).url
        cluster.add_worker(slots)
        ada, bo = (Client(url, Tokens(store.database).create(user)[1]) for user in ("ada", "bo"))
        for mix, (of_one, of_eight) in MIXES.items():
            eight = [bo.submit(ball(of_eight), priority=10).id for _ in range(8)]
            one = ada.submit(ball(of_one)).id
            wait_for(lambda one=one: len(cluster.sleeps(one)) > slots + 3, "its anchors", 300)
            time.sleep(seconds / 4)
            start = time.time()
            time.sleep(seconds)
            own, all_ = (cluster.slots_used(start, start + seconds, each) for each in (one, None))
            print(f"| {slots} | {mix} | {own / all_:.1%} | {all_ / slots:.1%} |", flush=True)
            for client, study in [(ada, one), *((bo, each) for each in eight)]:
                client.cancel(study)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each measurement")
    parser.add_argument("--slots", type=int, nargs="+", default=[2, 8, 16])
    options = parser.parse_args()
    print("| Slots | Solves | Share of the user with 1 study | Slots busy |\n|--:|---|--:|--:|")
    for slots in options.slots:
        measure(slots, options.seconds)


if __name__ == "__main__":
    main()
