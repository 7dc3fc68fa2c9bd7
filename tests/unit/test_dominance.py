"""The dominance filter, and the test that a point refutes a bound."""

import numpy as np
import pytest

from paretoq.core.dominance import REFUTATION_MARGIN, depth_below_cut, filter_all, refutes
from paretoq.core.subproblem import RESOLUTION


def test_the_filter_agrees_with_comparing_all_pairs():
    points = np.random.default_rng(0).random((200, 3))
    on_front, losses = filter_all(points)
    assert on_front.tolist() == [(points <= y).all(axis=1).sum() == 1 for y in points]
    assert not losses[on_front].any()


def test_of_twins_the_first_stays_and_carries_the_loss():
    on_front, losses = filter_all(RESOLUTION * np.array([[0.0, 0.0], [-0.5, 0.25]]))
    assert on_front.tolist() == [True, False]
    assert losses[0] == 0.5 * RESOLUTION


@pytest.mark.parametrize("margins", [0.9, 1.1])
def test_corners_and_cuts_are_refuted_at_the_same_depth(margins):
    point, corner = np.full(2, -margins * REFUTATION_MARGIN), np.zeros(2)
    assert refutes(point, corner) == (margins > 1)
    assert (depth_below_cut(point, np.array([0.3, 0.7]), 0.0) > 0) == (margins > 1)
