"""Slurm's commands, for the worker jobs of one output folder."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from paretoq.core.errors import Fault, InputError, ParetoqError

COMMAND_SECONDS = 120.0
IDLE_SECONDS, BROKER_SECONDS = 600, 60
"""A job ends after so long without work, and without its broker."""
MEMORY_PER_CPU = "4G"
"""Where the site has no default, which would give each job the memory of a whole node."""

_COMMANDS = ("sbatch", "squeue", "scancel")
_KEPT = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")
_LEFT_OUT = ("SLURM_", "SQUEUE_", "SCANCEL_", "PARETOQ_DB", "PARETOQ_TOKEN", "PARETOQ_SERVER")
_REFUSED = re.compile(r"--(array|wrap|wait|test-only|job-name|clusters|help|usage)(=|$)|-[aJWMhV]")
_LOG_LINES = 3


class SlurmError(ParetoqError):
    """One of Slurm's commands has failed."""


class QueuedJob(NamedTuple):
    state: str
    place: str
    """Its node, or in brackets why it waits."""


def check_slurm(arguments: Sequence[str]) -> None:
    if missing := [command for command in _COMMANDS if not shutil.which(command)]:
        cause = f"there is no {missing[0]} here; run this where you submit Slurm jobs"
        raise InputError(Fault(cause, "--slurm"))
    if refused := next(filter(_REFUSED.match, arguments), None):
        cause = f"paretoq names, submits and follows each job itself, so it cannot take {refused}"
        raise InputError(Fault(cause, "--sbatch"))


class Sbatch:
    """The jobs are known by their name, so those of a run that was killed are found too."""

    def __init__(
        self, folder: Path, arguments: Sequence[str], variables: Mapping[str, str]
    ) -> None:
        self.logs = folder.resolve() / "slurm"
        self.name = f"paretoq-{hashlib.sha256(os.fsencode(self.logs)).hexdigest()[:8]}"
        self._arguments = arguments
        self._mine = f"--name={self.name}", f"--user={os.getuid()}"
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if name in _KEPT or not name.startswith(_LEFT_OUT)
        }
        idle = os.environ.get("PARETOQ_IDLE_EXIT") or str(IDLE_SECONDS)
        command = [sys.executable, "-P", "-m", "paretoq", "worker", "--slurm"]
        command += ["--idle-exit", idle, "--broker-exit", str(BROKER_SECONDS)]
        exports = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
        self._script = "\n".join(["#!/bin/sh", *exports, f"exec {shlex.join(command)}", ""])

    def submit(self, excluded: Collection[str] = (), *flags: str) -> str:
        """A new job's id. The script holds the secret, and so goes by standard input."""
        output = str(self.logs).replace("%", "%%")
        usual = ["--parsable", f"--job-name={self.name}", f"--output={output}/%j.log"]
        usual += ["--nodes=1", "--no-requeue", *flags]
        wishes = [f"--exclude={','.join(sorted(excluded))}"] if excluded else []
        for extra in [*wishes, *self._memory], self._memory:
            if extra:
                with suppress(SlurmError):
                    return self._submit(*usual, *extra)
        return self._submit(*usual)

    def try_out(self) -> None:
        """Raise InputError if Slurm would refuse a job."""
        try:
            self.submit((), "--test-only")
        except SlurmError as error:
            raise InputError(
                Fault(str(error), "--sbatch" if self._arguments else "--slurm")
            ) from None

    def jobs(self) -> dict[str, QueuedJob]:
        listing = self._run("squeue", "--noheader", "--all", "--format=%A %T %R", *self._mine)
        rows = [line.split(maxsplit=2) for line in listing.splitlines()]
        return {row[0]: QueuedJob(*row[1:]) for row in rows if len(row) == 3 and row[0].isdigit()}

    def fate(self, job: str) -> QueuedJob:
        """A job's last state and its node, which Slurm knows for some minutes after its end."""
        with suppress(SlurmError):
            line = self._run(
                "squeue", "--noheader", "--states=all", "--format=%T %N", "--jobs", job
            )
            state, _, node = line.strip().partition(" ")
            return QueuedJob(state, node)
        return QueuedJob("", "")

    def cancel(self, job: str | None = None) -> None:
        """One job, or all."""
        self._run("scancel", *([job] if job else self._mine))

    def last_words(self, job: str) -> str:
        log = self.logs / f"{job}.log"
        try:
            lines = log.read_text(errors="replace").strip().splitlines()[-_LOG_LINES:]
        except OSError:
            return f"There is no {log}; can the nodes write to that folder?"
        return "\n  ".join([f"{log} ends with:", *lines])

    def _submit(self, *flags: str) -> str:
        answer = self._run("sbatch", *flags, *self._arguments, script=self._script)
        return "".join(re.findall(r"^\d+", answer, re.MULTILINE)[-1:])

    @cached_property
    def _memory(self) -> list[str]:
        given = [*self._arguments, *(name for name in os.environ if name.startswith("SBATCH_"))]
        if any(re.match(r"--mem(=|$|-per)|--exclusive|SBATCH_MEM_PER", each) for each in given):
            return []
        with suppress(SlurmError):
            site = self._run("scontrol", "show", "config") + self._run("scontrol", "show", "part")
            if "_MEMORY" in site and not re.search(r"DefMemPer\w+\s*=\s*[1-9]", site):
                return [f"--mem-per-cpu={MEMORY_PER_CPU}"]
        return []

    def _run(self, *command: str, script: str = "") -> str:
        try:
            done = subprocess.run(
                command,
                input=script,
                capture_output=True,
                text=True,
                errors="replace",
                env=self._environment,
                timeout=COMMAND_SECONDS,
                start_new_session=True,  # Ctrl-C must not end a submission half way
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise SlurmError(f"{command[0]} did not run to its end: {error}") from None
        if done.returncode:
            raise SlurmError(" ".join(done.stderr.split()) or f"{command[0]} has failed")
        return done.stdout
