import numpy as np
from scipy.spatial import KDTree

from benchmarks.measures import cover_error
from tests.support.edge_cases import EdgeCases, signs


class TestAdaptive(EdgeCases):
    method = {"name": "adaptive", "spacing": 0.1}

    def check_whole(self, result, front):
        """No part of the front is far from a point, and the bound, if there is one, is true."""
        unit = signs(result) / result.quality.scale
        points, spacing = result.f * unit, self.method["spacing"]
        is_curve = front.shape[1] == 2
        assert KDTree(points).query(front * unit)[0].max() <= (0.6 if is_curve else 1) * spacing
        if not is_curve:
            assert result.quality.error_bound is None
            return
        assert cover_error(points, front * unit) <= result.quality.error_bound + 1e-7
        assert result.quality.error_bound <= spacing
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        assert np.all(np.abs(steps / spacing - 1) <= 0.15)
