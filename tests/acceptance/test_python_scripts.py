import json
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.support.commands import paretoq_command
from tests.support.servers import Service, Worker, wait_for

SCRIPT = """
import paretoq

def problem(centre):
    return paretoq.Model(lambda x: [x[0] ** 2, (x[0] - centre) ** 2], [-5], [5], convex=True)

print(paretoq.solve(problem(2.0), workers=2, method={"tolerance": 0.05}, out="out").to_json())
"""
EXAMPLE = ROOT / "examples" / "cantilever.yaml"


def check_cantilever(result):
    heights = [(6 * 4000 * arm / 4 / (0.05 * 160e6)) ** 0.5 for arm in range(1, 9)]
    assert result["status"] == "converged"
    assert min(p["f"][0] for p in result["points"]) == pytest.approx(785 * sum(heights) / 8)


def test_a_script_without_a_main_guard_hands_closures_to_its_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["status"] == "converged"
    for point in result["points"]:
        assert point["f"][0] ** 0.5 + point["f"][1] ** 0.5 == pytest.approx(2, abs=1e-4)
    assert not any(b"cloudpickle" in file.read_bytes() for file in (tmp_path / "out").iterdir())


def test_run_finds_the_module_beside_the_study(tmp_path):
    assert paretoq_command("run", EXAMPLE, "--workers", 1, cwd=tmp_path).returncode == 0
    check_cantilever(json.loads((tmp_path / "out" / "cantilever" / "result.json").read_text()))


def test_server_and_worker_each_run_only_what_they_allow(tmp_path, launch, broker_url):
    path, zdt = {"PYTHONPATH": str(EXAMPLE.parent)}, "pymoo.problems:get_problem"
    flags = ["--allow-model", "cantilever:cantilever"]
    service, _ = launch(
        Service(tmp_path, "--broker", broker_url, *flags, "--allow-model", zdt, **path),
        Worker(tmp_path, broker_url, *flags, **path),
    )
    check_cantilever(service.result(service.submit(EXAMPLE.read_text())))

    study = {"problem": {"kind": "python", "model": zdt, "arguments": {"name": "zdt1"}}}
    waiting = service.submit(json.dumps(study))
    wait_for(lambda: "not allowed" in service.status(waiting)["message"])
    assert service.status(waiting)["stats"]["failed_solves"] == 0

    study["problem"]["model"] = "cantilever:LENGTH"
    answer = service.http.post("/studies", json=study)
    assert answer.is_client_error and "not allowed" in answer.text
