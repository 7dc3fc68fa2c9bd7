import pytest

from paretoq import InputError
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support.edge_cases import between, problem

TINY, HUGE = 5e-324, 1e308


@pytest.mark.parametrize(
    ("method", "thresholds", "place"),
    [
        ({"scale": [1, TINY]}, None, "method.scale[1]"),
        ({"memory_mb": HUGE}, None, "method.memory_mb"),
        ({"name": "adaptive", "cone": [[1, 0], [0, TINY]]}, None, "method.cone[1]"),
        ({"name": "adaptive", "cone": [[HUGE, 0], [0, 1]]}, None, "method.cone[0]"),
        ({"name": "adaptive", "direction": [HUGE, 1]}, None, "method.direction"),
        ({"name": "configurations", "range": [-HUGE, HUGE]}, None, "method.range"),
        ({}, [-HUGE, HUGE], "problem.objectives[1].thresholds"),
        ({}, [0, {"value": TINY}, None], "problem.objectives[1].thresholds"),
    ],
)
def test_numbers_that_would_overflow_are_refused(method, thresholds, place):
    pair = problem(["x^2", "(x - 1)^2"], [], x=between(-1, 2))
    for objective in pair["objectives"]:
        objective["thresholds"] = thresholds
    with pytest.raises(InputError) as error:
        load_study({"problem": pair, "method": method}, CaseStore())
    assert place in [fault.field for fault in error.value.faults]
