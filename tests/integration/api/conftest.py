"""Fixtures for the tests of the HTTP API."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support.api import Api


@pytest.fixture
def cases(tmp_path):
    return CaseStore(tmp_path / "server" / "cases")


@pytest.fixture
def open_api(cases, tmp_path):
    opened = []

    def open_api(url=f"sqlite:///{tmp_path / 'api.db'}", **limits):
        opened.append(Api(url, cases, **limits))
        return opened[-1]

    yield open_api
    for api in opened:
        api.store.close()


@pytest.fixture
def api(open_api, database_url):
    """On each kind of database."""
    return open_api(database_url)


@pytest.fixture
def client(open_api):
    """The operator's, on SQLite."""
    return open_api().operator


@pytest.fixture
def case_folder(tmp_path):
    folder = tmp_path / "patient"
    folder.mkdir()
    savemat(folder / "Gantry0_Couch0_D.mat", {"D": csc_array(np.eye(3))})
    savemat(folder / "PTV_VOILIST.mat", {"v": np.array([[1], [2]])})
    return folder
