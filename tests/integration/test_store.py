"""One contract for SQLite and PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from benchmarks.simulation import abstract_plan
from paretoq.core.errors import InputError
from paretoq.core.result import Quality, Stats
from paretoq.core.subproblem import Outcome, Solution, Subproblem, WeightedSum
from paretoq.db import migrations, tables
from paretoq.db.lease import Batch, Lease, LeaseLost
from paretoq.db.store import Store, UnknownStudy

PLAN = abstract_plan(2, "sandwich")


@pytest.fixture
def store(database_url):
    store = Store(database_url)
    yield store
    store.close()


def batch(position, key, **fields):
    subproblem = Subproblem(WeightedSum(np.ones(2), np.array([np.inf, 1])), id=key)
    outcome = Outcome("solved", np.array([-0.0, 1e-300]), **fields)
    return Batch(subproblems=[subproblem], outcomes=[(position, subproblem, outcome)])


def commit(lease, batch):
    return lease.commit(batch, Stats(), Quality())


def test_migrations_give_the_tables_of_the_code(database_url):
    with sa.create_engine(database_url, poolclass=sa.NullPool).begin() as connection:
        migrations.upgrade(connection)
        assert migrations.is_current(connection)
        options = {"version_table": migrations.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, tables.metadata) == []


def test_alembic_takes_a_new_database_as_current(store):
    with store.database.write() as connection:
        migrations.upgrade(connection)
        assert migrations.is_current(connection)


def test_a_newer_database_is_refused(store, database_url):
    with store.database.write() as connection:
        connection.execute(sa.text(f"UPDATE {migrations.VERSION_TABLE} SET version_num = 'r9999'"))
    with pytest.raises(InputError, match="newer paretoq"):
        Store(database_url)


def test_outcomes_come_back_exactly(store):
    study = store.create(PLAN)
    solution = Solution({"x": np.array(0.1)}, {"lower": np.array([np.nan])})
    commit(Lease.take(store, study), batch(1, 7, solution=solution, gap=np.inf, message="a\0b"))
    (entry,) = store.journal(study)
    assert entry.body.f.tobytes() == np.array([-0.0, 1e-300]).tobytes()
    assert (entry.body.gap, entry.body.message, entry.body.solution) == (np.inf, "a\0b", None)
    assert entry.subproblem.scalarization.upper[0] == np.inf
    assert store.solution(study, 7).x["x"] == 0.1
    assert store.plan(study) == PLAN


def test_the_database_refuses_a_second_outcome_for_a_subproblem(store):
    study = store.create(PLAN)
    lease = Lease.take(store, study)
    commit(lease, batch(1, 7))
    with pytest.raises(sa.exc.IntegrityError):
        commit(lease, Batch(outcomes=batch(2, 7).outcomes))
    assert len(list(store.journal(study))) == 1


def test_a_commit_whose_answer_was_lost_can_be_repeated(store):
    study = store.create(PLAN)
    lease = Lease.take(store, study)
    commit(lease, batch(1, 1))
    lease._turn -= 1
    commit(lease, batch(1, 1))
    commit(lease, batch(2, 2))
    assert [entry.position for entry in store.journal(study)] == [1, 2]


def test_a_lease_excludes_others_until_it_expires_and_then_fences_its_holder(store):
    study = store.create(PLAN)
    assert store.claimable() == [study]
    first = Lease.take(store, study)
    assert (Lease.take(store, study), store.claimable()) == (None, [])
    first.seconds = -1
    first.renew()
    assert store.claimable() == [study]
    second = Lease.take(store, study)
    with pytest.raises(LeaseLost):
        commit(first, batch(1, 1))
    first.release()
    assert store.claimable() == []
    commit(second, batch(1, 2))
    assert [entry.subproblem.id for entry in store.journal(study)] == [2]


def test_a_verdict_yields_to_a_cancellation_and_to_a_request(store):
    cancelled, refined = store.create(PLAN), store.create(PLAN)
    assert store.set_status(cancelled, "cancelled", allowed=["queued"])
    store.add_request(refined, {"refine": [1]})
    for study, status in [(cancelled, "cancelled"), (refined, "running")]:
        assert commit(Lease.take(store, study), Batch(ending=("converged", "Done."))) == status


def test_an_unknown_study_is_named(store):
    with pytest.raises(UnknownStudy, match="nothing"):
        store.summary("nothing")


@pytest.mark.parametrize("url", ["nonsense", "mysql://localhost/x", "sqlite://"])
def test_an_unusable_url_is_bad_input(url):
    with pytest.raises(InputError, match="sqlite:///FILE"):
        Store(url)


def test_a_file_that_is_no_database_is_bad_input(tmp_path):
    (tmp_path / "x.db").write_text("not a database " * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(f"sqlite:///{tmp_path}/x.db")


def test_threads_can_open_new_databases_at_once(tmp_path):
    def studies_in_a_new_one(number):
        store = Store(f"sqlite:///{tmp_path / str(number)}")
        studies = store.claimable()
        store.close()
        return studies

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(studies_in_a_new_one, range(6))) == [[]] * 6
