"""What a released version has stored opens whole, and its studies go on."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa

import paretoq
from paretoq.coordinator.runtime.results import read_result
from paretoq.db import migrations
from paretoq.db.store import Store
from paretoq.db.tokens import Tokens
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.verification import verify

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def released(request, tmp_path, monkeypatch):
    folder = tmp_path / "released"
    shutil.unpack_archive(request.param, folder, filter="data")
    monkeypatch.setenv("PARETOQ_CASES", str(folder / "cases"))
    return folder


@pytest.fixture
def old_database(released, database_url):
    """The released rows in each kind of database, still at their own revision."""
    file = f"sqlite:///{released}/paretoq.db"
    if database_url.startswith("sqlite"):
        return file
    source, target = (sa.create_engine(url, poolclass=sa.NullPool) for url in (file, database_url))
    tables = sa.MetaData()
    tables.reflect(source)
    with source.connect() as old, target.begin() as new:
        version = tables.tables[migrations.VERSION_TABLE]
        migrations.upgrade(new, old.scalar(version.select()))
        for table in tables.sorted_tables:
            if table is not version and (rows := old.execute(table.select()).mappings().all()):
                new.execute(table.insert(), rows)
    return database_url


def includes(new, old):
    """Later versions may add keys, but must keep each one with its value."""
    if isinstance(old, dict):
        return all(includes(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(includes, new, old))
    return new == old


def test_studies_read_the_same_and_go_on(released, old_database):
    runs = sorted((released / "runs").iterdir())
    assert len(runs) >= 6
    for out in runs:
        written = json.loads((out / "result.json").read_text())
        study = json.loads((out / "run.json").read_text())["study"]
        assert includes(paretoq.Result.load(out).to_dict(), written)
        with closing(Store(old_database)) as store:
            assert includes(read_result(store, study).to_dict(), written)
            before = len(list(store.journal(study)))

            unlimited = json.loads((out / "study.json").read_text()) | {"limits": {}}
            assert paretoq.solve(unlimited, 0, out=out, db=old_database).status == "converged"
            assert 0 < before < len(list(store.journal(study)))
        assert [check for check in verify(out, old_database) if not check.passed] == []


def test_tokens_still_work(released, old_database):
    secret = json.loads((released / "facts.json").read_text())["token"]
    with closing(Store(old_database)) as store:
        assert Tokens(store.database).find(secret).user == "fixture"


def test_a_packed_case_keeps_its_id(released, tmp_path):
    with (released / "packed-case").open("rb") as file:
        case = CaseStore(tmp_path / "other").unpack(file)
    assert case == json.loads((released / "facts.json").read_text())["case"]
