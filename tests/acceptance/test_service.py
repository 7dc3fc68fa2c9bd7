"""`paretoq serve` and `paretoq worker`, as an operator runs them."""

import csv
import io
import json
import os
import re
import signal
import subprocess

import httpx
import psutil
import pytest

from tests.support import shared
from tests.support.answers import check_ball
from tests.support.scripted import is_gone
from tests.support.servers import PARETOQ, Service, Worker, free_port, wait_for


def test_studies_run_through_postgresql_redis_and_two_workers(
    tmp_path, postgres_url, broker_url, launch
):
    service = Service(tmp_path, PARETOQ_DB=postgres_url, PARETOQ_BROKER=broker_url)
    launch(service)
    ball = service.submit(shared("studies/ball.yaml").read_bytes())
    wait_for(lambda: "Waiting for a worker" in service.status(ball)["message"])
    launch(*(Worker(tmp_path, broker_url) for _ in range(2)))
    check_ball(service.result(ball))

    out = tmp_path / "out"
    run = ["run", shared("studies/ball.yaml"), "--out", out, "--broker", broker_url]
    subprocess.run([*PARETOQ, *run], check=True)
    check_ball(json.loads((out / "result.json").read_text()))


def test_a_service_without_servers_goes_on_after_a_stop_and_a_kill(tmp_path, launch):
    service = launch(Service(tmp_path, "--workers", 1))
    ball = shared("studies/ball.yaml").read_text()
    study = service.submit(ball.replace("tolerance: 0.01", "tolerance: 0.004"))

    def solves():
        return service.status(study)["stats"]["solves"]

    wait_for(lambda: solves() >= 10)
    assert service.stop() == 0
    service.start()
    before = solves()
    wait_for(lambda: solves() > before or service.status(study)["status"] == "converged")
    family = psutil.Process(service.process.pid).children(recursive=True)
    service.kill()
    wait_for(lambda: all(is_gone(process.pid) for process in family))

    result = service.start().result(study)
    assert result["status"] == "converged"
    assert result["quality"]["error_bound"] <= 0.004
    assert result["stats"]["solves"] <= len(result["points"]) + 15
    table = service.http.get(f"/studies/{study}/result", params={"format": "csv"}).text
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [float(row["f1"]) for row in rows] == [point["f"][0] for point in result["points"]]
    assert "Traceback" not in service.log.read_text()


def test_the_api_alone_makes_a_token_and_a_coordinator_alone_solves(tmp_path):
    command = [*PARETOQ, "serve", "--data", tmp_path, "--port", "0", "--workers", "1", "--role"]
    with subprocess.Popen([*command, "api"], stdout=subprocess.PIPE, text=True) as api:
        try:
            url = re.search(r"http://\S+/v1", api.stdout.readline())[0]
            token = re.search(r"PARETOQ_TOKEN=(\S+)", api.stdout.readline())[1]
            headers = {"Authorization": f"Bearer {token}"}
            http = httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)
            study = {
                "problem": {
                    "variables": [{"name": "x"}],
                    "objectives": [{"name": n, "minimize": f"(x - {n})^2"} for n in "01"],
                    "convex": True,
                }
            }
            path = f"/studies/{http.post('/studies', json=study).json()['id']}"
            assert http.get(path).json()["status"] == "queued"
            with subprocess.Popen([*command, "coordinator"]) as coordinator:
                try:
                    wait_for(lambda: http.get(path).json()["status"] == "converged")
                finally:
                    coordinator.send_signal(signal.SIGINT)
            http.close()
        finally:
            api.terminate()
    assert (api.returncode, coordinator.returncode) == (0, 0)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("worker --broker redis://:secret@127.0.0.1:{closed}", 1, "cannot use the broker"),
        ("worker --broker {broker} --server 127.0.0.1:{closed}", 2, "URL like http://"),
        ("serve --data {data} --broker redis://127.0.0.1:{closed}", 1, "cannot use the broker"),
        ("serve --data {data} --role api --port {taken}", 1, "Address already in use"),
        ("worker --broker {broker} --monitor-port {taken}", 1, "Address already in use"),
        ("serve --data {data} --broker {broker} --memory 500", 2, "give it to the workers"),
        (f"serve --data {os.devnull}", 2, "--data"),
    ],
)
def test_what_cannot_start_says_why(tmp_path, valkey, arguments, code, message):
    places = {"closed": free_port(), "taken": valkey.port, "broker": valkey.url, "data": tmp_path}
    command = [*PARETOQ, *(word.format(**places) for word in arguments.split())]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == code
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert "secret" not in done.stderr
