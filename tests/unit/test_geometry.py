"""The polyhedral parts against Qhull and plain LPs."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from benchmarks.sandwich_facets import facet_bound
from paretoq.core.geometry import lp
from paretoq.core.geometry.enclosure import Enclosure
from paretoq.core.geometry.lp import Inner, Relaxation
from paretoq.core.geometry.outer import LEAST_WEIGHT, Outer
from tests.support.polyhedra import distances, qhull_vertices


def tangents(count, size, seed):
    """Points and cuts of the unit ball around (1, …, 1). Many weights are zero."""
    random = np.random.default_rng(seed)
    normals = random.uniform(0.05, 1, (size, count)) * (random.random((size, count)) < 0.75)
    normals = normals[normals.any(axis=1)]
    normals /= normals.sum(axis=1, keepdims=True)
    points = 1 - normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return points, normals, (points * normals).sum(axis=1)


def build(normals, offsets):
    outer = Outer(np.zeros(normals.shape[1]))
    for normal, offset in zip(normals, offsets, strict=True):
        assert outer.cut(normal, offset)
    return outer


def assert_same_places(ours, theirs):
    apart = cdist(ours, theirs)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-6


@pytest.mark.parametrize("count", range(2, 7))
@pytest.mark.parametrize("seed", range(3))
def test_vertices_agree_with_qhull(count, seed):
    _, normals, offsets = tangents(count, 30, seed)
    # Cuts of uneven depth also remove more vertices than they add.
    offsets += seed * np.random.default_rng(seed).uniform(0, 0.1, len(offsets))
    assert_same_places(build(normals, offsets).vertices, qhull_vertices(normals, offsets))


@pytest.mark.parametrize("count", [3, 4, 5])
def test_cuts_through_vertices_and_repeated_cuts(count):
    normals = np.array(list(itertools.product([0.0, 1.0, 2.0], repeat=count))[1:])
    normals = np.random.default_rng(0).permutation(np.vstack([normals, normals[:20]]))
    normals /= normals.sum(axis=1, keepdims=True)
    corners = np.array([c for c in itertools.product([0, 1], repeat=count) if sum(c) == 2])
    offsets = (normals @ corners.T).min(axis=1)
    assert_same_places(build(normals, offsets).vertices, corners)


@pytest.mark.parametrize("tiny", [1e-7, 1e-11, 1e-300])
def test_tiny_weights_lose_no_part_of_the_polyhedron(tiny):
    points, normals, _ = tangents(4, 60, 0)
    normals = np.maximum(normals, tiny * np.random.default_rng(1).random(normals.shape))
    offsets = (normals @ points.T).min(axis=1)
    vertices = build(normals, offsets).vertices
    assert (vertices @ np.maximum(normals, LEAST_WEIGHT).T >= offsets - 1e-8).all()
    for weights in np.random.default_rng(2).dirichlet(np.ones(4), 20):
        lowest = linprog(weights, -normals, -offsets).fun
        assert (vertices @ weights).min() == pytest.approx(lowest, abs=1e-6)


def test_a_cut_beyond_the_budget_changes_nothing():
    outer = Outer(np.zeros(3), max_vertices=3)
    assert outer.cut(np.full(3, 1 / 3), 1 / 3)
    assert not outer.cut(np.array([0.6, 0.3, 0.1]), 0.2)
    assert_same_places(outer.vertices, np.eye(3))


def test_a_copy_is_independent():
    _, normals, offsets = tangents(3, 20, 0)
    outer = build(normals[:10], offsets[:10])
    outer.copy().cut(np.full(3, 1 / 3), 0.9)
    for normal, offset in zip(normals[10:], offsets[10:], strict=True):
        outer.cut(normal, offset)
    assert_same_places(outer.vertices, qhull_vertices(normals, offsets))


def test_a_gap_has_the_distance_and_a_supporting_normal():
    points, _, _ = tangents(4, 25, 0)
    inner = Inner(points)
    places = np.random.default_rng(0).random((30, 4))
    truth = distances(points, places)
    for place, distance in zip(places, truth, strict=True):
        gap = inner.gap(place)
        assert gap.size == pytest.approx(distance, abs=1e-8)
        assert inner.support(gap.weights) - gap.weights @ place == pytest.approx(distance, abs=1e-8)
        assert (gap.bounds(places) >= truth - 1e-8).all()


def test_a_point_too_far_out_for_highs_does_no_harm():
    inner = Inner(np.array([[0.0, 1.0], [-1.0, 1e49], [1.0, 0.0]]))
    assert 0.5 <= inner.gap(np.zeros(2)).size <= 1


def test_a_failed_lp_overstates_the_gap(monkeypatch):
    monkeypatch.setattr(lp, "solve", lambda model: lp.Status.kSolveError)
    gap = Inner(np.eye(2)).gap(np.zeros(2))
    assert gap.size == 1
    assert gap.weights.sum() == 1


def test_the_relaxation_finds_the_lowest_vertex():
    _, normals, offsets = tangents(4, 25, 0)
    relaxation, vertices = (
        Relaxation(np.zeros(4), normals, offsets),
        qhull_vertices(normals, offsets),
    )
    for weights in np.random.default_rng(0).dirichlet(np.ones(4), 10):
        assert weights @ relaxation.lowest(weights) == pytest.approx((vertices @ weights).min())


@pytest.mark.parametrize("count", range(2, 6))
def test_the_bound_is_exact_although_lps_are_skipped(count):
    points, normals, offsets = tangents(count, 24, 1)
    enclosure = Enclosure(Outer(np.zeros(count)), Inner(points[:0]))
    seen = 0
    for size in range(1, len(points) + 1):
        enclosure.inner.add(points[size - 1 : size])
        enclosure.outer.cut(normals[size - 1], offsets[size - 1])
        bound = enclosure.bound()
        seen += len(enclosure.outer)
        if size % 6 == 0:
            cuts = normals[:size], offsets[:size]
            truth = distances(points[:size], qhull_vertices(*cuts)).max()
            assert bound == pytest.approx(truth, abs=1e-7)
            assert facet_bound(points[:size], np.zeros(count), *cuts)[0] == pytest.approx(
                truth, abs=1e-5
            )
    assert enclosure.inner.solves < seen / 2


def test_gaps_come_widest_first():
    points, normals, offsets = tangents(3, 20, 0)
    enclosure = Enclosure(build(normals, offsets), Inner(points))
    truth = np.sort(distances(points, enclosure.outer.vertices))[::-1]
    sizes = [gap.size for gap in enclosure.gaps(0.02)]
    assert len(sizes) > 3
    assert sizes == pytest.approx(truth[truth > 0.02], abs=1e-7)
