"""A coordinator that freezes within its transactions must not hold up a takeover."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg

from benchmarks.simulation import abstract_plan
from paretoq.db.lease import Lease, evict_frozen_clients
from paretoq.db.store import Store
from tests.support.servers import wait_for

LOCK = "UPDATE studies SET message = 'frozen'"
SILENCE = 1.0


def test_sessions_that_froze_in_a_queue_do_not_each_get_their_own_time(postgres_url):
    with (
        closing(Store(postgres_url)) as store,
        ThreadPoolExecutor(2) as threads,
        closing(psycopg.connect(postgres_url)) as first,
        closing(psycopg.connect(postgres_url)) as second,
    ):

        def waiting():
            with store.database.read() as connection:
                return connection.exec_driver_sql(
                    "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' "
                    f"AND query_start < now() - interval '{SILENCE} s'"
                ).scalar()

        study = store.create(abstract_plan(2, "sandwich"))
        first.execute(LOCK)
        assert evict_frozen_clients(store.database, 0.0) == 0, "it is in nobody's way"
        queued = threads.submit(second.execute, LOCK)
        wait_for(lambda: waiting() == 1)
        takeover = threads.submit(Lease.take, store, study)
        wait_for(lambda: waiting() == 2)
        assert evict_frozen_clients(store.database) == 0, "it has not been silent for long"

        assert evict_frozen_clients(store.database, SILENCE) == 1
        queued.result()
        wait_for(lambda: waiting() == 1)
        assert evict_frozen_clients(store.database, SILENCE) == 1
        assert takeover.result() is not None
        assert store.summary(study).message == ""
