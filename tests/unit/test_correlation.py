import numpy as np
import pytest
from scipy.stats import spearmanr

from paretoq.coordinator.engine.correlation import correlated_groups, rank_correlation


@pytest.mark.parametrize("seed", range(5))
def test_the_correlation_is_spearmans_with_ties_and_despite_noise(seed):
    random = np.random.default_rng(seed)
    values = random.integers(5, size=(9, 9)).astype(float)
    noisy = values + 1e-7 * random.normal(size=values.shape)
    assert np.allclose(rank_correlation(noisy), spearmanr(values).statistic)


def test_a_constant_objective_has_no_correlation_and_is_merged_first():
    f = np.array([[0, 0, 7, 3], [1, 1, 7, 2], [2, 2, 7, 1], [3, 3, 7, 0]], dtype=float)
    assert np.isnan(rank_correlation(f)).all(axis=0).tolist() == [False, False, True, False]
    assert correlated_groups(f, np.ones(4), 3) == ((0, 2), (1,), (3,))


def test_a_sum_is_ranked_anew():
    """Column 2 follows column 0, but the sum of 0 and 1 follows the far larger 1, as 3 does."""
    f = np.array(
        [[0, 1, 2, 3, 4, 5], [0, 100, 200, 300, 500, 400], [1, 2, 0, 3, 4, 5], [1, 0, 3, 2, 5, 4]],
        dtype=float,
    ).T
    assert correlated_groups(f, np.ones(4), 3) == ((0, 1), (2,), (3,))
    assert correlated_groups(f, np.ones(4), 2) == ((0, 1, 3), (2,))
