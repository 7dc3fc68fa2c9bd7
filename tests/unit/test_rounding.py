import pytest

from paretoq.core.rounding import rounded_up


@pytest.mark.parametrize(
    ("bound", "text"),
    [(0.007141, "0.00715"), (0.01, "0.01"), (0.09999, "0.1"), (0.0, "0"), (1.231e-9, "1.24e-09")],
)
def test_a_printed_bound_is_never_less_than_the_true_one(bound, text):
    assert rounded_up(bound) == text
