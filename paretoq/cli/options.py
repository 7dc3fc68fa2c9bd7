"""The arguments and options that several commands share."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from paretoq.core.errors import Fault, InputError

if TYPE_CHECKING:
    from paretoq.coordinator.dispatch import OwnBroker

EMBEDDED = "embedded"

StudyFile = Annotated[Path, typer.Argument(help="The study file, YAML or JSON.")]
StudyId = Annotated[str, typer.Argument(metavar="ID", help="The study's id.")]
Db = Annotated[
    str | None,
    typer.Option(envvar="PARETOQ_DB", metavar="URL", help="By default SQLite, in DIR."),
]
Broker = Annotated[
    str | None,
    typer.Option(
        envvar="PARETOQ_BROKER",
        metavar="URL",
        help="Solve on this Redis's workers. 'embedded' starts one, and prints how to join it.",
    ),
]
Listen = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="HOST or HOST:PORT for that broker. By default this host's name."
    ),
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The server's cases and SQLite. By default your data folder."),
]
Server = Annotated[
    str | None,
    typer.Option(envvar="PARETOQ_SERVER", metavar="URL", help="By default this host, port 8000."),
]
Token = Annotated[
    str | None,
    typer.Option(
        envvar="PARETOQ_TOKEN",
        metavar="SECRET",
        help="Prefer the variable: others can see a command line.",
    ),
]
Memory = Annotated[
    int | None,
    typer.Option(min=100, metavar="MB", help="Fail a solve whose process outgrows this."),
]
MonitorPort = Annotated[
    int | None,
    typer.Option(
        min=1, max=65535, metavar="P", help="Answer /healthz, /readyz and /metrics on this port."
    ),
]
AllowModel = Annotated[
    list[str] | None,
    typer.Option(
        envvar="PARETOQ_MODELS",
        metavar="MODULE:NAME",
        help="A Python model that studies may run. Repeat it for more.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Wait = Annotated[bool, typer.Option("--wait", help="Show progress until the study ends.")]


def allow_models(names: list[str] | None) -> None:
    """Let this process and its children run these Python models, and no others."""
    from paretoq.problems.python.loading import allow

    allow(names or [])


def chosen_broker(
    broker: str | None, listen: str | None, folder: Path, jobs: int = 0, sbatch: str = ""
) -> "str | OwnBroker | None":
    """What --broker, --listen, --slurm and --sbatch stand for."""
    from paretoq.cli.display import tell
    from paretoq.coordinator.dispatch import OwnBroker
    from paretoq.problems.python.loading import ALLOW_LIST, trusted_models

    if sbatch and not jobs:
        raise InputError(Fault("give --slurm and the number of jobs too", "--sbatch"))
    if jobs and broker not in (None, EMBEDDED, os.environ.get("PARETOQ_BROKER")):
        raise InputError(Fault("this starts a broker of its own; leave out --broker", "--slurm"))
    if not jobs and broker != EMBEDDED:
        if listen:
            raise InputError(Fault("this is for a broker that paretoq starts itself", "--listen"))
        return broker
    try:
        arguments = shlex.split(sbatch)
    except ValueError as error:
        raise InputError(Fault(str(error).lower(), "--sbatch")) from None
    models = trusted_models() or os.environ.get(ALLOW_LIST, "").split()
    return OwnBroker(folder, tell, listen, models, jobs, arguments)


def data_folder(data: Path | None) -> Path:
    """The folder that --data stands for, made if need be."""
    from platformdirs import user_data_path

    folder = (data or user_data_path("paretoq")).expanduser().absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(Fault(f"cannot use {folder}: {error.strerror}", "--data")) from None
    return folder


def server_database(db: str | None, data: Path | None) -> str:
    """The URL that --db and --data stand for."""
    from sqlalchemy import URL

    if db:
        return db
    return URL.create("sqlite", database=str(data_folder(data) / "paretoq.db")).render_as_string()
