"""What the command line shows of a study: live progress, and the closing summary."""

import functools
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from paretoq.core.result import Quality, Stats
from paretoq.core.rounding import rounded_up
from paretoq.explore.result import Result

Show = Callable[[Stats, Quality, int | None, str], None]
"""Takes the statistics, the quality, the number of solves running if known, and a note."""

_LOG_SECONDS = 5.0
_NOTABLE_WAIT_SECONDS = 2.0
_EXIT_CODES = {"converged": 0, "limit_reached": 0, "infeasible": 3, "unbounded": 3}


@functools.cache
def _console() -> Console:
    """One for all, so that what is printed goes above the live line."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def live_progress(title: str) -> Iterator[Show]:
    """One line that updates in a terminal; in a log, a new line every few seconds.

    It holds a note's first sentence. A longer note is also printed in full, when it is new.
    """
    console = _console()
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = progress.add_task(f"{title}: starting", total=None)
    next_line, noted = 0.0, ""

    def show(stats: Stats, quality: Quality, running: int | None, note: str) -> None:
        nonlocal next_line, noted
        parts = [_count(stats.solves, "solve")]
        parts += [f"{running} running"] if running else []
        parts += [f"{stats.failed_solves} failed"] if stats.failed_solves else []
        if quality.error_bound is not None:
            parts.append(f"error bound {rounded_up(quality.error_bound)}")
        if stats.seconds_left is not None:
            parts.append(f"about {duration(stats.seconds_left)} left")
        line = f"{title}: {', '.join(parts)}. {note.partition('. ')[0]}".rstrip(". ")
        if note != noted and ". " in note:
            console.print(note, style="yellow")
        noted = note
        progress.update(task, description=line)
        if progress.disable and time.monotonic() >= next_line:
            next_line = time.monotonic() + _LOG_SECONDS
            console.print(line)

    with progress:
        yield show


def tell(text: str) -> None:
    _console().print(text)


def duration(seconds: float) -> str:
    """To the two digits that an estimate deserves."""
    units = ("days", 86_400, 2), ("h", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 0)
    name, size = next((name, size) for name, size, least in units if seconds >= least * size)
    return f"{max(float(f'{seconds / size:.2g}'), 1):g} {name}"


def warn(warnings: Collection[str]) -> None:
    for warning in warnings:
        _console().print(f"warning: {warning}", style="yellow")


def conclude(result: Result, whereabouts: str, warned: Collection[str] = ()) -> int:
    """Print how a study ended, with the warnings not yet given, and return the exit code."""
    console, stats, quality = _console(), result.stats, result.quality
    code = _EXIT_CODES.get(result.status, 1)
    warn([warning for warning in result.warnings if warning not in warned])
    console.print(f"{result.status}: {result.message}", style="red" if code else "green")
    line = f"{_count(len(result.points), 'point')} from {_count(stats.solves, 'solve')}"
    line += f" in {stats.wall_seconds:.1f} s"
    if stats.waiting_seconds >= _NOTABLE_WAIT_SECONDS:
        line += f", and {duration(stats.waiting_seconds)} of waiting"
    if quality.error_bound is not None:
        line += f"; error bound {rounded_up(quality.error_bound)} ({quality.guarantee})"
    console.print(line)
    width = max(len(objective.name) for objective in result.objectives)
    for objective, values in zip(result.objectives, result.f.T, strict=True):
        if len(values):
            console.print(f"  {objective.name:{width}}  {values.min():.6g} to {values.max():.6g}")
    console.print(whereabouts)
    return code


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
