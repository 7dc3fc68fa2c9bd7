"""The operator's command, which runs when a study has ended."""

import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

from paretoq.core.descendants import Descendants
from paretoq.core.processes import cause_of_death
from paretoq.resources import StudyStatus

log = logging.getLogger(__name__)

COMMAND_SECONDS = 600.0
STOP_SECONDS = 5.0
"""How long a coordinator that is stopping waits for it."""
_TICK_SECONDS = 0.2


def run_command(command: str, study: StudyStatus, stop: threading.Event) -> bool:
    """False if `stop` has cut it short. What users have written reaches the shell only as data."""
    variables = {
        "PARETOQ_STUDY": study.id,
        "PARETOQ_STUDY_NAME": study.name,
        "PARETOQ_STUDY_OWNER": study.owner,
        "PARETOQ_STUDY_STATUS": study.status,
    }
    try:
        process = subprocess.Popen(
            command,
            shell=True,
            stdin=subprocess.PIPE,
            stdout=sys.stderr,
            env=os.environ | variables,
            start_new_session=True,
        )
    except OSError as error:
        log.warning("cannot start the command of --on-end: %s", error)
        return True
    text: bytes | None = study.model_dump_json().encode() + b"\n"
    deadline = time.monotonic() + COMMAND_SECONDS
    while process.returncode is None and time.monotonic() < deadline:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(text, _TICK_SECONDS)
        text = None
        if stop.is_set():
            deadline = min(deadline, time.monotonic() + STOP_SECONDS)
    if process.returncode is None:
        Descendants(process.pid).kill()
        process.wait()
        log.warning("the command of --on-end took too long, and was killed")
        return not stop.is_set()
    if process.returncode:
        log.warning("the command of --on-end %s", cause_of_death(process.returncode))
    return True
