"""The HTTP routes, on a real database and without a coordinator."""

import io
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from paretoq.cases.store import CaseStore
from paretoq.coordinator.web.app import create_app
from paretoq.coordinator.web.limits import Limits
from paretoq.db.store import Store
from tests.support.servers import TOKEN

STUDY = """\
name: parabolas
problem:
  variables: [{name: x}]
  objectives:
    - {name: a, minimize: "x^2"}
    - {name: b, minimize: "(x - 1)^2"}
  convex: true
"""
DOSE_STUDY = """\
problem:
  kind: radiotherapy
  case: {case}
  beams: [0]
  objectives:
    - {{name: low, minimize: "underdose(PTV, 1)"}}
    - {{name: high, minimize: "mean(PTV)"}}
"""


@pytest.fixture
def cases(tmp_path):
    return CaseStore(tmp_path / "server" / "cases")


@pytest.fixture
def connect(cases):
    stores = []

    def connect(url, **limits):
        stores.append(Store(url))
        client = create_app(stores[-1], cases, TOKEN, Limits(**limits)).test_client()
        client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {TOKEN}"
        return client

    yield connect
    for store in stores:
        store.close()


@pytest.fixture
def client(connect, tmp_path):
    return connect(f"sqlite:///{tmp_path / 'api.db'}")


@pytest.fixture
def case_folder(tmp_path):
    folder = tmp_path / "patient"
    folder.mkdir()
    savemat(folder / "Gantry0_Couch0_D.mat", {"D": csc_array(np.eye(3))})
    savemat(folder / "PTV_VOILIST.mat", {"v": np.array([[1], [2]])})
    return folder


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


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer wrong", "Bearer é", f"Basic {TOKEN}"])
def test_only_the_health_checks_do_without_the_token(client, header):
    headers = {"Authorization": header}
    for rule in client.application.url_map.iter_rules():
        method = "POST" if "POST" in rule.methods else "GET"
        response = client.open(rule.rule, method=method, headers=headers)
        if rule.rule in ("/healthz", "/readyz"):
            assert response.status_code == 200
        else:
            refusal(response, 401)
            assert response.headers["WWW-Authenticate"].startswith("Bearer")


def test_studies_are_queued_listed_and_read(connect, database_url):
    client = connect(database_url)
    first = client.post("/api/v1/studies", data=STUDY, content_type="application/yaml")
    assert first.status_code == 201
    assert (first.json["status"], first.json["method"]) == ("queued", "sandwich")
    assert first.json["created_at"].endswith("Z")
    as_curl_sends = "application/x-www-form-urlencoded"
    second = client.post("/api/v1/studies", data=STUDY, content_type=as_curl_sends)
    third = client.post("/api/v1/studies", data={"file": (io.BytesIO(STUDY.encode()), "s.yaml")})

    pages = [client.get(f"/api/v1/studies?limit=2&offset={offset}").json for offset in (0, 2)]
    assert [(page["total"], len(page["studies"])) for page in pages] == [(3, 2), (3, 1)]
    listed = {study["id"] for page in pages for study in page["studies"]}
    assert listed == {response.json["id"] for response in (first, second, third)}

    assert client.get(first.location).json["stats"]["solves"] == 0
    result = client.get(f"{first.location}/result").json
    assert (result["name"], result["status"], result["points"]) == ("parabolas", "queued", [])
    table = client.get(f"{first.location}/result?format=csv")
    assert (table.mimetype, table.text) == ("text/csv", "id,a,b\n")
    for path in ("absent", "absent/result", "%00"):
        assert "no study" in refusal(client.get(f"/api/v1/studies/{path}"), 404)["detail"]


def test_a_bad_study_is_refused_at_its_field_and_line(client):
    problem = refusal(client.post("/api/v1/studies", data=STUDY.replace("(x -", "(y -")), 422)
    (error,) = problem["errors"]
    assert (error["field"], error["line"]) == ("problem.objectives[1].minimize", 6)
    for body in (b"", b"{", b"[1]", b"\xff\x00", rb'{"\ud800": 1}'):
        refusal(client.post("/api/v1/studies", data=body), 422)
    assert client.get("/api/v1/studies").json["total"] == 0


