"""The commands that talk to a server."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from paretoq.cli.options import Json, Server, StudyFile, StudyId, Token, Wait
from paretoq.cli.printing import print_json, print_table
from paretoq.core.errors import Fault, InputError
from paretoq.core.rounding import rounded_up

if TYPE_CHECKING:
    from paretoq.client import Client
    from paretoq.resources import StudyStatus


def submit(
    study: StudyFile,
    priority: Annotated[
        int, typer.Option(min=-10, max=10, metavar="N", help="Its weight among your studies.")
    ] = 0,
    wait: Wait = False,
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Send a study, with its case and parameter files, to a server, and print its id."""
    with _connect(server, token) as client:
        submitted = client.submit(study, priority)
        if not json:
            typer.echo(submitted.id)
        if wait or json:
            _report(client, submitted, wait, json)
        else:
            for warning in submitted.warnings:
                typer.echo(f"warning: {warning}", err=True)


def list_(
    status: Annotated[
        str | None, typer.Option(metavar="S", help="Only studies with this status.")
    ] = None,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the first N.")] = None,
    cases: Annotated[bool, typer.Option("--cases", help="List cases instead.")] = False,
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """List your studies on a server, newest first."""
    with _connect(server, token) as client:
        chosen: Any = status  # the server knows which there are
        found: list[Any] = list(islice(client.cases() if cases else client.studies(chosen), limit))
    if json:
        print_json([each.model_dump(mode="json") for each in found])
    elif cases:
        rows = [(c.id, f"{c.size / 1e6:.1f}", c.voxels, len(c.beams)) for c in found]
        print_table([("ID", "MB", "VOXELS", "BEAMS"), *rows])
    else:
        header = ("ID", "STATUS", "METHOD", "SOLVES", "BOUND", "CREATED", "OWNER", "NAME")
        print_table([header, *map(_row, found)])


def status(
    study: StudyId,
    wait: Wait = False,
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Show how a study is doing."""
    with _connect(server, token) as client:
        _report(client, client.status(study), wait, json)


def result(
    study: StudyId,
    csv: Annotated[bool, typer.Option("--csv", help="Print the front as CSV.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write result.json and front.csv here.")
    ] = None,
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Print a study's result as JSON: while it runs, the points so far."""
    if csv and json:
        raise InputError("give either --csv or --json")
    with _connect(server, token) as client:
        found = client.result(study)
    if out is not None:
        _write(out, {"result.json": found.to_json() + "\n", "front.csv": found.to_csv()})
        typer.echo(f"{found.status}, {len(found.points)} points. Results are in {out}", err=True)
    if csv:
        typer.echo(found.to_csv(), nl=False)
    elif json or out is None:
        typer.echo(found.to_json())


def pause(study: StudyId, server: Server = None, token: Token = None, json: Json = False) -> None:
    """Start no more solves. Those that are running finish and are kept."""
    with _connect(server, token) as client:
        _show(client.pause(study), json)


def resume(
    study: StudyId,
    max_solves: Annotated[int | None, typer.Option(metavar="N", help="A new total.")] = None,
    max_evaluations: Annotated[int | None, typer.Option(metavar="N", help="A new total.")] = None,
    max_seconds: Annotated[float | None, typer.Option(metavar="S", help="A new total.")] = None,
    solve_seconds: Annotated[float | None, typer.Option(metavar="S", help="Per solve.")] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="X", help="A new one.")] = None,
    spacing: Annotated[float | None, typer.Option(metavar="X", help="For adaptive.")] = None,
    points: Annotated[int | None, typer.Option(metavar="N", help="For configurations.")] = None,
    memory_mb: Annotated[float | None, typer.Option(metavar="N", help="For sandwich.")] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="scip, to prove a local study.")
    ] = None,
    wait: Wait = False,
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Go on with a study, perhaps with larger limits or a finer accuracy."""
    limits = _given(
        max_solves=max_solves,
        max_evaluations=max_evaluations,
        max_seconds=max_seconds,
        solve_seconds=solve_seconds,
    )
    method = _given(tolerance=tolerance, spacing=spacing, points=points, memory_mb=memory_mb)
    with _connect(server, token) as client:
        status = client.resume(study, limits=limits, method=method, solver=_given(backend=backend))
        _report(client, status, wait, json)


def cancel(study: StudyId, server: Server = None, token: Token = None, json: Json = False) -> None:
    """End a study for good. Its points are kept."""
    with _connect(server, token) as client:
        _show(client.cancel(study), json)


def priority(
    study: StudyId,
    value: Annotated[int, typer.Argument(min=-10, max=10, metavar="N", help="From -10 to 10.")],
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Change a study's weight among its owner's studies. Each step doubles it."""
    with _connect(server, token) as client:
        _show(client.set_priority(study, value), json)


