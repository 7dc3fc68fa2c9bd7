"""A study's progress, live: in a terminal, in a log, or in a notebook."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from paretoq.core.result import Quality, Stats
from paretoq.core.rounding import rounded_up

Show = Callable[[Stats, Quality, int | None, str], None]
"""Takes the statistics, the quality, the number of solves running if known, and a note."""

_LOG_SECONDS = 5.0
_NOTEBOOK_SECONDS = 0.25


@functools.cache
def console() -> Console:
    """One for all, so that what is printed goes above the live line."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def watched_progress(title: str) -> AbstractContextManager[Show]:
    """For a program that calls `solve`: only where somebody watches, and without the notes."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return _in_notebook(title)
    if sys.stderr is not None and sys.stderr.isatty():
        return live_progress(title, tells_notes=False)
    return nullcontext(lambda *_: None)


@contextmanager
def live_progress(title: str, tells_notes: bool = True) -> Iterator[Show]:
    """One line that updates in a terminal; in a log, a new line every few seconds.

    It holds a note's first sentence. A longer note is also printed in full, when it is new.
    """
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    progress = Progress(
        *columns,
        console=console(),
        transient=True,
        disable=not console().is_terminal,
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
    )
    task = progress.add_task(f"{title}: starting", total=None)
    next_line, noted = 0.0, ""

    def show(stats: Stats, quality: Quality, running: int | None, note: str) -> None:
        nonlocal next_line, noted
        if note != noted and ". " in note and tells_notes:
            console().print(note, style="yellow")
        noted = note
        progress.update(task, description=(line := _line(title, stats, quality, running, note)))
        if progress.disable and time.monotonic() >= next_line:
            next_line = time.monotonic() + _LOG_SECONDS
            console().print(line)

    with progress:
        yield show


@contextmanager
def _in_notebook(title: str) -> Iterator[Show]:
    from IPython.display import display

    handle: Any = display({"text/plain": f"{title}: starting"}, raw=True, display_id=True)
    due = 0.0

    def show(stats: Stats, quality: Quality, running: int | None, note: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _NOTEBOOK_SECONDS
            handle.update({"text/plain": _line(title, stats, quality, running, note)}, raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)


def _line(title: str, stats: Stats, quality: Quality, running: int | None, note: str) -> str:
    parts = [counted(stats.solves, "solve")]
    parts += [counted(stats.evaluations, "evaluation")] if stats.evaluations else []
    parts += [f"{running} running"] if running else []
    parts += [f"{stats.failed_solves} failed"] if stats.failed_solves else []
    if quality.error_bound is not None:
        parts.append(f"error bound {rounded_up(quality.error_bound)}")
    if stats.seconds_left is not None:
        parts.append(f"about {duration(stats.seconds_left)} left")
    return f"{title}: {', '.join(parts)}. {note.partition('. ')[0]}".rstrip(". ")


def duration(seconds: float) -> str:
    """To the two digits that an estimate deserves."""
    units = ("days", 86_400, 2), ("h", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 0)
    name, size = next((name, size) for name, size, least in units if seconds >= least * size)
    return f"{max(float(f'{seconds / size:.2g}'), 1):g} {name}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
