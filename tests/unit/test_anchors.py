"""The anchors' verdicts, from outcomes that are fed by hand."""

import numpy as np
import pytest

from benchmarks.simulation import abstract_plan
from paretoq.coordinator.engine.anchors import Anchors
from paretoq.core.subproblem import Outcome


def test_an_unbounded_search_for_a_range_does_not_blame_the_objective_that_it_left_out():
    anchors = Anchors(abstract_plan(3, "hyperbox", convex=False))
    zeros, ones = np.zeros(3), np.ones(3)
    for subproblem in anchors.propose(3, []):
        normal = subproblem.scalarization.weights
        anchors.absorb(subproblem, Outcome("solved", zeros, normal, 0.0, 0.0, zeros, ones))

    (search,) = anchors.propose(1, [])
    assert search.scalarization.weights.tolist() == [0, 1, 1]
    anchors.absorb(search, Outcome("unbounded"))

    verdict = anchors.verdict()
    assert verdict.status == "unbounded"
    assert verdict.message == "At least one of the objectives 'f1', 'f2' is unbounded."

    for subproblem in anchors.propose(3, []):
        anchors.absorb(subproblem, Outcome("failed"))
    assert anchors.result() is None  # so no method starts, and the verdict stands


@pytest.mark.parametrize(("tolerance", "is_solved_again"), [(0.01, False), (0.001, True)])
def test_a_tilted_anchor_is_solved_again_if_its_cut_is_loose_for_the_tolerance(
    tolerance, is_solved_again
):
    anchors = Anchors(abstract_plan(2, "sandwich", tolerance=tolerance), seeks_tails=False)
    for subproblem in anchors.propose(2, []):
        normal = subproblem.scalarization.weights
        outcome = Outcome("solved", 1 - normal, normal, 1e-3, variation=np.ones(2), is_tilted=True)
        anchors.absorb(subproblem, outcome)
    assert len(anchors.propose(2, [])) == 2 * is_solved_again
