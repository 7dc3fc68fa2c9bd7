import numpy as np

from tests.integration import test_categories_edge_cases as categories
from tests.support.edge_cases import EdgeCases, between, fail_once, problem

X = np.geomspace(0.01, 1, 101)
LOGARITHM = X, -np.log(X)


class WithScip:
    """A spare binary keeps a convex problem from being settled by a local solve alone."""

    def study(self, problem, front):
        variables = [*problem["variables"], {"name": "spare", "type": "binary"}]
        study = super().study(problem | {"variables": variables}, front)
        return study | {"solver": {"backend": "scip"}}

    def test_flaky_model(self, monkeypatch):
        from paretoq.workers.solvers.scip import running

        fail_once(monkeypatch, running, "optimize", call=4)
        result = self.solve_whole(problem(["x", "-log(x)"], x=between(0.01, 1)), *LOGARITHM)
        assert result.stats.failed_solves >= 1


class TestHyperbox(WithScip, EdgeCases):
    method = {"name": "hyperbox", "tolerance": 0.14}
    takes_integers = True


class TestCategories(WithScip, categories.TestCategories):
    pass
