import re
import subprocess
import sys

from tests.support import ROOT


def fuzz(*arguments):
    command = [sys.executable, "-m", "tests.fuzzing", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_damaged_input_is_read_or_refused():
    targets = ["expression", "dose_expression", "study", "table", "cort", "triplets", "plain"]
    done = fuzz(*targets, "packed", "matrad5", "matrad7", "--count", "50")
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"\d+ refused", done.stdout)) == 10


def test_an_input_that_takes_too_long_is_a_finding():
    done = fuzz("matrad5", "--count", "2", "--seconds", "0.0001")
    assert done.returncode == 1 and "--first 0 --count 1: it took too long" in done.stdout
