from tests.support.api import submit


def test_metrics_count_everybodys_studies_and_are_for_operators_only(api):
    ada = api.user("ada")
    submit(ada)
    assert api.app.test_client().get("/metrics").status_code == 401
    for other in (ada, api.user("nodes", "worker")):
        assert other.get("/metrics").status_code == 403
    lines = api.operator.get("/metrics").text.splitlines()
    assert 'paretoq_studies{status="queued"} 1.0' in lines
    assert {"paretoq_unattended_studies 1.0", "paretoq_coordinators 0.0"} <= set(lines)
