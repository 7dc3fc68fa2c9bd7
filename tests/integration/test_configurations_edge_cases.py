from benchmarks.measures import cover_error
from tests.support.edge_cases import EdgeCases, hull_error


class TestConfigurations(EdgeCases):
    method = {"name": "configurations", "tolerance": 0.02}
    takes_integers = True

    @staticmethod
    def error(points, front):
        return (cover_error if points.shape[1] == 2 else hull_error)(points, front)
