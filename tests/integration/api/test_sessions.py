"""Browsers' sessions, and the headers that confine the pages."""

import pytest

from tests.support.api import STUDIES, STUDY, refusal, submit

OWN = {"X-Paretoq-Page": "1", "Sec-Fetch-Site": "same-origin"}
FOREIGN = [{}, {"Sec-Fetch-Site": "cross-site"}, OWN | {"Sec-Fetch-Site": "same-site"}]


@pytest.fixture
def api(open_api):
    return open_api()


def log_in(api, user="ada"):
    browser, (token, secret) = api.app.test_client(), api.tokens.create(user)
    response = browser.post("/pages/session", json={"token": secret}, headers=OWN)
    assert {"HttpOnly", "SameSite=Lax"} <= set(response.headers["Set-Cookie"].split("; "))
    return browser, token


def test_only_the_own_pages_can_change_things(api):
    browser, _ = log_in(api)
    path = submit(browser, headers=OWN)
    for headers in FOREIGN:
        for method, target in [("POST", STUDIES), ("POST", f"{path}/cancel"), ("DELETE", path)]:
            refusal(browser.open(target, method=method, data=STUDY, headers=headers), 403)
        refusal(browser.delete("/pages/session", headers=headers), 403)
        refusal(browser.post("/pages/session", json={"token": "any"}, headers=headers), 403)
    assert browser.get(path).json["status"] == "queued"
    preflight = browser.options(path, headers={"Access-Control-Request-Method": "DELETE"})
    assert not [name for name, _ in preflight.headers if name.startswith("Access-Control")]


def test_a_session_ends_with_its_token_or_on_logging_out(api):
    (revoked, token), (leaving, _) = log_in(api), log_in(api)
    assert revoked.get("/new").status_code == 200
    api.tokens.revoke(token.id)
    leaving.delete("/pages/session", headers=OWN)
    for browser in (revoked, leaving):
        refusal(browser.get(STUDIES), 401)
        assert browser.get("/new").location == "/login?next=/new"


def test_a_wrong_token_and_a_workers_open_no_session(api):
    browser, (_, secret) = api.app.test_client(), api.tokens.create("nodes", "worker")
    for token, status in [("wrong", 401), ("", 401), (None, 401), ("\ud800", 401), (secret, 403)]:
        response = browser.post("/pages/session", json={"token": token}, headers=OWN)
        refusal(response, status)
        assert "Set-Cookie" not in response.headers


def test_another_users_study_has_no_page(api):
    study = submit(api.user("bob")).rpartition("/")[2]
    browser, _ = log_in(api)
    assert browser.get(f"/studies/{study}").status_code == 404
    refusal(browser.get(f"/pages/studies/{study}"), 404)
    refusal(browser.post(f"/pages/studies/{study}/solution", headers=OWN), 404)


def test_pages_run_only_the_servers_scripts(api):
    browser, _ = log_in(api)
    for path in ("/", "/new", "/workers", "/login"):
        policy = browser.get(path).headers["Content-Security-Policy"].split("; ")
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)
    for path in ("/pages/static/..%2Froutes.py", "/pages/plotly/widgetbundle.js", "/pages/x/y"):
        assert browser.get(path).status_code == 404