def workers(server: Server = None, token: Token = None, json: Json = False) -> None:
    """List a server's workers, and why any of them is not at work."""
    with _connect(server, token) as client:
        found = client.workers()
    if json:
        typer.echo(found.model_dump_json())
        return
    rows = [
        (w.name, w.slots, w.busy, "yes" if w.ready else "no", w.version, w.message)
        for w in found.workers
    ]
    print_table([("NAME", "SLOTS", "BUSY", "READY", "VERSION", "MESSAGE"), *rows])


def refine(
    study: StudyId,
    points: Annotated[list[int], typer.Argument(metavar="POINT...", help="Ids in the result.")],
    wait: Wait = False,
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Ask for more points around these."""
    with _connect(server, token) as client:
        _report(client, client.refine(study, points), wait, json)


def delete(
    name: Annotated[str, typer.Argument(metavar="ID", help="A study's id, or a case's.")],
    server: Server = None,
    token: Token = None,
    json: Json = False,
) -> None:
    """Delete a study and all that is stored of it, or an uploaded case."""
    from paretoq.problems.radiotherapy.cases.manifest import ID_PREFIX

    with _connect(server, token) as client:
        if name.startswith(ID_PREFIX):
            client.delete_case(name)
        else:
            client.delete(name)
    if json:
        print_json({"id": name, "deleted": True})
    else:
        typer.echo(f"Deleted {name}")


COMMANDS = (submit, list_, status, result, pause, resume, cancel, priority, refine, delete, workers)


def _connect(server: str | None, token: str | None) -> "Client":
    from paretoq.client import Client

    return Client(server, token)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _report(client: "Client", study: "StudyStatus", wait: bool, json: bool) -> None:
    """Show its status; or `wait`, showing progress, and exit as `paretoq run` would."""
    if not wait:
        return _show(study, json)
    from paretoq.cli.display import conclude
    from paretoq.progress import live_progress

    try:
        with live_progress(f"{study.name} ({study.method})") as show:
            ended = client.wait(study, progress=lambda s: show(s.stats, s.quality, None, _note(s)))
    except KeyboardInterrupt:
        typer.echo(f"The study goes on. To stop it: paretoq cancel {study.id}", err=True)
        raise
    if json:
        print_json({"id": study.id, **ended.to_dict()})
    raise typer.Exit(conclude(ended, f"For the result: paretoq result {study.id}"))


def _note(study: "StudyStatus") -> str:
    if study.status == "queued":
        return study.message or "Queued."
    return study.message if study.status == "running" else ""


def _show(study: "StudyStatus", json: bool) -> None:
    if json:
        typer.echo(study.model_dump_json())
        return
    from paretoq.progress import duration

    stats, quality = study.stats, study.quality
    rows: list[tuple[str, Any]] = [
        ("Study", f"{study.name} ({study.method}), {study.id}"),
        ("Status", f"{study.status}: {study.message}" if study.message else study.status),
        ("Solves", f"{stats.solves:,}, of which {stats.failed_solves:,} failed"),
        ("Time", f"{stats.wall_seconds:.1f} s, and {stats.solver_seconds:.1f} s in solvers"),
    ]
    if stats.waiting_seconds >= 1:
        rows.append(("Waited", duration(stats.waiting_seconds)))
    if stats.seconds_left is not None:
        rows.append(("Time left", f"about {duration(stats.seconds_left)}"))
    if quality.error_bound is not None:
        rows.append(("Error bound", f"{rounded_up(quality.error_bound)} ({quality.guarantee})"))
    print_table([*rows, ("Priority", study.priority), ("Created", study.created_at)])


def _row(study: "StudyStatus") -> tuple[Any, ...]:
    bound = study.quality.error_bound
    progress = study.stats.solves, None if bound is None else rounded_up(bound)
    origin = study.created_at, study.owner
    return study.id, study.status, study.method, *progress, *origin, study.name


def _write(folder: Path, files: dict[str, str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(Fault(f"cannot write to {folder}: {error.strerror}", "--out")) from None
