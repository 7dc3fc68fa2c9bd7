"""`paretoq run`, `paretoq check` and `paretoq.solve`, as a user meets them."""

import csv
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

import paretoq
from tests.support import shared
from tests.support.answers import check_ball, check_tg119_front
from tests.support.commands import PARETOQ, paretoq_command, write_study
from tests.support.edge_cases import between, problem
from tests.support.scripted import is_gone
from tests.support.servers import wait_for

BALL = problem(["x[0]", "x[1]", "x[2]"], ["sum(x^2) <= 1"], x={"size": 3})
LONG = {"problem": BALL, "method": {"tolerance": 0.002}}
SHORT = {"problem": BALL, "method": {"tolerance": 0.1}}


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def query(folder, sql):
    with closing(sqlite3.connect(f"file:{folder}/study.db?mode=ro", uri=True)) as connection:
        return connection.execute(sql).fetchall()


def journal(folder):
    try:
        return query(folder, "SELECT subproblem_id, body FROM journal ORDER BY position")
    except sqlite3.OperationalError:
        return []


@pytest.fixture
def mid_study(tmp_path):
    """A run that has stored some outcomes and has many to go, and its command."""
    arguments = ["run", write_study(tmp_path, LONG), "--out", tmp_path, "--workers", "2"]
    process = subprocess.Popen(
        [*PARETOQ, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    with process:
        try:
            wait_for(lambda: len(journal(tmp_path)) >= 20, "the first outcomes")
            yield process, arguments
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("name", "check"), [("ball", check_ball), ("tg119-front", check_tg119_front)]
)
def test_known_answers(tmp_path, name, check):
    done = paretoq_command("run", shared(f"studies/{name}.yaml"), "--workers", 2, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "")
    assert "converged" in done.stderr
    check(result := result_in(tmp_path / "out" / name))
    with (tmp_path / "out" / name / "front.csv").open() as file:
        first = [float(row[result["objectives"][0]["name"]]) for row in csv.DictReader(file)]
    assert first == [point["f"][0] for point in result["points"]]


def test_after_kill_9_the_same_command_finishes_and_repeats_no_stored_solve(mid_study, tmp_path):
    process, arguments = mid_study
    children = psutil.Process(process.pid).children()
    process.kill()
    process.wait()
    wait_for(lambda: all(is_gone(child.pid) for child in children), "the workers to end")
    before = journal(tmp_path)
    assert query(tmp_path, "SELECT status FROM studies") == [("running",)]

    assert paretoq_command(*arguments).returncode == 0
    result, after = result_in(tmp_path), journal(tmp_path)
    assert result["status"] == "converged"
    assert after[: len(before)] == before
    assert {key for key, _ in before} <= {point["id"] for point in result["points"]}
    normals = [json.loads(body)["normal"]["data"] for _, body in after]
    assert len(set(normals)) == len(normals)


def test_ctrl_c_stops_cleanly_and_keeps_the_points(mid_study, tmp_path):
    process, _ = mid_study
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "Traceback" not in errors
    result = result_in(tmp_path)
    assert result["status"] == "paused"
    assert len(result["points"]) == len(journal(tmp_path)) >= 20


def test_a_folder_in_use_is_refused(mid_study, tmp_path):
    process, _ = mid_study
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(paretoq.InputError, match="another paretoq process"):
        paretoq.solve(LONG, out=tmp_path)


def test_another_study_is_refused_and_the_same_one_is_not_solved_again(tmp_path):
    first = paretoq.solve(SHORT, workers=0, out=tmp_path)
    other = SHORT | {"problem": BALL | {"constraints": ["sum(x^2) <= 4"]}}
    done = paretoq_command("run", write_study(tmp_path, other), "--out", tmp_path)
    assert done.returncode == 2
    assert "another study" in done.stderr
    assert "problem.constraints" in done.stderr
    assert paretoq.Result.load(tmp_path) == first
    again = paretoq.solve(SHORT, workers=0, out=tmp_path)
    assert (again.points, again.stats.solves) == (first.points, first.stats.solves)


def test_a_folder_remembers_that_its_study_is_in_another_database(tmp_path, postgres_url):
    assert paretoq.solve(SHORT, workers=0, out=tmp_path, db=postgres_url).status == "converged"
    with pytest.raises(paretoq.InputError, match="same --db"):
        paretoq.solve(SHORT, workers=0, out=tmp_path)


def test_exit_codes(tmp_path):
    unbounded = write_study(tmp_path, {"problem": problem(["x", "x^2"], x={})})
    assert paretoq_command("run", unbounded, "--workers", 1, cwd=tmp_path).returncode == 3
    missing = paretoq_command("run", tmp_path / "nothing.yaml")
    assert missing.returncode == 2
    assert "nothing.yaml" in missing.stderr


def test_check_names_the_method_or_every_fault(tmp_path):
    done = paretoq_command("check", write_study(tmp_path, SHORT))
    assert done.returncode == 0
    assert "sandwich" in done.stdout
    typos = {"problem": problem(["sqr(x)", "z"], x={})}
    done = paretoq_command("check", write_study(tmp_path, typos))
    assert done.returncode == 2
    assert "objectives[0]" in done.stderr
    assert "objectives[1]" in done.stderr


def test_a_script_without_a_main_guard_can_solve(tmp_path):
    (tmp_path / "db.py").write_text("raise RuntimeError('the user\\'s own module')")
    script = tmp_path / "script.py"
    script.write_text(f"import paretoq\nprint(paretoq.solve({SHORT!r}, workers=2).status)")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout == "converged\n"


def test_a_false_claim_of_convexity_withdraws_the_guarantee():
    wells = problem(["(x^2 - 1)^2 + x/2", "(x + 1)^2"], x=between(-2, 2) | {"start": 1.5})
    result = paretoq.solve({"problem": wells}, workers=0)
    assert (result.quality.guarantee, result.quality.error_bound) == ("none", None)
    assert any("contradict" in warning for warning in result.warnings)
