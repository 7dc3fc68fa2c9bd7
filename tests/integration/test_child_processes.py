"""The calls into a child process, which solvers, engines, sandboxes and the HDF5 reader share."""

import errno
import time
from contextlib import closing

import numpy as np
import pytest

from paretoq.core.errors import Fault, InputError, ParetoqError
from paretoq.core.processes import Child, ChildDied

ERRORS = {
    "input": InputError(Fault("too long", "name", line=3), "too late"),
    "paretoq": ParetoqError("out of reach"),
    "memory": MemoryError(),
    "os": OSError(errno.ENOSPC, "no space"),
}


def start(is_interrupted, greeting):
    def function(action, *values):
        while action == "wait" and not is_interrupted():
            time.sleep(0.01)
        if action == "raise":
            raise ERRORS[values[0]]
        return values[-1] if values else greeting

    return function


@pytest.fixture
def child():
    with closing(Child("tests.integration.test_child_processes:start", "hello")) as child:
        yield child


def test_values_and_errors_come_back_as_they_were(child):
    assert child.call("echo") == "hello"
    for value in (b"", b"\xff" * 10**6, None, (1, np.inf)):
        assert child.call("echo", b"", value) == value
    for name, error in ERRORS.items():
        with pytest.raises(type(error)) as raised:
            child.call("raise", name)
        assert (raised.value.args, vars(raised.value)) == (error.args, vars(error))
    assert child.is_alive


def test_an_interruption_reaches_only_the_call_in_hand(child):
    child.interrupt()
    child.ask("wait", 1)
    assert not child.has_answer(0.1)
    child.interrupt()
    assert child.answer() == 1
    assert child.call("echo", 2) == 2


def test_any_other_exception_ends_the_child(capfd):
    child = Child("tests.integration.test_child_processes:start", "")
    with closing(child), pytest.raises(ChildDied, match="exited with code 1"):
        child.call("raise", "unknown")
    assert "KeyError: 'unknown'" in capfd.readouterr().err
