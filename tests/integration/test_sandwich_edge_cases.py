from tests.support.edge_cases import EdgeCases, hull_error


class TestSandwich(EdgeCases):
    method = {"name": "sandwich", "tolerance": 0.01}
    error = staticmethod(hull_error)
