"""The checker's own geometry against linear programs, Qhull and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from paretoq.verification.hulls import Hull, Polyhedron, TooLarge
from paretoq.verification.region import Region, Scope, hole_among_points


def ball(count, size, seed):
    """Points of the unit sphere around 0 with their tangents, the anchors first."""
    normals = np.vstack([np.eye(count), np.random.default_rng(seed).random((size, count))])
    normals /= normals.sum(axis=1, keepdims=True)
    points = -normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return points, Region(normals, (normals * points).sum(axis=1), np.empty((0, count)))


def gap_by_lp(points, place):
    size, count = points.shape
    rows, total = np.column_stack([points.T, -np.ones(count)]), [[1.0] * size + [0.0]]
    bounds = [(0, None)] * size + [(None, None)]
    return linprog(np.eye(size + 1)[-1], rows, place, total, [1.0], bounds).fun


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_widest_gap_is_that_of_qhull_and_linear_programs(count):
    points, region = ball(count, 10, count)
    planes = np.vstack([-region.normals, np.eye(count)])
    offsets = np.append(region.offsets, np.full(count, -1e3))
    vertices = HalfspaceIntersection(np.column_stack([planes, offsets]), np.ones(count))
    expected = max(gap_by_lp(points, vertex) for vertex in vertices.intersections)
    widest = Polyhedron(region, -np.ones(count)).widest([Hull.of(points)])
    assert widest.gap == pytest.approx(expected, abs=1e-7)


def test_flat_hulls_with_repeated_points_have_the_right_gaps():
    points = np.array([row for row in product(range(4), repeat=4) if sum(row) == 3] * 2, float)
    places = np.random.default_rng(0).uniform(-1, 2, (20, 4))
    expected = [gap_by_lp(points, place) for place in places]
    assert Hull.of(points).gaps(places) == pytest.approx(expected, abs=1e-7)


def test_a_hole_between_two_hulls_is_found_though_every_vertex_is_covered():
    flat = Region(np.full((1, 3), 1 / 3), np.array([1 / 3]), np.empty((0, 3)))
    simplex, axes = Polyhedron(flat, np.zeros(3)), np.eye(3)
    hulls = [Hull.of(axes[:2]), Hull.of(axes[2:])]
    # At (a, a, 1 − 2a) the segment misses by 1/2 − a and the point by 2a; at a = 1/6 both by 1/3.
    assert simplex.widest(hulls).gap == pytest.approx(0, abs=1e-7)
    assert simplex.hole(hulls, 1 / 3 + 1e-5) is None
    assert simplex.hole(hulls, 1 / 3 - 1e-5).gap == pytest.approx(1 / 3, abs=1e-5)


def test_too_many_vertices_are_refused():
    with pytest.raises(TooLarge):
        Polyhedron(ball(4, 30, 0)[1], -np.ones(4), most=20)


@pytest.mark.parametrize(("count", "seed"), list(product([2, 3, 4], range(3))))
def test_the_widest_hole_among_points_is_that_of_brute_force(count, seed):
    points = ball(count, 5, seed)[0].round(1)  # with ties
    tips = np.vstack([np.where(np.eye(count), -1.0, np.inf), points[count:] - 0.05])
    places = np.array(list(product(*(np.unique(axis[axis < np.inf]) for axis in tips.T))))
    places = places[~(places[:, None] < tips).all(axis=2).any(axis=1)]
    expected = (points - places[:, None]).max(axis=2).min(axis=1).max()

    region, scope = Region(np.empty((0, count)), np.empty(0), tips), Scope.everything(count)
    assert hole_among_points(region, points, scope, expected + 1e-9) is None
    assert hole_among_points(region, points, scope, 0.0).gap == pytest.approx(expected, abs=1e-7)
