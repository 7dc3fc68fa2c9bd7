from tests.support.edge_cases import EdgeCases


class TestHyperbox(EdgeCases):
    method = {"name": "hyperbox", "tolerance": 0.05}
    takes_integers = True
