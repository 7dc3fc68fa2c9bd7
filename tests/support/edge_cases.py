"""Small problems that other Pareto solvers got wrong, as one suite that every method inherits."""

import itertools

import numpy as np
import pytest

import paretoq
from benchmarks.measures import cover_error
from paretoq.workers.solvers import ipopt
from tests.support.polyhedra import distances

T = np.linspace(0, 1, 101)


def fail_once(monkeypatch, owner, name, call=3):
    """Make a function raise once. Returns the counter of its calls."""
    calls, original = itertools.count(1), getattr(owner, name)

    def flaky(*arguments):
        if next(calls) == call:
            raise RuntimeError("a passing fault")
        return original(*arguments)

    monkeypatch.setattr(owner, name, flaky)
    return calls


def problem(objectives, constraints=(), **variables):
    """A study's problem. An objective that starts with "max " is maximized."""
    return {
        "variables": [{"name": name, **fields} for name, fields in variables.items()],
        "objectives": [
            {"name": f"f{i + 1}", "maximize": text[4:]}
            if text.startswith("max ")
            else {"name": f"f{i + 1}", "minimize": text}
            for i, text in enumerate(objectives)
        ],
        "constraints": list(constraints),
        "convex": True,
    }


def between(lower, upper):
    return {"lower": lower, "upper": upper}


def signs(result):
    return np.array([1 if o.sense == "minimize" else -1 for o in result.objectives])


def hull_error(points, front):
    """As `cover_error`, with convex combinations of the points."""
    return max(distances(points, np.asarray(front)).max(), 0.0)


def xs(result, name="x"):
    return np.array([point.x[name] for point in result.points])


class EdgeCases:
    """Subclass it as Test..., set `method`, and override `study` and `check_whole` as needed."""

    method = None
    takes_integers = False
    error = staticmethod(cover_error)

    def study(self, problem, front):
        """`front` samples the true front in the user's signs; it is None where there is none."""
        return {"problem": problem, "method": self.method}

    def check_whole(self, result, front):
        """The result covers the whole front, and its error bound is true."""
        quality = result.quality
        unit = signs(result) / quality.scale
        assert self.error(result.f * unit, front * unit) <= quality.error_bound + 1e-7
        assert quality.error_bound <= self.method["tolerance"]

    def run(self, problem, front=None, **sections):
        result = paretoq.solve(self.study(problem, front) | sections, workers=0)
        f = result.f * signs(result)
        assert not any(np.all(a <= b) for a, b in itertools.permutations(f, 2))
        return result

    def solve_whole(self, problem, *columns):
        front = np.column_stack(np.broadcast_arrays(*columns))
        result = self.run(problem, front)
        assert result.status == "converged", result.message
        assert result.quality.guarantee == "global"
        self.check_whole(result, front)
        return result

    def test_maximize_is_honoured(self):
        result = self.solve_whole(problem(["max x", "x^2"], x=between(0, 2)), 2 * T, 4 * T**2)
        x = xs(result)
        assert result.f == pytest.approx(np.column_stack([x, x**2]), abs=1e-12)
        assert [o.sense for o in result.objectives] == ["maximize", "minimize"]

    def test_zero_range(self):
        constant = problem(["x^2", "(x - 1)^2", "7"], x=between(0, 1))
        result = self.solve_whole(constant, T**2, (T - 1) ** 2, 7)
        assert np.all(result.f[:, 2] == 7)
        assert all(0 < unit < np.inf for unit in result.quality.scale)

    @pytest.mark.parametrize("lower", [-1, 0])
    def test_one_point_front(self, lower):
        result = self.solve_whole(problem(["x^2", "2*x^2 + 1"], x=between(lower, 1)), [0.0], [1.0])
        assert result.f == pytest.approx(np.array([[0, 1]]), abs=1e-6)
        assert result.stats.solves <= 10

    def test_unbounded_above(self):
        result = self.solve_whole(problem(["x^2", "(x - 2)^2"], x={}), 4 * T**2, 4 * (T - 1) ** 2)
        assert np.all(np.abs(xs(result) - 1) <= 1 + 1e-6)

    def test_an_optimal_face_that_is_unbounded(self):
        ramp = problem(["max(1 - x, 0)^2", "x^2"], x={"lower": 0})
        result = self.solve_whole(ramp, (1 - T) ** 2, T**2)
        assert np.all(xs(result) <= 1.01)
        assert max(result.quality.scale or [0]) < 2

    def test_unbounded_below(self):
        result = self.run(problem(["x", "x^2"], x={}))
        assert result.status == "unbounded"
        assert "'f1'" in result.message

    def test_infeasible(self):
        result = self.run(problem(["x", "y"], ["x^2 + y^2 <= 1", "x + y >= 2"], x={}, y={}))
        assert (result.status, result.points) == ("infeasible", [])

    def test_weak_dominance(self):
        square = problem(["x", "y"], ["x + y >= 1"], x=between(0, 2), y=between(0, 2))
        result = self.solve_whole(square, T, 1 - T)
        assert result.f.sum(axis=1) == pytest.approx(1, abs=1e-5)

    @pytest.mark.parametrize(
        ("objectives", "factors", "offsets"),
        [
            (["1e-6 * x^2", "1e6 * (x - 1)^2"], [1e-6, 1e6], [0, 0]),
            (["x^2 + 1e6", "(x - 1)^2 - 1e6"], [1, 1], [1e6, -1e6]),
        ],
    )
    def test_scale_and_offset(self, objectives, factors, offsets):
        front = np.array([T**2, (T - 1) ** 2])
        plain = self.solve_whole(problem(["x^2", "(x - 1)^2"], x=between(0, 1)), *front)
        moved = (front.T * factors + offsets).T
        result = self.solve_whole(problem(objectives, x=between(0, 1)), *moved)
        assert np.sort(xs(result)) == pytest.approx(np.sort(xs(plain)), abs=1e-3)

    def test_rounding_twins(self):
        total, binary = "0.1*a + 0.2*b + 0.3*c", {"type": "binary"}
        twins = problem([total, f"-({total})"], a=binary, b=binary, c=binary)
        if not self.takes_integers:
            with pytest.raises(paretoq.InputError, match="integer"):
                self.run(twins)
            return
        sums = np.arange(7) / 10
        assert np.sort(self.solve_whole(twins, sums, -sums).f[:, 0]) == pytest.approx(sums)

    def test_flaky_model(self, monkeypatch):
        calls = fail_once(monkeypatch, ipopt, "minimize")
        x = np.geomspace(0.01, 1, 101)
        result = self.solve_whole(problem(["x", "-log(x)"], x=between(0.01, 1)), x, -np.log(x))
        assert result.stats.failed_solves >= 1
        assert result.stats.solves == next(calls) - 1

    def test_tiny_budget(self):
        curve = problem(["x^2", "(x - 1)^2"], x=between(0, 1))
        result = self.run(curve, np.column_stack([T**2, (T - 1) ** 2]), limits={"max_solves": 1})
        assert (result.status, result.stats.solves) == ("limit_reached", 1)
        assert result.quality.error_bound is None
