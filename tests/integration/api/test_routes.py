"""Submitting and reading studies, and uploading cases."""

import io
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from paretoq.coordinator.web import studies
from paretoq.problems.radiotherapy.cases.store import CaseStore
from tests.support import matlab
from tests.support.api import DOSE_STUDY, STUDIES, STUDY, contents, refusal, submit, zipped
from tests.support.servers import TOKEN


def test_studies_are_queued_listed_and_read(api):
    client = api.operator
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


def test_a_priority_is_stored(api):
    path = submit(api.operator, query_string={"priority": -3})
    status = api.operator.get(path).json
    assert status["priority"] == api.store.summary(status["id"]).priority == -3
    problem = refusal(api.operator.post(f"{STUDIES}?priority=11", data=STUDY), 422)
    assert problem["errors"][0]["field"] == "priority"


def test_a_null_that_means_something_is_stored(client):
    study = STUDY.replace('^2"}', '^2", thresholds: [0.5, {value: null, label: any}]}')
    assert client.get(f"{submit(client, study)}/result").json["method"] == "categories"


def test_an_idempotency_key_makes_one_study_per_user(api):
    keyed = {"headers": {"Idempotency-Key": "once"}}
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(lambda _: submit(api.client(TOKEN), **keyed), range(4)))
    assert submit(api.operator, **keyed) == path
    assert api.operator.get(STUDIES).json["total"] == 1
    for url, study in [(STUDIES, f"{STUDY}seed: 1"), (f"{STUDIES}?priority=1", STUDY)]:
        problem = refusal(api.operator.post(url, data=study, **keyed), 422)
        assert problem["errors"][0]["field"] == "Idempotency-Key"
    assert submit(api.user("ada"), **keyed) != path


def test_the_state_and_the_solves_tell_how_a_study_went(api, monkeypatch):
    client = api.operator
    path = submit(client)
    assert client.get(f"{path}/state").json["state"] == {}
    result = api.coordinate(path)

    state = client.get(f"{path}/state").json
    assert state["state"]
    bounds = [row["error_bound"] for row in state["progress"]]
    assert bounds[0] > bounds[-1] == result["quality"]["error_bound"]
    monkeypatch.setattr(studies, "MAX_PROGRESS_ROWS", 3)
    thinned = client.get(f"{path}/state").json["progress"]
    assert 2 <= len(thinned) <= 3 < len(bounds)
    assert thinned[-1] == state["progress"][-1]

    total = client.get(f"{path}/solves?limit=1").json["total"]
    pages = [client.get(f"{path}/solves?limit=4&offset={n}").json for n in range(0, total, 4)]
    solves = [solve for page in pages for solve in page["solves"]]
    assert sum(solve["solves"] for solve in solves) == result["stats"]["solves"]
    assert {p["id"] for p in result["points"]} <= {solve["subproblem_id"] for solve in solves}
    assert all(solve["worker"] and solve["ended_at"].endswith("Z") for solve in solves)
    totals = [client.get(f"{STUDIES}?status={s}").json["total"] for s in ("converged", "queued")]
    assert totals == [1, 0]


def test_a_large_result_is_the_same_from_the_sandbox(api, open_api, database_url, monkeypatch):
    path = submit(api.operator)
    api.coordinate(path)
    urls = [f"{path}/result?format={kind}" for kind in ("json", "csv")]
    small = [api.operator.get(url).text for url in urls]
    monkeypatch.delattr(studies, "read_part")
    client = open_api(database_url, small_result_bytes=1000).operator
    assert [client.get(url).text for url in urls] == small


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


@pytest.mark.parametrize(
    "query", ["limit=0", "limit=many", "offset=-1", f"offset={10**30}", "status=x"]
)
def test_a_bad_parameter_is_named(client, query):
    problem = refusal(client.get(f"/api/v1/studies?{query}"), 422)
    assert problem["errors"][0]["field"] == query.partition("=")[0]


def test_wrong_paths_and_methods_get_problem_documents(client):
    refusal(client.get("/api/v1/nothing"), 404)
    response = client.put("/api/v1/studies")
    refusal(response, 405)
    assert "POST" in response.headers["Allow"]


def test_a_lost_database_makes_the_server_unready_but_not_dead(open_api, postgres):
    url = postgres.create_database()
    client = open_api(url).operator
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


@pytest.mark.parametrize("version", [5, 7.3])
def test_a_matrad_workspace_needs_no_archive(client, tmp_path, version):
    matlab.save(file := tmp_path / "plan.mat", matlab.workspace(), version)
    response = client.post("/api/v1/cases", data=file.read_bytes())
    assert response.json["id"] == CaseStore(tmp_path / "laptop").add(file)


def test_an_archive_writes_nothing_outside_the_store(client, cases, case_folder):
    assert client.post("/api/v1/cases", data=zipped(contents(case_folder, "../../"))).json["id"]
    assert list(cases.root.parent.rglob("*.mat")) == []


def test_a_bad_upload_is_refused_and_leaves_nothing(open_api, cases, case_folder):
    client = open_api(unpacked_bytes=10_000).operator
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
