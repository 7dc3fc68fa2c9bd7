"""Each stated limit has a clear refusal, after which the server goes on."""

import gzip
import json
from contextlib import ExitStack

import pytest
from werkzeug.exceptions import TooManyRequests

from paretoq.coordinator.web import steering
from paretoq.coordinator.web.sandbox import Sandbox
from tests.support.api import CASES, DOSE_STUDY, STUDIES, STUDY, contents, refusal, submit, zipped


def with_problem(**fields):
    objectives = [{"name": name, "minimize": "sum(x^2)"} for name in "ab"]
    problem = {"variables": [{"name": "x", "size": 3}], "objectives": objectives}
    return json.dumps({"problem": problem | fields})


def test_a_long_body_is_refused_even_if_it_states_no_length(open_api):
    client = open_api(study_bytes=len(STUDY) + 1, upload_bytes=200, json_bytes=100).operator
    limits = {STUDIES: len(STUDY) + 1, CASES: 200, f"{submit(client)}/resume": 100}
    chunked = {"wsgi.input_terminated": True, "HTTP_TRANSFER_ENCODING": "chunked"}
    for path, limit in limits.items():
        for environ in ({}, chunked):
            response = client.post(path, data=" " * 201, environ_overrides=environ)
            assert f"{limit} bytes" in refusal(response, 413)["detail"]


def test_a_long_study_must_be_json(open_api):
    client = open_api(yaml_bytes=50).operator
    assert "as JSON" in refusal(client.post(STUDIES, data=STUDY), 413)["detail"]
    submit(client, with_problem())


THRESHOLDS = f'^2", thresholds: {list(range(2000))}}}'
OVERSIZED = {
    "nested more than 32": "[" * 100_000,
    "aliases expand": "a0: &a0 [x]\n"
    + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(20)),
    "100 levels": with_problem(constraints=["(" * 200 + "x" + ")" * 200 + " <= 1"]),
    "1,000,000": with_problem(constraints=["x + " * 250_000 + "x <= 1"]),
    "the limit is 100,000": with_problem(variables=[{"name": "x", "size": 10**9}]),
    "voxel size is from": DOSE_STUDY.format(case="phantom:c-shape?voxel=0.01"),
    "4,000,000 cells": STUDY.replace('^2"}', THRESHOLDS),
    "at most 10,000": f"{STUDY}method: {{name: configurations, points: 1000000000}}",
    "at most 4096": f"{STUDY}method: {{memory_mb: 1e6}}",
}


@pytest.mark.parametrize("cause", OVERSIZED)
def test_an_oversized_study_is_refused_by_its_own_limit(client, cause):
    assert cause in refusal(client.post(STUDIES, data=OVERSIZED[cause]), 422)["detail"]


def test_a_check_that_takes_too_much_is_ended(open_api):
    slow = with_problem(constraints=[f"x[0] + {n} * x[1] <= 1" for n in range(50_000)])
    problem = refusal(open_api(check_seconds=0.2).operator.post(STUDIES, data=slow), 422)
    assert "limit of 0.2 s of processor time" in problem["detail"]
    submit(open_api().operator)

    large = DOSE_STUDY.format(case="phantom:c-shape?voxel=1")
    problem = refusal(open_api(check_memory=2**20).operator.post(STUDIES, data=large), 422)
    assert "limit of 1 MiB of memory" in problem["detail"]
    submit(open_api().operator)


def test_one_user_cannot_fill_the_line():
    sandbox, places = Sandbox("checking:check_study", "checking", max_waiting=8), {}
    with ExitStack() as stack:
        for user in ("ada", "bob"):
            with pytest.raises(TooManyRequests):
                for count in range(1, 9):
                    stack.enter_context(sandbox.place(user))
                    places[user] = count
    assert places == {"ada": 4, "bob": 2}
    with sandbox.place("ada"):
        pass


def test_a_full_line_says_when_to_come_back_and_holds_up_no_reads(client, monkeypatch):
    path = submit(client)
    monkeypatch.setattr(
        steering, "checker", Sandbox("checking:check_study", "checking", max_waiting=1)
    )
    with steering.checker.place("ada"):
        response = client.post(STUDIES, data=STUDY)
        assert client.get(path).status_code == 200
    refusal(response, 429)
    assert int(response.headers["Retry-After"]) > 0


def test_a_user_has_only_so_many_unfinished_studies(open_api, database_url):
    api = open_api(database_url, unfinished_studies=1)
    ada, keyed = api.user("ada"), {"headers": {"Idempotency-Key": "k"}}
    first = submit(ada, **keyed)
    assert "limit is 1 queued" in refusal(ada.post(STUDIES, data=STUDY), 429)["detail"]
    assert submit(ada, **keyed) == first
    submit(api.user("bob"))
    api.coordinate(first)
    submit(ada)
    refusal(ada.post(f"{first}/resume", json={"method": {"tolerance": 0.001}}), 429)


def test_a_user_has_only_so_many_cases(open_api, case_folder):
    ada, body = open_api(cases=1).user("ada"), zipped(contents(case_folder))
    assert ada.post(CASES, data=body).status_code == 201
    assert "limit is 1 cases" in refusal(ada.post(CASES, data=body), 429)["detail"]


def test_a_gzipped_study_has_limits_of_its_own(open_api):
    text = with_problem().encode()
    client = open_api(study_bytes=10, packed_study_bytes=500, unpacked_study_bytes=1000).operator

    def post(body):
        return client.post(STUDIES, data=body, content_type="application/gzip")

    assert post(gzip.compress(text)).status_code == 201
    assert "500 bytes" in refusal(post(b" " * 501), 413)["detail"]
    assert "1000 bytes" in refusal(post(gzip.compress(text + b" " * 1000)), 422)["detail"]
    assert "damaged" in refusal(post(gzip.compress(text)[:-20]), 422)["detail"]
