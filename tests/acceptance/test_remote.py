"""A running server, as the client, the commands and schemathesis meet it."""

import csv
import io
import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import typer

import paretoq
from paretoq.cli import app, main
from paretoq.connection import Connection
from tests.support import ROOT
from tests.support.api import DOSE_STUDY, STUDY
from tests.support.cases import write_cort
from tests.support.commands import paretoq_command
from tests.support.servers import TOKEN, Service, wait_for

SHIFTED = STUDY.replace("(x - 1)", "(x - c)") + "  parameters: {c: {file: c.csv}}\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("service")


@pytest.fixture(scope="module")
def service(folder):
    service = Service(folder, "--workers", 1).start()
    yield service
    service.stop()


@pytest.fixture
def command(service, folder, monkeypatch, capsys, request):
    """Runs a command in this process, as a user of the test's own, and returns what it printed."""

    def command(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["paretoq", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return json.loads(printed.out) if "--json" in arguments else printed

    made = command("token", "create", request.node.name[:60], "--data", folder / "data")
    monkeypatch.setenv("PARETOQ_TOKEN", made.out.strip())
    monkeypatch.setenv("PARETOQ_SERVER", service.url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    return command


def write(folder, text):
    (folder / "study.yaml").write_text(text)
    return folder / "study.yaml"


def test_a_study_with_a_parameter_file_from_submit_to_delete(command, tmp_path):
    (tmp_path / "c.csv").write_text("3\n")
    done = paretoq_command("submit", write(tmp_path, SHIFTED), "--wait", "--priority", 2)
    assert (done.returncode, "converged" in done.stderr) == (0, True)
    study = done.stdout.strip()

    coarse = json.loads(command("result", study).out)
    fine = command("resume", study, "--tolerance", 0.002, "--wait", "--json")
    assert (fine["id"], fine["status"]) == (study, "converged")
    assert len(fine["points"]) > len(coarse["points"])
    rows = csv.DictReader(io.StringIO(command("result", study, "--csv").out))
    f = np.array([[float(row["a"]), float(row["b"])] for row in rows])
    assert np.sqrt(f).sum(axis=1) == pytest.approx(3, abs=1e-4)
    command("result", study, "--out", tmp_path / "out")
    assert np.array_equal(paretoq.Result.load(tmp_path / "out").f, f)

    (listed,) = command("list", "--json")
    assert listed == command("status", study, "--json")
    assert listed["priority"] == 2
    assert f"{study}  converged" in command("list", "--status", "converged").out
    assert "converged: " in command("status", study).out
    assert "has ended" in command("pause", study, code=2).err
    command("delete", study)
    assert "no study" in command("status", study, code=2).err


def test_steering_from_the_command_line(command, tmp_path):
    adaptive = f"{STUDY}method: {{name: adaptive, spacing: 0.2}}\n"
    coarse = command("submit", write(tmp_path, adaptive), "--wait", "--json")
    fine = command("refine", coarse["id"], coarse["points"][2]["id"], "--wait", "--json")
    assert len(fine["points"]) > len(coarse["points"])

    endless = f"{STUDY}method: {{name: adaptive, spacing: 0.0005}}\n"
    study = command("submit", write(tmp_path, endless), "--json")["id"]
    assert command("pause", study, "--json")["status"] == "paused"
    assert command("resume", study, "--json")["status"] in ("queued", "running")
    assert command("cancel", study, "--json")["status"] == "cancelled"
    assert "cancelled" in command("status", study, "--wait", code=1).err


def test_faults_that_the_server_finds_have_their_lines_in_the_file(command, tmp_path):
    path = write(tmp_path, STUDY.replace("(x -", "(y -"))
    assert f"{path}:6: problem.objectives[1].minimize" in command("submit", path, code=2).err
    missing = command("submit", write(tmp_path, SHIFTED), code=2).err
    assert f"{path}:8: problem.parameters.c" in missing
    infeasible = write(tmp_path, f'{STUDY}  constraints: ["x^2 <= -1"]\n')
    command("submit", infeasible, "--wait", code=3)


def test_a_case_is_uploaded_once(command, tmp_path, monkeypatch):
    write_cort(tmp_path / "patient")
    path, asked, ask = write(tmp_path, DOSE_STUDY.format(case="patient")), [], Connection.ask

    def noting(self, *request, **options):
        asked.append(request)
        return ask(self, *request, **options)

    monkeypatch.setattr(Connection, "ask", noting)
    with paretoq.Client() as client:
        studies = [client.submit(path), client.submit(path)]
        assert asked.count(("POST", "/cases")) == 1
        for study in studies:
            result = client.wait(study, timeout=200)
            assert (result.status, len(result.points) > 2) == ("converged", True)
            assert sum(solve.solves for solve in client.solves(study)) == result.stats.solves
            assert client.state(study).progress[-1].error_bound == result.quality.error_bound
            client.delete(study)
        assert [worker.slots for worker in client.workers().workers] == [1]
        (case,) = command("list", "--cases", "--json")
        assert client.upload_case(tmp_path / "patient") == case["id"]
        command("delete", case["id"])
        assert list(client.cases()) == []


def test_a_revoked_token_is_refused_and_no_token_is_ever_shown(command, service, folder):
    secret, data = os.environ["PARETOQ_TOKEN"], ("--data", folder / "data")
    command("list")
    listed = command("token", "list", *data, "--json")[-1]
    command("token", "revoke", listed["id"], *data)
    shown = command("list", code=1).err
    assert "revoked" in shown

    for token in (secret, TOKEN):  # a header without its colon, as a slip in a script makes it
        with socket.create_connection(("127.0.0.1", urlsplit(service.url).port)) as line:
            line.sendall(f"GET / HTTP/1.1\r\nAuthorization {token}\r\n\r\n".encode())
            assert b" 400 " in line.recv(100)
    wait_for(lambda: service.log.read_text().count("[secret]") == 2)
    shown += command("token", "list", *data).out + service.log.read_text()
    assert secret not in shown and TOKEN not in shown


@pytest.mark.parametrize(
    "password", ["secret", "a@secret", "a@b/secret", "a@b?secret", "a@b:secret"]
)
def test_a_databases_password_is_never_shown(monkeypatch, capsys, postgres, password):
    url = postgres.url("absent").replace("postgres@", f"postgres:{password}@")
    monkeypatch.setattr(sys, "argv", ["paretoq", "token", "list", "--db", url])
    with pytest.raises(SystemExit):
        main()
    shown = capsys.readouterr().err
    assert "database" in shown and "secret" not in shown


def test_schemathesis_finds_no_fault(command, service, tmp_path):
    with paretoq.Client() as client:
        client.wait(client.submit(write(tmp_path, STUDY)))
    program = Path(sys.executable).with_name("schemathesis")
    settings = ["--config-file", ROOT / "tests" / "schemathesis.toml"]
    done = subprocess.run(
        [program, *settings, "run", f"{service.url}/api/v1/openapi.json"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in service.log.read_text()


def test_the_manual_names_every_route_command_and_flag(service):
    routes = (ROOT / "docs" / "http.md").read_text()
    for path, methods in service.http.get("/openapi.json").json()["paths"].items():
        path = path.removeprefix("/api/v1").replace("{study}", "{id}").replace("{case}", "{id}")
        assert all(f"`{method.upper()} {path}" in routes for method in methods), path

    manual, pending = (ROOT / "docs" / "command-line.md").read_text(), [typer.main.get_command(app)]
    for each in pending:
        pending += getattr(each, "commands", {}).values()
        flags = [flag for option in each.params for flag in option.opts if flag.startswith("--")]
        assert [word for word in (each.name or "", *flags) if word not in manual] == []


def test_models_of_other_tools_are_sent_along(service, command, tmp_path, monkeypatch):
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], bounds=(0, 1))
    m.c = pyo.Constraint(expr=m.x["a"] + 2 * m.x["b"] >= 1)
    m.f = pyo.Objective(["a", "b"], rule=lambda m, i: m.x[i])
    text = "min\n f: a\n g: b\nst\n a + 2 b >= 1\nend\n"
    (tmp_path / "line.lp").write_text(text)
    monkeypatch.setattr("paretoq.client._LARGE_BYTES", 0)
    with paretoq.Client(service.url, TOKEN) as client:
        results = [client.wait(client.submit(each)) for each in (m, tmp_path / "line.lp")]
    for result in results:
        assert result.f[[0, -1]] == pytest.approx(np.array([[0, 0.5], [1, 0]]), abs=1e-5)
    results[0].load_into(m, results[0].points[0])
    assert m.x["b"].value == pytest.approx(0.5, abs=1e-5) and results[1].name == "line"


def test_a_local_study_is_proved_from_the_command_line(command, tmp_path):
    stated = {
        "variables": [{"name": "x", "lower": 0, "upper": 1}],
        "objectives": [{"name": "a", "minimize": "x"}, {"name": "b", "minimize": "1 - x^2"}],
    }
    study = write(tmp_path, json.dumps({"problem": stated, "method": {"tolerance": 0.3}}))
    local = command("submit", study, "--wait", "--json")
    proved = command("resume", local["id"], "--backend", "scip", "--wait", "--json")
    assert [each["quality"]["guarantee"] for each in (local, proved)] == ["local", "global"]
