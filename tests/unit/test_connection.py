"""Which requests a client repeats, and what it says when they fail."""

import io
from types import SimpleNamespace

import httpx
import pytest

from paretoq import Client, InputError, ServerError, connection

URL = "http://127.0.0.1:1"
STATUS = {
    "id": "a1",
    "name": "n",
    "method": "sandwich",
    "status": "running",
    "message": "",
    "stats": {},
    "quality": {},
    "owner": "ada",
    "priority": 0,
    "created_at": 0,
    "updated_at": 0,
    "warnings": [],
}
REFUSED, CUT_OFF = httpx.ConnectError("refused"), httpx.ReadError("cut off")


def answer(status, **headers):
    body = STATUS if status < 400 else {"detail": f"cause {status}"}
    return httpx.Response(status, json=body, headers=headers)


@pytest.fixture
def scripted(monkeypatch):
    """A client whose server gives these answers, the last for ever, on a clock that skips waits."""
    clock = [0.0]
    time = SimpleNamespace(monotonic=lambda: sum(clock), sleep=clock.append)
    monkeypatch.setattr(connection, "time", time)

    def scripted(*answers):
        seen = []

        def serve(request):
            seen.append(request)
            step = answers[min(len(seen), len(answers)) - 1]
            if isinstance(step, Exception):
                raise step
            return step

        client = Client(URL, "secret")
        client._connection._http.close()
        client._connection._http = httpx.Client(base_url=URL, transport=httpx.MockTransport(serve))
        return client, seen

    return scripted


def test_a_submission_is_repeated_under_one_key(scripted):
    busy = answer(429, **{"Retry-After": "1"})
    client, seen = scripted(REFUSED, CUT_OFF, answer(503), busy, answer(201))
    assert client.submit({"problem": {}}).id == "a1"
    assert len(seen) == 5
    assert len({request.headers["Idempotency-Key"] for request in seen}) == 1


def test_an_upload_is_repeated_from_its_start(scripted):
    client, seen = scripted(answer(503), answer(201))
    client._connection.ask("POST", "/cases", content=io.BytesIO(b"case"))
    assert [request.content for request in seen] == [b"case", b"case"]


@pytest.mark.parametrize("doubt", [CUT_OFF, answer(504)])
def test_a_refinement_is_repeated_only_if_it_cannot_have_arrived(scripted, doubt):
    client, seen = scripted(REFUSED, doubt, answer(200))
    with pytest.raises(ServerError):
        client.refine("a1", [1])
    assert len(seen) == 2


def test_a_deletion_whose_answer_was_lost_has_succeeded(scripted):
    scripted(CUT_OFF, answer(404))[0].delete("a1")
    with pytest.raises(InputError, match="cause 404"):
        scripted(REFUSED, answer(404))[0].delete("a1")


@pytest.mark.parametrize("status", [401, 403, 404, 409, 429, 500])
def test_a_definite_refusal_is_not_repeated(scripted, status):
    client, seen = scripted(answer(status))
    with pytest.raises(ServerError) as caught:
        client.status("a1")
    assert (caught.value.status, len(seen)) == (status, 1)
    assert isinstance(caught.value, InputError) == (status in (404, 409))


def test_waiting_outlasts_an_outage_that_a_read_gives_up_on(scripted):
    outage = [REFUSED] * 20
    with pytest.raises(ServerError, match=f"cannot reach the server {URL}"):
        scripted(*outage, answer(200))[0].status("a1")
    with pytest.raises(InputError, match="cause 404"):
        scripted(*outage, answer(404))[0].wait("a1")


def test_waiting_reports_progress_and_times_out(scripted):
    shown = []
    with pytest.raises(TimeoutError, match="still running"):
        scripted(answer(200))[0].wait("a1", timeout=0, progress=shown.append)
    assert [status.id for status in shown] == ["a1"]


@pytest.mark.parametrize("status", [200, 404])
@pytest.mark.parametrize("text", ["<html>", "[]", "{}"])
def test_another_kind_of_server_is_a_clear_error(scripted, status, text):
    client = scripted(httpx.Response(status, text=text))[0]
    for ask in (lambda: client.status("a1"), lambda: list(client.studies())):
        with pytest.raises(ServerError, match=URL):
            ask()


@pytest.mark.parametrize(
    ("url", "token"),
    [
        ("http://ada:secret@127.0.0.1:1", "t"),
        ("http://ada:secret/x@127.0.0.1:1", "t"),
        ("127.0.0.1:1", "t"),
        (f"{URL}?token=secret", "t"),
        (URL, "secret\nX: y"),
        (URL, " "),
    ],
)
def test_a_bad_url_or_token_is_refused_without_being_shown(url, token):
    with pytest.raises(InputError) as caught:
        Client(url, token)
    assert "secret" not in str(caught.value)
