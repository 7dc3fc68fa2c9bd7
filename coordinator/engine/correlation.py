"""Spearman's rank correlation of objectives over the anchors, and grouping by it.

After the appendix of Bokrantz and Forsgren, "A dual algorithm for approximating Pareto sets in
convex multi-criteria optimization". Values are a row per anchor and a column per minimized
objective, so a positive correlation means that two objectives improve together.
"""

from collections.abc import Collection

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Groups, Matrix, Vector, summing

TIE = 1e-4
"""Values closer than this share of their range have the same rank: solvers do not settle more."""
_DECIMALS = 9  # correlations that agree to so many decimals are equal, on every platform


def rank_correlation(values: Matrix, scale: Vector | float = 1.0) -> Matrix:
    """NaN for an objective that is the same at every anchor."""
    ranks = np.column_stack([_ranks(column) for column in (values / scale).T])
    ranks -= ranks.mean(axis=0)
    lengths = np.linalg.norm(ranks, axis=0)
    ranks /= np.where(lengths > 0, lengths, np.nan)
    return (ranks.T @ ranks).round(_DECIMALS) + 0.0


def correlated_groups(f: Matrix, scale: Vector, count: int, kept: Collection[int] = ()) -> Groups:
    """Join the two most correlated objectives or sums, until `count` are left.

    Those `kept` stay alone. One that is the same at every anchor conflicts with none, and is
    joined first.
    """
    groups: list[tuple[int, ...]] = [(index,) for index in range(f.shape[1]) if index not in kept]
    alone = [(index,) for index in kept]
    while len(groups) + len(alone) > count:
        sums = summing((*groups, *alone))
        correlation = np.nan_to_num(rank_correlation(f @ sums.T, sums @ scale), nan=np.inf)
        firsts, seconds = np.triu_indices(len(groups), 1)
        best = correlation[firsts, seconds].argmax()
        joined = groups.pop(seconds[best]) + groups[firsts[best]]
        groups[firsts[best]] = tuple(sorted(joined))
    return tuple(sorted(groups + alone))


def _ranks(values: Vector) -> Vector:
    """Tied values share the mean of their ranks."""
    order = np.argsort(values)
    steps = np.diff(values[order]) > max(TIE * np.ptp(values), RESOLUTION)
    tie = np.concatenate([[0], np.cumsum(steps)])
    ranks = np.empty(len(values))
    ranks[order] = (np.bincount(tie, np.arange(len(values))) / np.bincount(tie))[tie]
    return ranks
