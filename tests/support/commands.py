"""Running the command line in a process of its own."""

import json
import subprocess
import sys

PARETOQ = [sys.executable, "-m", "paretoq"]


def paretoq_command(*arguments, **options):
    """Run to the end. Whatever the input, a user never sees a traceback."""
    command = [*PARETOQ, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def write_study(folder, study):
    path = folder / "study.json"
    path.write_text(json.dumps(study))
    return path
