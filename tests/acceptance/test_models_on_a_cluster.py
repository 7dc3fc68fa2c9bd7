"""A simulation and a CVXPY model on a server, with a Celery worker."""

import pytest

import paretoq
from tests.support.servers import TOKEN, Service, Worker

MODELS = "examples.black_box:oscillator", "examples.cvxpy_design:design"


def test_they_run_where_they_are_allowed(tmp_path, postgres_url, broker_url, launch):
    flags = [word for name in MODELS for word in ("--allow-model", name)]
    service, _ = launch(
        Service(tmp_path, *flags, PARETOQ_DB=postgres_url, PARETOQ_BROKER=broker_url),
        Worker(tmp_path, broker_url, *flags),
    )
    simulated, conic = ({"problem": {"kind": "python", "model": name}} for name in MODELS)
    with paretoq.Client(service.url, TOKEN) as client:
        study = client.submit(simulated | {"limits": {"max_evaluations": 60}})
        first = client.wait(study)
        assert (first.status, first.stats.evaluations) == ("limit_reached", 60)
        second = client.wait(client.resume(study, limits={"max_evaluations": 90}))
        assert second.stats.evaluations == 90 and len(second.points) > 5

        result = client.wait(study := client.submit(conic))
        assert (result.status, result.quality.guarantee) == ("converged", "global")
        assert result.f[:, 0].min() == pytest.approx(1, abs=1e-5)
        assert client.navigate(study).feasible and "share[cheap]" in result.to_csv()
