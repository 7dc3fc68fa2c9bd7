"""Tokens, and what each user can see."""

from contextlib import closing

import pytest

from paretoq.core.errors import InputError
from paretoq.db import tables
from tests.support.api import CASES, DOSE_STUDY, STUDIES, contents, refusal, submit, zipped
from tests.support.servers import TOKEN


def operations(app, containing="/api/"):
    """Each route's method and rule, so that a new route is tested without being listed."""
    found = [
        (method, rule.rule)
        for rule in app.url_map.iter_rules()
        for method in sorted(rule.methods - {"HEAD", "OPTIONS"})
        if rule.rule.startswith("/api/") and containing in rule.rule
    ]
    assert found
    return found


def upload(client, folder):
    return client.post(CASES, data=zipped(contents(folder))).json["id"]


def test_only_the_health_checks_do_without_a_token(client):
    for header in ["", "Bearer", "Bearer wrong", "Bearer é", f"Basic {TOKEN}", f"Bearer {TOKEN}x"]:
        headers = {"Authorization": header}
        for method, rule in operations(client.application):
            response = client.open(rule, method=method, headers=headers)
            assert "wrong" not in refusal(response, 401)["detail"]
            assert response.headers["WWW-Authenticate"].startswith("Bearer")
        for path in ("/healthz", "/readyz"):
            assert client.get(path, headers=headers).status_code == 200


def test_a_token_is_stored_hashed_and_can_be_revoked(api):
    (first, secret), (second, other) = (api.tokens.create("ada") for _ in range(2))
    with api.store.database.read() as connection:
        assert secret[3:] not in str(connection.execute(tables.tokens.select()).all())
    path = submit(api.client(secret))
    assert api.tokens.revoke(first.id).revoked_at
    refusal(api.client(secret).get(path), 401)
    assert api.client(other).get(path).json["owner"] == "ada"
    assert api.tokens.revoke(other).id == second.id
    refusal(api.client(other).get(path), 401)
    with pytest.raises(InputError, match="no such token") as caught:
        api.tokens.revoke(other[:-1])
    assert other[:-1] not in str(caught.value)


@pytest.mark.parametrize("name", ["", "a b", "a\0", "a" * 65, "operator"])
def test_a_user_needs_a_plain_name_of_their_own(open_api, name):
    with pytest.raises(InputError, match="name"):
        open_api().tokens.create(name)


def test_another_users_study_is_like_one_that_does_not_exist(api):
    ada, bob = api.user("ada"), api.user("bob")
    path = submit(ada)
    study, absent = path.rpartition("/")[2], "0" * 32
    for method, rule in operations(api.app, "<study>"):
        bodies = {"refine": {"points": [1]}, "priority": {"priority": 1}}
        body = bodies.get(rule.rpartition("/")[2], {})
        theirs, none = (
            refusal(bob.open(rule.replace("<study>", each), method=method, json=body), 404)
            for each in (study, absent)
        )
        assert theirs["detail"].replace(study, absent) == none["detail"]
    assert ada.get(path).json["status"] == "queued"
    submit(bob)
    everybody = (ada, bob, api.operator, api.user("eve", "operator"))
    assert [client.get(STUDIES).json["total"] for client in everybody] == [1, 1, 2, 2]
    assert api.operator.post(f"{path}/cancel").json["status"] == "cancelled"


def test_knowing_a_cases_id_grants_nothing(api, case_folder):
    ada, bob = api.user("ada"), api.user("bob")
    case = upload(ada, case_folder)
    for method, rule in operations(api.app, "<case>"):
        refusal(bob.open(rule.replace("<case>", case), method=method), 404)
    assert bob.get(CASES).json["cases"] == []
    absent = "sha256:" + "0" * 64
    theirs, none = (
        refusal(bob.post(STUDIES, data=DOSE_STUDY.format(case=each)), 422)["detail"]
        for each in (case, absent)
    )
    assert theirs.replace(case, absent) == none
    for client in (ada, api.operator):
        (listed,) = client.get(CASES).json["cases"]
        assert (listed["id"], listed["voxels"], listed["structures"]) == (case, 3, ["PTV"])
        submit(client, DOSE_STUDY.format(case=case))


def test_a_case_stays_while_anybody_holds_or_needs_it(api, case_folder):
    ada, bob = api.user("ada"), api.user("bob")
    (case,) = {upload(client, case_folder) for client in (ada, bob, bob)}
    path, study = f"{CASES}/{case}", submit(bob, DOSE_STUDY.format(case=case))
    for client in (bob, api.operator):
        assert study.rpartition("/")[2] in refusal(client.delete(path), 409)["detail"]
    assert ada.delete(path).status_code == 204
    assert (ada.get(path).status_code, bob.get(path).status_code) == (404, 200)
    assert bob.delete(study).status_code == bob.delete(path).status_code == 204
    assert api.cases.ids() == []

    upload(ada, case_folder)
    assert api.operator.delete(path).status_code == 204
    upload(bob, case_folder)
    refusal(ada.get(path), 404)


def test_a_workers_token_only_downloads_cases(open_api, case_folder):
    api = open_api()
    case, worker = upload(api.user("ada"), case_folder), api.user("ada", "worker")
    for method, rule in operations(api.app):
        with closing(worker.open(rule.replace("<case>", case), method=method)) as response:
            assert response.status_code == (200 if rule.endswith("/data") else 403)
