import numpy as np
import pytest

from paretoq.workers.solvers.cobyqa.descent import Descent
from tests.support.edge_cases import EdgeCases, T, between, fail_once, problem, signs


class TestFilling(EdgeCases):
    """It proves nothing: no bound, and neither that a problem is unbounded nor infeasible."""

    method = {"name": "filling", "tolerance": 0.1}
    takes_integers = True

    def solve_whole(self, problem, *columns):
        front = np.column_stack(np.broadcast_arrays(*columns))
        result = self.run(problem, front)
        assert (result.status, result.quality.guarantee) == ("incomplete", "none")
        assert result.quality.error_bound is None
        unit = signs(result) / np.where(ranges := np.ptp(front, axis=0), ranges, 1)
        assert self.error(result.f * unit, front * unit) <= 2 * self.method["tolerance"]
        return result

    def test_unbounded_below(self):
        result = self.run(problem(["x", "x^2"], x={}), limits={"max_solves": 3})
        assert result.status == "limit_reached" and result.f[:, 0].min() < -10

    def test_infeasible(self):
        result = self.run(problem(["x", "-x"], ["x^2 >= 2"], x=between(0, 1)))
        assert (result.status, result.points) == ("failed", [])
        assert "No feasible point" in result.message

    def test_weak_dominance(self):
        square = problem(["x", "y"], ["x + y >= 1"], x=between(0, 2), y=between(0, 2))
        sums = self.solve_whole(square, T, 1 - T).f.sum(axis=1)
        assert sums.min() >= 1 - 1e-9 and np.median(sums) == pytest.approx(1, abs=0.02)

    def test_flaky_model(self, monkeypatch):
        fail_once(monkeypatch, Descent, "run")
        x = np.geomspace(0.01, 1, 101)
        result = self.solve_whole(problem(["x", "-log(x)"], x=between(0.01, 1)), x, -np.log(x))
        assert result.stats.failed_solves == 1
