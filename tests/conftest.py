"""Fixtures for all tests. Each server starts when first asked for, once per test process."""

import os

import pytest

from tests.support.servers import Postgres, Valkey

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _private_environment(tmp_path_factory):
    """Keep the tests away from the user's own servers and cases."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PARETOQ_")]:
            patch.delenv(name)
        patch.setenv("PARETOQ_CASES", str(tmp_path_factory.mktemp("cases")))
        yield


@pytest.fixture(scope="session")
def postgres():
    server = Postgres().start()
    yield server
    server.remove()


@pytest.fixture
def postgres_url(postgres):
    """A new, empty PostgreSQL database."""
    url = postgres.create_database()
    yield url
    postgres.drop_database(url)


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """A new, empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'paretoq.db'}"
    return request.getfixturevalue("postgres_url")


@pytest.fixture(scope="session")
def valkey(tmp_path_factory):
    server = Valkey(tmp_path_factory.mktemp("valkey")).start()
    yield server
    server.stop()


@pytest.fixture
def broker_url(valkey):
    """An empty broker."""
    valkey.client.flushall()
    return valkey.url


@pytest.fixture
def launch():
    """Starts servers together and waits for them. They are stopped when the test ends."""
    started = []

    def launch(*servers):
        started.extend(server.launch() for server in servers)
        for server in servers:
            server.wait()
        return servers[0] if len(servers) == 1 else servers

    yield launch
    for server in reversed(started):
        server.stop()
