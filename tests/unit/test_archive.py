import numpy as np
import pytest

from paretoq.coordinator.engine.archive import Archive
from paretoq.core.subproblem import RESOLUTION, Outcome, Subproblem, WeightedSum


def archive_of(points, normals=None):
    archive = Archive(len(points[0]))
    for key, f in enumerate(np.array(points, float)):
        normal = None if normals is None else np.array(normals[key], float)
        archive.add(Subproblem(WeightedSum(f), id=key), Outcome("solved", f, normal))
    return archive


@pytest.mark.parametrize("seed", range(10))
def test_the_front_agrees_with_brute_force(seed):
    points = np.random.default_rng(seed).integers(0, 5, (60, 3))
    expected = {
        tuple(p) for p in points if not any((q <= p).all() and (q < p).any() for q in points)
    }
    assert [tuple(points[key]) for key in archive_of(points).front()] == sorted(expected)


@pytest.mark.parametrize("seed", range(10))
def test_the_twin_loss_covers_all_that_merging_twins_loses(seed):
    points = np.random.default_rng(seed).uniform(0, 4 * RESOLUTION, (80, 3))
    archive = archive_of(points)
    kept = points[archive.front()]
    lost = max((kept - point).max(axis=1).min() for point in points)
    assert lost <= archive.twin_loss() + 1e-20 <= 2 * RESOLUTION


def test_a_selection_is_filtered_within_itself():
    assert archive_of([[0, 0], [1, 2], [2, 1], [3, 3]]).front([1, 2, 3]) == [1, 2]


def test_a_point_under_a_cut_contradicts_convexity_in_either_order():
    points, normals = [[0, 1], [0.6, 0.6]], [[1, 0], [0.5, 0.5]]
    assert archive_of(points, normals).contradiction() in [(0, 1), (1, 0)]
    assert archive_of(points[::-1], normals[::-1]).contradiction() in [(0, 1), (1, 0)]
    assert archive_of([[0, 1], [0.4, 0.4]], normals).contradiction() is None


def test_a_normal_with_a_negative_entry_is_no_cut():
    assert archive_of([[1, 0], [1, 3]], [[1, -0.5], [1, 0]]).contradiction() is None


def test_the_neighbour_is_the_best_point_of_the_same_configuration():
    archive = archive_of([[0, 1], [0.3, 0.3], [1, 0]])
    assert archive.neighbour(Subproblem(WeightedSum(np.array([0.1, 0.9])))) == 2
    assert archive.neighbour(Subproblem(WeightedSum(np.ones(2)), configuration=(1,))) is None
