import json
import logging

import pytest

from paretoq.core import logs
from paretoq.core.errors import InputError


def line(message, as_json=True, **extra):
    try:
        raise OSError(message)
    except OSError as error:
        fields = {"msg": message, "levelname": "ERROR", "exc_info": (OSError, error, None)}
    return logs.Formatter(as_json, ["the-own-token"]).format(logging.makeLogRecord(fields | extra))


@pytest.mark.parametrize("as_json", [True, False])
@pytest.mark.parametrize(
    ("message", "secret"),
    [
        ("cannot reach redis://:hunter2@queue:6379/0 now", "hunter2"),
        ("postgresql://me:hun@ter2@db/x", "ter2"),
        ("postgresql://db/x?password=hunter2&sslmode=require", "hunter2"),
        ("bad header 'Authorization: Bearer hunter2'", "hunter2"),
        ("was given the-own-token.", "the-own-token"),
    ],
)
def test_no_secret_is_written_not_even_in_a_traceback(message, secret, as_json):
    text = line(message, as_json)
    assert secret not in text
    assert text.count("[secret]") == 2


def test_an_event_carries_the_ids_of_its_block_and_its_own():
    with logs.about(study="s", subproblem=1):
        event = json.loads(line("two\nlines, http://api:8000/a@b", subproblem=2))
    assert event["message"] == "two\nlines, http://api:8000/a@b"
    assert (event["study"], event["subproblem"], event["level"]) == ("s", 2, "error")
    assert "study" not in json.loads(line("later"))


def test_an_unknown_format_is_refused(monkeypatch):
    monkeypatch.setenv("PARETOQ_LOG_FORMAT", "xml")
    with pytest.raises(InputError, match="PARETOQ_LOG_FORMAT must be one of text, json"):
        logs.log_to_standard_error()
