"""`paretoq verify` as a user runs it."""

import json

import pytest

import paretoq
from paretoq.core.errors import InputError
from paretoq.verification import verify
from tests.support.commands import paretoq_command, write_study

STUDY = {
    "problem": {
        "variables": [{"name": "x"}],
        "objectives": [{"name": "a", "minimize": "x^2"}, {"name": "b", "minimize": "(x - 1)^2"}],
    }
}
MODULE = """
import paretoq

def values(x):
    return [x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2]

model = paretoq.Model(values, [-2, -2], [2, 2], constraints=lambda x: [0.1 - x[1]], convex=True)
"""


def contents(folder):
    files = {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}
    return files, folder.stat().st_mtime_ns


def test_the_exit_code_tells_a_true_result_from_a_false_one_and_from_none(tmp_path):
    paretoq.solve(STUDY, 0, out=tmp_path)
    before = contents(tmp_path)
    done = paretoq_command("verify", tmp_path)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Verified.")
    assert contents(tmp_path) == before

    result = json.loads((tmp_path / "result.json").read_text())
    result["quality"]["error_bound"] /= 2
    (tmp_path / "result.json").write_text(json.dumps(result))
    done = paretoq_command("verify", tmp_path)
    assert done.returncode == 1
    assert "FAILED error bound" in done.stdout

    done = paretoq_command("verify", tmp_path / "elsewhere")
    assert done.returncode == 2
    assert "no such folder" in done.stderr


def test_a_run_with_a_database_of_its_own(tmp_path, postgres_url):
    paretoq.solve(STUDY, 0, out=tmp_path, db=postgres_url)
    assert paretoq_command("verify", tmp_path, "--db", postgres_url).returncode == 0


def test_a_python_model_runs_only_if_the_user_names_it(tmp_path):
    (tmp_path / "two_bowls.py").write_text(MODULE)
    study = write_study(tmp_path, {"problem": {"kind": "python", "model": "two_bowls:model"}})
    paretoq.solve(study, 0, out=tmp_path / "out")
    with pytest.raises(InputError, match="give --model two_bowls:model"):
        list(verify(tmp_path / "out"))
    done = paretoq_command("verify", tmp_path / "out", "--model", "two_bowls:model")
    assert done.returncode == 0
    assert "ok     multipliers" in done.stdout
