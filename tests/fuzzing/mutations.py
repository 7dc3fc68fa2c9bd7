"""Damaging bytes, text and nested data at random."""

import numpy as np
from scipy.sparse import csc_array

_WORDS = [0, 1, 2, 7, 8, 14, 15, 255, 2**16, 2**24, 2**31 - 1, 2**31, 2**32 - 1]
TEXTS = [
    *"()[]{},:;'\"+-*/^@<=>#&!|%`\\. \t\n\r\0\xa0−≤²٣é\u0301\u2028\ufeff",
    *("**", "<=", "==", "::", "- ", ": ", "<<: ", "*a", "&a ", "---\n", "```", "\\u", "\\ud800"),
    *("0", "-1", "1e308", "1e-320", "1e999", "9" * 30, "9" * 5000, ".5", "nan", "inf", "null"),
    *("1,5", "1.000", "true", "x", "pi", "sum(", "max(", "norm(", "[::0]", "[1e18]", "^0", "^-1"),
]
PLAIN_VALUES = [
    *(
        None,
        True,
        0,
        -1,
        2,
        0.5,
        1e308,
        -1e308,
        1e-320,
        10**30,
        10**400,
        float("nan"),
        float("inf"),
    ),
    *("", " ", "x", "auto", "\0", "~/", "phantom:", "sha256:", "python", "radiotherapy", "integer"),
    *([], [[]], [None], [0], [0, 0], [[1, 2], [3]], ["x"], [{}], {}, {"file": 1}, {"name": "x"}),
]


def pick(random, items):
    return items[random.integers(len(items))]


def damage_bytes(random, data):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at, length = random.integers(len(data) + 1), random.integers(1, 40)
        match random.integers(8):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + length]
            case 2:
                data[at:at] = data[random.integers(len(data) + 1) :][:length]
            case 3 | 4:
                data[at : at + 1] = random.bytes(1)
            case _:  # lengths, counts and types are aligned words
                at -= at % 4
                data[at : at + 4] = pick(random, _WORDS).to_bytes(4, "little")
    return bytes(data)


def damage_text(random, text):
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(text) + 1)
        end = at + random.integers(4)
        piece = pick(random, TEXTS) if random.random() < 0.8 else text[at : end + 5]
        repeats = pick(random, [0, 1, 1, 1, 1, 1, 1, 2, 99, 3000]) if len(piece) < 99 else 1
        text = text[:at] + piece * repeats + text[end:]
    return text


def damage_array(random, array):
    array = np.atleast_1d(array)
    if array.dtype.kind in "iuf" and array.size and random.random() < 0.6:
        value = pick(random, [0, -1, 0.5, 1, 2**24, 2**31 - 1, 2**53, 1e308, np.nan, np.inf])
        array = array.astype(type(value) if array.dtype.kind != "f" else float)
        array.flat[random.integers(array.size)] = value
        return array
    others = [np.empty((0, 0)), np.zeros(1), np.ones((2, 2, 2)), np.array([1j]), np.array([True])]
    return pick(random, [array[1:], array.T, array[::-1], np.repeat(array, 2, axis=0), *others])


def damage_matlab(random, value):
    if random.random() < 0.3 or not isinstance(value, np.ndarray | float):
        return pick(random, ["", "text", {"a": 1.0}, csc_array((3, 2)), np.empty((0, 0)), 1.0])
    return damage_array(random, value)


def damage_plain(random, _):
    return pick(random, PLAIN_VALUES)


def damage_nested(random, value, damage):
    """A copy in which one part, at any depth, is damaged or missing."""
    is_cells = isinstance(value, np.ndarray) and value.dtype == object
    if not isinstance(value, dict | list) and not is_cells:
        return damage(random, value)
    if not len(value) or random.random() < 0.1:
        return damage(random, value)
    if is_cells:
        key = pick(random, list(np.ndindex(value.shape)))
    else:
        key = pick(random, list(value) if isinstance(value, dict) else range(len(value)))
    value = value.copy()
    if not is_cells and random.random() < 0.1:
        del value[key]
    else:
        value[key] = damage_nested(random, value[key], damage)
    return value
