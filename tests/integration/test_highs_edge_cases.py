"""The edge cases that all methods share, restated so that they are linear."""

import numpy as np
import pytest

import paretoq
from paretoq.workers.solvers import ipopt
from paretoq.workers.solvers.highs.session import Session
from tests.support.edge_cases import EdgeCases, T, between, fail_once, hull_error, problem, xs

WHOLE = {"type": "integer"}


class LinearEdgeCases(EdgeCases):
    kind = {}

    @pytest.fixture(autouse=True)
    def _without_ipopt(self, monkeypatch):
        monkeypatch.setattr(ipopt, "minimize", lambda *_: pytest.fail("Ipopt was used"))

    def variable(self, lower=None, upper=None):
        return between(lower, upper) | self.kind

    def values(self, last):
        return np.arange(last + 1.0) if self.kind else last * T

    def test_maximize_is_honoured(self):
        x = self.values(4)
        stated = problem(["max x", "max(x, 3*x - 4)"], x=self.variable(0, 4))
        result = self.solve_whole(stated, x, np.maximum(x, 3 * x - 4))
        assert result.f[:, 0] == pytest.approx(xs(result), abs=1e-12)

    def test_zero_range(self):
        x = self.values(3)
        result = self.solve_whole(problem(["x", "3 - x", "7"], x=self.variable(0, 3)), x, 3 - x, 7)
        assert np.all(result.f[:, 2] == 7)
        assert all(0 < unit < np.inf for unit in result.quality.scale)

    @pytest.mark.parametrize("lower", [-1, 0])
    def test_one_point_front(self, lower):
        stated = problem(["abs(x)", "2*abs(x) + 1"], x=self.variable(lower, 1))
        result = self.solve_whole(stated, [0.0], [1.0])
        assert result.f.tolist() == [[0, 1]] and result.stats.solves <= 10

    def test_unbounded_above(self):
        x = self.values(2)
        self.solve_whole(problem(["abs(x)", "abs(x - 2)"], x=self.variable()), x, 2 - x)

    def test_an_optimal_face_that_is_unbounded(self):
        x = self.values(2)
        result = self.solve_whole(problem(["max(2 - x, 0)", "x"], x=self.variable(0)), 2 - x, x)
        assert result.quality.scale == pytest.approx([2, 2])

    def test_unbounded_below(self):
        result = self.run(problem(["x", "abs(x)"], x=self.variable()))
        assert result.status == "unbounded" and "'f1'" in result.message

    def test_infeasible(self):
        limits = ["abs(x) + abs(y) <= 1", "x + y >= 2"]
        result = self.run(problem(["x", "y"], limits, x=self.variable(), y=self.variable()))
        assert (result.status, result.points) == ("infeasible", [])

    def test_weak_dominance(self):
        square = problem(["x", "y"], ["x + y >= 2"], x=self.variable(0, 5), y=self.variable(0, 5))
        result = self.solve_whole(square, self.values(2), 2 - self.values(2))
        assert result.f.sum(axis=1) == pytest.approx(2)

    @pytest.mark.parametrize(("factors", "offsets"), [([1e-9, 1e9], [0, 0]), ([1, 1], [1e9, -1e9])])
    def test_scale_and_offset(self, factors, offsets):
        x = self.values(4)
        texts = map("{} * {} + {}".format, factors, ["x", "max(4 - x, 8 - 3*x)"], offsets)
        front = np.column_stack([x, np.maximum(4 - x, 8 - 3 * x)]) * factors + offsets
        self.solve_whole(problem(list(texts), x=self.variable(0, 4)), *front.T)

    def test_flaky_model(self, monkeypatch):
        fail_once(monkeypatch, Session, "run")
        x = self.values(4)
        stated = problem(["x", "max(4 - x, 8 - 3*x)"], x=self.variable(0, 4))
        assert self.solve_whole(stated, x, np.maximum(4 - x, 8 - 3 * x)).stats.failed_solves >= 1

    def test_tiny_budget(self):
        result = self.run(problem(["x", "-x"], x=self.variable(0, 1)), limits={"max_solves": 1})
        assert (result.status, result.stats.solves) == ("limit_reached", 1)
        assert result.quality.error_bound is None


class TestVertices(LinearEdgeCases):
    method = {"name": "sandwich", "tolerance": 0}

    def check_whole(self, result, front):
        unit = [1 if o.sense == "minimize" else -1 for o in result.objectives] / np.array(
            result.quality.scale
        )
        origin = front[0] * unit
        assert hull_error(result.f * unit - origin, front * unit - origin) <= 1e-7
        assert result.quality.error_bound <= 1e-6


class TestBoxes(LinearEdgeCases):
    method = {"name": "hyperbox", "tolerance": 0.05}
    takes_integers = True


class TestIntegers(TestBoxes):
    kind = WHOLE


class TestExactIntegers(TestIntegers):
    method = {"name": "hyperbox", "tolerance": 0}


def test_rows_without_any_coefficient():
    """Once the integers are fixed, those that order the steps of `values` have none."""
    gauge = {"values": [1, 2, 4]}
    result = paretoq.solve({"problem": problem(["g + x", "-g - x"], g=gauge, x=between(0, 1))}, 0)
    assert (result.status, result.f[:, 0].min(), result.f[:, 0].max()) == ("converged", 1, 5)
