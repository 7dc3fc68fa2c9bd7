import json

import numpy as np
import pytest

from paretoq.core import codec


def test_what_json_would_bend_comes_back_exactly():
    value = {"keys": {1: (2, [3.0])}, "$": -np.inf, "numbers": [np.int64(4), np.bool_(True)]}
    text = codec.dumps(value)
    json.loads(text, parse_constant=pytest.fail)
    assert codec.loads(text) == value


@pytest.mark.parametrize("array", [np.array(2.0), np.empty((0, 3)), np.arange(6).reshape(2, 3).T])
def test_arrays_keep_shape_and_type(array):
    np.testing.assert_array_equal(codec.loads(codec.dumps(array)), array, strict=True)


def test_nothing_is_pickled():
    with pytest.raises(TypeError):
        codec.dumps(object())
    with pytest.raises(ValueError, match="pickle"):
        codec.pack({"objects": np.array([object()])})


def test_plain_data_has_no_infinities():
    assert codec.plain({1: (np.array([[1.0, np.inf]]), np.float64("nan"))}) == {
        "1": [[[1.0, None]], None]
    }
