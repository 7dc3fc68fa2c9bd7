"""Choices against closed forms, and against another statement of the same linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.navigation_front import made_up, sphere
from paretoq.core.errors import InputError

CORNERS = [[0, 4], [1, 1], [4, 0]]


def shares(choice):
    return {share.id: pytest.approx(share.weight, abs=1e-7) for share in choice.points}


def test_a_move_slides_along_the_chords():
    result = made_up(CORNERS)
    start = result.navigate()
    assert (start.f, start.ranges) == ([1, 1], [(0, 4), (0, 4)])
    choice = result.navigate(start.f, move={"f0": 0.25})
    assert choice.f == pytest.approx([0.25, 3.25])
    assert shares(choice) == {1: 0.75, 2: 0.25}
    assert choice.x["x"] == pytest.approx(choice.f)
    assert np.allclose(choice.ranges, [(0, 4), (3.25, 4)])
    assert result.navigate(choice.f, move={"f0": 2.5}).f == pytest.approx([2.5, 0.5])
    for wanted, reached in [(-1e300, [0, 4]), (1e300, [4, 0])]:
        assert result.navigate(start.f, move={"f0": wanted}).f == pytest.approx(reached, abs=1e-6)


def test_limits_and_locks_stop_a_move():
    result = made_up(CORNERS)
    limited = result.navigate([1, 1], move={"f0": 0}, limits={"f1": 2.5})
    assert limited.f == pytest.approx([0.5, 2.5])
    assert limited.ranges[0] == pytest.approx((0.5, 4))
    assert result.navigate([1, 1], move={"f0": 0}, locks=["f1"]).f == pytest.approx([1, 1])
    assert result.navigate([0, 4], limits={"f1": 2.5}).f == pytest.approx([0.5, 2.5])


def test_a_maximized_objective_has_a_lower_limit():
    result = made_up(np.array(CORNERS) * [1, -1], maximized=[1])
    choice = result.navigate([1, -1], move={"f0": 0}, limits={"f1": -2.5})
    assert choice.f == pytest.approx([0.5, -2.5])
    assert result.navigate([1, -1], move={"f1": -0.5}).f == pytest.approx([2.5, -0.5])


def test_points_of_different_configurations_are_never_mixed():
    f = [[0, 4], [1, 3], [3, 1], [4, 0]]
    result = made_up(f, configurations=[{"n": n} for n in (0, 0, 1, 1)])
    assert result.navigate([0, 4], move={"f0": 2}).f == pytest.approx([1, 3])
    across = result.navigate([0, 4], move={"f0": 3.5})
    assert (shares(across), across.configuration) == ({3: 0.5, 4: 0.5}, {"n": 1})
    assert result.navigate([0, 4], move={"f0": 3.5}, within=1).f == pytest.approx([1, 3])
    with pytest.raises(InputError, match="no solution"):
        result.navigate(limits={"f0": 2, "f1": 2})


def test_without_convexity_a_slider_goes_to_the_nearest_point():
    result = made_up(CORNERS, convex=False)
    for wanted, point in [(0.2, 1), (0.9, 2), (2.4, 2), (2.6, 3)]:
        assert shares(result.navigate([1, 1], move={"f0": wanted})) == {point: 1}
    assert result.navigate([1, 1], move={"f0": 0}, limits={"f1": 3}).f == [1, 1]


@pytest.mark.parametrize("convex", [True, False])
def test_one_point_and_a_constant_objective(convex):
    alone = made_up([[2, 3]], convex=convex).navigate([2, 3], move={"f0": 1}, locks=["f1"])
    assert (alone.f, alone.ranges) == ([2, 3], [(2, 2), (3, 3)])
    flat = made_up([[0, 1, 7], [1, 0, 7]], convex=convex)
    assert flat.navigate([0, 1, 7], move={"f0": 1}).f == pytest.approx([1, 0, 7])


@pytest.mark.parametrize(("count", "size"), [(3, 12), (6, 80)])
def test_a_walk_agrees_with_linprog_in_any_units(count, size):
    y, random = sphere(count, size), np.random.default_rng(1)
    y = (y - y.min(axis=0)) / np.ptp(y, axis=0)
    units = 10.0 ** random.integers(-6, 7, count)
    result = made_up((y + 3) * units)
    choice, unit_sum = result.navigate(), {"A_eq": [[*np.ones(size), 0]], "b_eq": [1]}

    def least(cost, excess, upper):
        rows = np.column_stack([y.T, -excess])
        bounds = [(0, None)] * size + [(None, None)]
        return linprog(cost, rows, upper + 1e-8, **unit_sum, bounds=bounds).fun

    for _ in range(12):
        before = np.array(choice.f) / units - 3
        moved, locked = random.choice(count, 2, replace=False)
        wanted, nothing = random.random(), np.zeros(count)
        move = {f"f{moved}": (wanted + 3) * units[moved]}
        choice = result.navigate(choice.f, move=move, locks=[f"f{locked}"])
        after, ranges = np.array(choice.f) / units - 3, np.array(choice.ranges).T / units - 3

        upper = np.where(np.arange(count) == locked, before, 1.0)
        best = least([*y[:, moved], 0], nothing, upper)
        assert ranges[0, moved] == pytest.approx(best, abs=1e-4)
        free = ~np.isin(range(count), [moved, locked])
        upper[moved] = max(wanted, best)
        assert (after <= upper + 1e-4).all()
        excess = least([*np.zeros(size), 1], free * 1.0, np.where(free, before, upper))
        assert (after - before)[free].max() == pytest.approx(excess, abs=1e-4)
        assert least([*y.sum(axis=1), 0], nothing, after) == pytest.approx(after.sum(), abs=1e-4)
        upper[moved], other = after[moved], free.argmax()
        assert ranges[0, other] == pytest.approx(least([*y[:, other], 0], nothing, upper), abs=1e-4)


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"move": {"f00": 1}}, "move: there is no objective 'f00'; did you mean 'f0'"),
        ({"move": {"f0": 1, "f1": 1}}, "move: .* at most 1"),
        ({"move": {"f0": float("nan")}}, "move: .*finite"),
        ({"values": [1]}, "values: needs 2 entries"),
        ({"locks": ["f0"]}, "locks: .*needs an entry in 'values'"),
        ({"limits": {"f0": -1}}, "limits: no solution"),
        ({"within": 9}, "within: .*no point with the id 9"),
    ],
)
def test_a_bad_wish_names_its_field(wish, message):
    with pytest.raises(InputError, match=message):
        made_up(CORNERS).navigate(**wish)


def test_no_points():
    with pytest.raises(InputError, match="no points"):
        made_up(np.empty((0, 2))).navigate()
