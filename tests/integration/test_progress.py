"""`solve` shows its progress where somebody watches, and nowhere else."""

import io
import sys
from types import SimpleNamespace

import paretoq
from paretoq import progress

MODEL = paretoq.Model(lambda x: [x[0] ** 2, (x[0] - 1) ** 2], [0], [1], convex=True)


def test_nothing_is_written_to_a_pipe(capsys):
    paretoq.solve(MODEL, 0)
    assert tuple(capsys.readouterr()) == ("", "")


def test_a_terminal_gets_a_live_line(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    console = progress.Console(file=terminal, force_terminal=True, force_interactive=True, width=99)
    monkeypatch.setattr(progress, "console", lambda: console)
    paretoq.solve(MODEL, 0, name="bowls")
    assert "bowls (sandwich): " in terminal.getvalue() and "evaluations" in terminal.getvalue()


def test_a_notebook_gets_one_line_that_is_updated(monkeypatch):
    shown = []

    def display(data, **_):
        shown.append(data["text/plain"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    paretoq.solve(MODEL, 0)
    assert "starting" in shown[0] and "solve" in shown[1] and shown[-1] == ""
