import math

import pytest

from paretoq.coordinator.dispatch.shares import Demand, fair_share

ANY = math.inf


@pytest.mark.parametrize(
    ("capacity", "others", "share"),
    [
        (8, [], 8),
        (8, [ANY], 4),
        (8, [1], 7),
        (9, [1, ANY], 4),
        (12, [5, 0, 7], 4),
        (3, [ANY], 2),
        (2, [ANY] * 49, 1),
        (0, [], 0),
        (0, [0, ANY], 0),
    ],
)
def test_shares_are_max_min_fair(capacity, others, share):
    assert fair_share(capacity, others) == share


def test_a_study_wants_more_only_if_it_filled_its_share():
    demand = Demand()
    assert demand.offer(allowed=4, in_flight=1) == 3
    demand.sent(1)
    demand.settle()
    assert demand.slots == 2
    assert demand.offer(allowed=2, in_flight=3) == 0
    demand.settle()
    assert demand.slots == ANY
