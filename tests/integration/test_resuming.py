"""Going on from a journal whose failures are tried again."""

import pytest

from tests.support.runs import run


@pytest.mark.parametrize("failing_round", [0, 1])
def test_a_study_that_began_despite_a_failed_anchor_goes_on_in_the_same_scale(
    tmp_path, failing_round
):
    problem = {
        "variables": [{"name": "x", "size": 2, "lower": 0, "upper": 1}],
        "objectives": [
            {"name": "a", "minimize": "x[0]"},  # least on a whole edge, so it is solved twice
            {"name": "b", "minimize": "(x[0] - 1)^2 + x[1]^2"},
        ],
    }
    failed = []

    def fails(subproblem):
        failed.append(subproblem.tag == {"anchor": 0, "anchor_round": failing_round})
        return failed[-1]

    coarse = run({"problem": problem, "method": {"tolerance": 0.05}}, tmp_path, fails=fails)
    fine = run({"problem": problem, "method": {"tolerance": 0.01}}, tmp_path)
    assert any(failed)
    assert (coarse.status, fine.status) == ("converged", "converged")
    assert fine.quality.scale == coarse.quality.scale
    assert fine.quality.error_bound <= 0.01