def test_a_study_can_name_no_file_of_the_server(client, cases, case_folder, tmp_path):
    (tmp_path / "c.csv").write_text("1,2\n")
    with_file = f"{STUDY}  parameters: {{c: {{file: {tmp_path / 'c.csv'}}}}}\n"
    for study, field in [(with_file, "parameters"), (DOSE_STUDY.format(case=case_folder), "case")]:
        problem = refusal(client.post("/api/v1/studies", data=study), 422)
        assert problem["errors"][0]["field"].startswith(f"problem.{field}")
    assert cases.ids() == []


@pytest.mark.parametrize("query", ["limit=0", "limit=many", "offset=-1", f"offset={10**30}"])
def test_a_bad_parameter_is_named(client, query):
    problem = refusal(client.get(f"/api/v1/studies?{query}"), 422)
    assert problem["errors"][0]["field"] == query.partition("=")[0]


def test_wrong_paths_and_methods_get_problem_documents(client):
    refusal(client.get("/api/v1/nothing"), 404)
    response = client.put("/api/v1/studies")
    refusal(response, 405)
    assert "POST" in response.headers["Allow"]


def test_a_long_body_is_refused_even_if_it_states_no_length(connect, tmp_path):
    client = connect(f"sqlite:///{tmp_path / 'api.db'}", study_bytes=len(STUDY))
    body = f"{STUDY}seed: 1\n"
    chunked = {"wsgi.input_terminated": True, "HTTP_TRANSFER_ENCODING": "chunked"}
    for environ in ({}, chunked):
        response = client.post("/api/v1/studies", data=body, environ_overrides=environ)
        assert f"{len(STUDY)} bytes" in refusal(response, 413)["detail"]


def test_a_lost_database_makes_the_server_unready_but_not_dead(connect, postgres):
    url = postgres.create_database()
    client = connect(url)
    assert client.get("/readyz").status_code == 200
    postgres.drop_database(url)
    assert "postgres" not in refusal(client.get("/readyz"), 503)["detail"]
    refusal(client.get("/api/v1/studies"), 503)
    assert client.get("/healthz").status_code == 200


def test_a_case_has_one_id_however_it_travels(client, case_folder, tmp_path):
    case = CaseStore(tmp_path / "laptop").add(case_folder)
    tarred = io.BytesIO()
    with tarfile.open(fileobj=tarred, mode="w:gz") as tar:
        tar.add(case_folder, "patient")
    refusal(client.get(f"/api/v1/cases/{case}/data"), 404)
    for body in (zipped(contents(case_folder, "patient/")), tarred.getvalue()):
        response = client.post("/api/v1/cases", data=body)
        assert (response.status_code, response.json["id"]) == (201, case)

    with closing(client.get(f"/api/v1/cases/{case}/data")) as download:
        packed = download.data
    assert CaseStore(tmp_path / "worker").unpack(io.BytesIO(packed)) == case
    assert client.post("/api/v1/cases", data=packed).json["id"] == case
    assert client.post("/api/v1/studies", data=DOSE_STUDY.format(case=case)).status_code == 201


def test_an_archive_writes_nothing_outside_the_store(client, cases, case_folder):
    assert client.post("/api/v1/cases", data=zipped(contents(case_folder, "../../"))).json["id"]
    assert list(cases.root.parent.rglob("*.mat")) == []


def test_a_bad_upload_is_refused_and_leaves_nothing(connect, cases, case_folder, tmp_path):
    client = connect(f"sqlite:///{tmp_path / 'api.db'}", unpacked_bytes=10_000)
    good = contents(case_folder)
    for body, cause in [
        (b"", "no ZIP file"),
        (zipped(good)[:-30], "damaged"),
        (zipped({"notes.txt": "none"}), "no dose case"),
        (zipped(good | {"Gantry0_Couch0_D.mat": "text"}), "upload/Gantry0_Couch0_D.mat"),
        (zipped(good | contents(case_folder, "twin/")), "two files"),
        (zipped(good | {"zeros": bytes(10_000)}), "limit of 10000 bytes"),
    ]:
        detail = refusal(client.post("/api/v1/cases", data=body), 422)["detail"]
        assert cause in detail
        assert str(cases.root) not in detail
    assert [path for path in cases.root.rglob("*") if path.is_file()] == []
