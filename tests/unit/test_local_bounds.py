"""Local lower bounds, and the gaps that are read off them, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from paretoq.coordinator.methods.hyperbox.points_and_supports import Update
from paretoq.coordinator.methods.hyperbox.region import LowerRegion, Scope, UpperRegion
from paretoq.core.geometry.local_bounds import LocalBounds

seeded = settings(derandomize=True, max_examples=200, deadline=None)


@st.composite
def point_sets(draw):
    """Few values, so that ties, twins and dominated points are the rule."""
    count = draw(st.integers(2, 5))
    entry = st.sampled_from([-1.0, 0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0, 4.0, np.inf])
    point = st.lists(entry, min_size=count, max_size=count)
    return np.array(draw(st.lists(point, min_size=1, max_size=12)))


def brute_force(points, start):
    """All places on the grid of the points' entries that are free, and not if one entry falls."""
    axes = [
        np.unique(np.maximum([*column, low], low))
        for column, low in zip(points.T, start, strict=True)
    ]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    free = ~(grid[..., None, :] < points).all(axis=-1).any(axis=-1)
    minimal = free & (grid < np.inf).all(axis=-1)
    for axis in range(len(axes)):
        minimal &= free.cumsum(axis=axis) == 1
    return sorted(map(tuple, grid[minimal]))


def kept(points, start):
    bounds = LocalBounds(start)
    for point in points:
        bounds.table.extend(bounds.split(point))
    return sorted(map(tuple, bounds.corners.T))


@seeded
@given(point_sets(), st.sampled_from([0.0, -np.inf]))
def test_bounds_agree_with_brute_force_under_ties(points, low):
    start = np.full(points.shape[1], low)
    assert kept(points, start) == brute_force(points, start)


@pytest.mark.parametrize(("count", "size"), [(2, 40), (3, 25), (4, 10), (6, 4)])
def test_bounds_agree_with_brute_force_in_general_position(count, size):
    points = np.random.default_rng(count).dirichlet(np.ones(count), size)
    assert kept(points, np.zeros(count)) == brute_force(points, np.zeros(count))


def test_three_objectives_give_two_bounds_per_point():
    points = np.random.default_rng(0).dirichlet(np.ones(3), 500)
    assert len(kept(points, np.zeros(3))) == 2 * 500 + 1


def on_sphere(seed, count):
    """Points on the unit sphere about (1, …, 1), as their own supports, and their tangents."""
    normals = np.abs(np.random.default_rng(seed).normal(size=(count, 7)))
    normals[np.arange(count), np.arange(count)] = 0.0
    points = 1 - normals / np.linalg.norm(normals, axis=0)
    cuts = np.vstack([normals, (normals * points).sum(axis=0)]) / normals.sum(axis=0)
    return Update(points, points, cuts)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_largest_box_is_the_largest_of_all_pairs(seed, count):
    facts, lower, upper = on_sphere(seed, count), np.zeros(count), np.full(count, 0.95)
    region = LowerRegion(Scope(lower, upper, 1e-9, start=upper))
    region.add(facts)
    lowers = np.array(brute_force(facts.supports.T, lower))
    uppers = -np.array(brute_force(-facts.points.T, -upper))
    box = region.box(region.largest())
    assert (box.upper - box.lower).min() == pytest.approx((uppers - lowers[:, None]).min(2).max())
    assert np.isclose(uppers, box.upper).all(axis=1).any()


@pytest.mark.parametrize("top", [0.8, np.inf])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("count", [2, 3])
def test_the_bound_from_cuts_agrees_with_linear_programs(seed, count, top):
    """The worst y satisfies the cuts, lies in the box, and has y + t ≤ some local upper bound."""
    facts, worst = on_sphere(seed, count), 0.0
    for upper in -np.array(brute_force(-facts.points.T, np.full(count, -9.0))):
        rows = np.block(
            [[np.eye(count), np.ones((count, 1))], [-facts.cuts[:-1].T, np.zeros((7, 1))]]
        )
        limits = np.append(upper, -facts.cuts[-1])
        answer = linprog(-np.eye(count + 1)[-1], rows, limits, bounds=[(0, top)] * count + [(0, 9)])
        worst = max(worst, -answer.fun if answer.success else 0.0)

    def bound(tolerance):
        region = UpperRegion(Scope(np.zeros(count), np.full(count, top), tolerance))
        region.add(facts)
        return region.error_bound()

    assert worst > 0
    assert min(bound(worst / 3), bound(3 * worst)) >= worst - 1e-9
    assert bound(worst) == pytest.approx(worst)
