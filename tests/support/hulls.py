"""The error of a front whose points may be mixed only within one configuration, by brute force."""

import numpy as np
from scipy.spatial import ConvexHull


def own_hull_error(points, owners, front):
    """The largest distance from a front's sample to the nearest configuration's hull."""
    count, distances = points.shape[1], []
    for owner in set(owners):
        own = points[[each == owner for each in owners]]
        far = (own[:, None] + 100 * np.eye(count)).reshape(-1, count)
        weights = -ConvexHull(np.vstack([own, far]), qhull_options="Q12").equations[:, :count]
        weights = np.maximum(weights[(weights > -1e-9).all(axis=1)], 0)
        weights /= weights.sum(axis=1, keepdims=True)
        distances.append(((own @ weights.T).min(axis=0) - front @ weights.T).max(axis=1))
    return np.min(distances, axis=0).max()
