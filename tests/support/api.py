"""The Flask app in process, on a real database, with a coordinator that runs when it is told to."""

import io
import threading
import zipfile

from paretoq.coordinator.dispatch import open_dispatcher
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.web.app import create_app
from paretoq.coordinator.web.limits import Limits
from paretoq.db.store import Store
from paretoq.db.tokens import Tokens
from tests.support.servers import TOKEN

STUDIES = "/api/v1/studies"
CASES = "/api/v1/cases"

STUDY = """\
name: parabolas
problem:
  variables: [{name: x}]
  objectives:
    - {name: a, minimize: "x^2"}
    - {name: b, minimize: "(x - 1)^2"}
  convex: true
"""
"""Its front is √a + √b = 1."""
DOSE_STUDY = """\
problem:
  kind: radiotherapy
  case: {case}
  beams: [0]
  objectives:
    - {{name: low, minimize: "underdose(PTV, 1)"}}
    - {{name: high, minimize: "mean(PTV)"}}
"""


class Api:
    def __init__(self, url, cases, /, **limits):
        self.store, self.cases = Store(url), cases
        self.app = create_app(self.store, cases, TOKEN, Limits(**limits))
        self.tokens = Tokens(self.store.database)
        self.operator = self.client(TOKEN)

    def client(self, token):
        client = self.app.test_client()
        client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {token}"
        return client

    def user(self, name, role="user"):
        return self.client(self.tokens.create(name, role)[1])

    def coordinate(self, path, watch=None):
        """Run the study at a path, which a coordinator must be ready to take, as far as it goes."""
        study = path.rpartition("/")[2]
        assert study in self.store.claimable()
        dispatcher = open_dispatcher(None, 0, self.cases)
        run_study(self.store, study, dispatcher, threading.Event(), watch=watch)
        return self.operator.get(f"{path}/result").json


def submit(client, study=STUDY, **options):
    """The new study's path."""
    response = client.post(STUDIES, data=study, **options)
    assert response.status_code == 201, response.text
    return response.location


def refusal(response, status):
    assert response.status_code == status, response.text
    assert response.mimetype == "application/problem+json"
    assert response.json["status"] == status
    assert response.json["title"]
    return response.json


def zipped(files):
    body = io.BytesIO()
    with zipfile.ZipFile(body, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return body.getvalue()


def contents(folder, prefix=""):
    return {prefix + file.name: file.read_bytes() for file in folder.iterdir()}
