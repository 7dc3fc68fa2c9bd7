"""What the command line prints of a study: warnings, and the closing summary."""

from collections.abc import Collection

from paretoq.core.rounding import rounded_up
from paretoq.explore.result import Result
from paretoq.progress import console, counted, duration

_NOTABLE_WAIT_SECONDS = 2.0
_EXIT_CODES = {"converged": 0, "limit_reached": 0, "infeasible": 3, "unbounded": 3}


def tell(text: str) -> None:
    console().print(text)


def warn(warnings: Collection[str]) -> None:
    for warning in warnings:
        console().print(f"warning: {warning}", style="yellow")


def conclude(result: Result, whereabouts: str, warned: Collection[str] = ()) -> int:
    """Print how a study ended, with the warnings not yet given, and return the exit code."""
    stats, quality = result.stats, result.quality
    code = _EXIT_CODES.get(result.status, 1)
    warn([warning for warning in result.warnings if warning not in warned])
    console().print(f"{result.status}: {result.message}", style="red" if code else "green")
    line = f"{counted(len(result.points), 'point')} from {counted(stats.solves, 'solve')}"
    line += f" and {counted(stats.evaluations, 'evaluation')}" if stats.evaluations else ""
    line += f" in {stats.wall_seconds:.1f} s"
    if stats.waiting_seconds >= _NOTABLE_WAIT_SECONDS:
        line += f", and {duration(stats.waiting_seconds)} of waiting"
    if quality.error_bound is not None:
        line += f"; error bound {rounded_up(quality.error_bound)} ({quality.guarantee})"
    console().print(line)
    width = max(len(objective.name) for objective in result.objectives)
    for objective, values in zip(result.objectives, result.f.T, strict=True):
        if len(values):
            console().print(f"  {objective.name:{width}}  {values.min():.6g} to {values.max():.6g}")
    console().print(whereabouts)
    return code
