import numpy as np
import pytest

import paretoq
from tests.support.edge_cases import EdgeCases, problem, signs

SHARES = np.array([0.0813, 0.3127, 0.5521, 0.8743])  # of each objective's range, from its best


def thresholds(values, sign):
    best, worst = (sign * values).min(), (sign * values).max()
    return (sign * (best + SHARES * ((worst - best) or 1.0))).tolist()


class TestCategories(EdgeCases):
    method = {"name": "categories"}

    def study(self, problem, front):
        objectives = [dict(objective) for objective in problem["objectives"]]
        for i, objective in enumerate(objectives):
            if front is None:
                # The second goal is out of reach but optional, which leaves the first alone.
                objective["thresholds"] = [[0], [-1, None]][i]
            else:
                sign = 1 if "minimize" in objective else -1
                objective["thresholds"] = thresholds(front[:, i], sign)
        return {"problem": problem | {"objectives": objectives}, "method": self.method}

    def check_whole(self, result, front):
        """Every acceptable sample is matched or beaten, and each point has its categories."""
        sign = signs(result)
        limits = np.array(result.details["thresholds"]) * sign[:, None]

        def categories(f):
            return 1 + ((f * sign)[:, :, None] > limits).sum(axis=2)

        found = np.array([point.categories for point in result.points])
        assert np.array_equal(found, categories(result.f))
        assert result.details["counts"]["unknown"] == 0
        for sample in categories(front):
            assert sample.max() > len(SHARES) or (found <= sample).all(axis=1).any()

    def test_rounding_twins(self):
        """0.1 + 0.2 meets the threshold 0.3, and so does −0.3 its own."""
        total, binary = "0.1*a + 0.2*b + 0.4*c", {"type": "binary"}
        twins = problem([total, f"max {total}"], a=binary, b=binary, c=binary)
        for objective in twins["objectives"]:
            objective["thresholds"] = [0.3]
        result = paretoq.solve({"problem": twins, "method": self.method}, workers=0)
        assert result.status == "converged" and result.f == pytest.approx(np.full((1, 2), 0.3))


class TestConvex(TestCategories):
    method = {"name": "categories", "strategy": "convex"}
