import math

import pytest

from paretoq.coordinator.dispatch import shares
from paretoq.coordinator.dispatch.shares import Claim, Demand, fair_share
from paretoq.coordinator.runtime.admission import SLICE_SECONDS, RunningStudy, who_makes_room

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
    assert fair_share(capacity, Claim(ANY), map(Claim, others)).jobs == share


@pytest.mark.parametrize(
    ("weight", "others", "share"),
    [
        (1, [(ANY, 2)], 4),
        (2, [(ANY, 1)], 8 + 1),
        (2, [(0, 1)], 12),
        (1, [(ANY, 1, 3600.0)], 6 + 1),
        (1, [(2, 1024), (ANY, 1)], 5),
        (2**-10, [(ANY, 2**10)], 1),
    ],
)
def test_shares_follow_the_weights(weight, others, share):
    assert fair_share(12, Claim(ANY, weight), [Claim(*other) for other in others]).jobs == share


def test_a_study_that_is_busy_with_its_books_leaves_its_share_to_others(monkeypatch):
    demand = Demand(priority=3)
    assert demand.claim()[:2] == (ANY, 8)
    monkeypatch.setattr(shares, "ABSENCE_SECONDS", -1.0)
    assert demand.claim().slots == 0


def test_the_lowest_priority_makes_room_and_an_equal_one_after_its_slice():
    running = [
        RunningStudy("high", 1, 0.0),
        RunningStudy("young", 0, 9.0),
        RunningStudy("old", 0, 5.0),
    ]
    assert who_makes_room(running, 1, now=10.0).study == "old"
    assert who_makes_room(running, 0, now=10.0) is None
    assert who_makes_room(running, 0, now=5.0 + SLICE_SECONDS).study == "old"
    assert who_makes_room(running, -1, now=1e9) is None


def test_a_study_wants_more_only_if_it_filled_its_share():
    demand = Demand()
    assert demand.offer(allowed=4, in_flight=1) == 3
    demand.sent(1)
    demand.settle()
    assert demand.slots == 2
    assert demand.offer(allowed=2, in_flight=3) == 0
    demand.settle()
    assert demand.slots == ANY


def test_users_share_first_and_priorities_count_only_among_one_s_studies():
    eight = [Claim(ANY, 2.0**10, owner="bo")] * 8
    assert fair_share(32, Claim(ANY, owner="ada"), eight) == (16, 16 + 8)
    assert fair_share(32, eight[0], [Claim(ANY, owner="ada"), *eight[1:]]) == (2, 2)
    assert fair_share(32, Claim(ANY, 3, owner="bo"), [Claim(ANY), Claim(ANY, owner="bo")])[0] == 12
    assert fair_share(32, Claim(ANY, owner="ada"), [Claim(1, owner="bo")] * 8).slots == 24


def test_a_user_with_many_places_makes_room_whatever_the_priorities():
    running = [RunningStudy(f"bo{n}", 10 - n, 0.0, "bo") for n in range(3)]
    assert who_makes_room(running, -10, 1.0, "ada").study == "bo2"
    running = [*running[:2], RunningStudy("ada", -10, 0.0, "ada")]
    assert who_makes_room(running, -10, 1.0, "ada") is None
    assert who_makes_room(running, 10, 1.0, "bo").study == "bo1"
    assert who_makes_room(running, -10, SLICE_SECONDS, "ada").study == "bo1"
