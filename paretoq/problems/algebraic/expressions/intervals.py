"""The ranges of terms over many boxes at once, by interval arithmetic.

A range holds every value that a term has in its box, up to rounding. Where nothing is known, or the
term is undefined, it is the whole line.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from paretoq.problems.algebraic.expressions.terms import Term, ordered

Range = tuple[np.ndarray, np.ndarray]
"""The least and the greatest values, with a row per box, or one row for all."""

_ROUNDING = 1e-12


def ranges(roots: Sequence[Term], boxes: Mapping[str, Range]) -> list[Range]:
    found: dict[Term, Range] = {}
    with np.errstate(all="ignore"):
        for term in ordered(roots):
            if term.operation == "variable":
                found[term] = boxes[term.data]
            elif term.is_constant:
                found[term] = term.data.reshape(1, -1), term.data.reshape(1, -1)
            else:
                low, high = _RULES[term.operation](term.data, *map(found.get, term.arguments))
                found[term] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    return [found[root] for root in roots]


def _widened(u: Range) -> Range:
    """Before a sum, in which rounding errors may be all that is left."""
    return u[0] - _ROUNDING * np.abs(u[0]), u[1] + _ROUNDING * np.abs(u[1])


def _add(signs: Sequence[float], *terms: Range) -> Range:
    signed = [_widened(u if s > 0 else (-u[1], -u[0])) for s, u in zip(signs, terms, strict=True)]
    return reduce(np.add, (u[0] for u in signed)), reduce(np.add, (u[1] for u in signed))


def _hull(values: Sequence[np.ndarray]) -> Range:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _multiply(_: Any, u: Range, w: Range) -> Range:
    return _hull([np.where((a == 0) | (b == 0), 0.0, a * b) for a in u for b in w])


def _abs(_: Any, u: Range) -> Range:
    return np.maximum(np.maximum(u[0], -u[1]), 0.0), np.maximum(-u[0], u[1])


def _power(_: Any, u: Range, p: Range) -> Range:
    """Monotone in each argument on either side of 0. A negative base needs a whole exponent."""
    is_fixed = p[0] == p[1]
    bottom = np.where(is_fixed & (p[0] % 1 != 0), np.maximum(u[0], 0.0), u[0])
    bases = bottom, u[1], np.clip(0.0, bottom, u[1])
    low, high = _hull([base**exponent for base in bases for exponent in p])
    is_open = (bottom < 0) & (~is_fixed | ((p[0] < 0) & (u[1] >= 0)))
    return np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high)


def _linear(matrix: Any, u: Range) -> Range:
    (low, high), entries = _widened(u), sparse.csr_array(matrix)
    rising, falling = entries.maximum(0), entries.minimum(0)
    return (rising @ low.T + falling @ high.T).T, (rising @ high.T + falling @ low.T).T


def _quadratic(matrix: Any, u: Range) -> Range:
    diagonal = matrix.diagonal()
    squares = _linear(diagonal[None], _square(u))
    others = _linear(sparse.csr_array(matrix) - sparse.diags_array(diagonal), u)
    return _add((1, 1), squares, _total(None, _multiply(None, u, others)))


def _square(u: Range) -> Range:
    low, high = _abs(None, u)
    return low**2, high**2


def _total(_: Any, u: Range) -> Range:
    low, high = _widened(u)
    return low.sum(axis=1, keepdims=True), high.sum(axis=1, keepdims=True)


def _stack(_: Any, *items: Range) -> Range:
    count = max(len(low) for low, _ in items)
    low, high = ([np.broadcast_to(u[i], (count, u[i].shape[1])) for u in items] for i in (0, 1))
    return np.hstack(low), np.hstack(high)


def _holds(u: Range, place: float, period: float) -> np.ndarray:
    """Whether it holds this place, or one a number of periods away."""
    return ~(np.ceil((u[0] - place) / period) > (u[1] - place) / period)


def _wave(function: np.ufunc, crest: float) -> Callable[[Any, Range], Range]:
    def rule(_: Any, u: Range) -> Range:
        low, high = _hull([function(end) for end in u])
        low = np.where(_holds(u, crest + np.pi, 2 * np.pi), -1.0, low)
        return low, np.where(_holds(u, crest, 2 * np.pi), 1.0, high)

    return rule


def _tan(_: Any, u: Range) -> Range:
    has_pole = _holds(u, np.pi / 2, np.pi)
    return np.where(has_pole, -np.inf, np.tan(u[0])), np.where(has_pole, np.inf, np.tan(u[1]))


def _rising(function: Callable[[Any], Any]) -> Callable[[Any, Range], Range]:
    return lambda _, u: (function(u[0]), function(u[1]))


_RULES: dict[str, Callable[..., Range]] = {
    "add": _add,
    "multiply": _multiply,
    "power": _power,
    "linear": _linear,
    "quadratic": _quadratic,
    "take": lambda at, u: (u[0][:, np.atleast_1d(at)], u[1][:, np.atleast_1d(at)]),
    "stack": _stack,
    "total": _total,
    "norm": lambda _, u: _rising(np.sqrt)(None, _total(None, _square(u))),
    "largest": _rising(lambda ends: ends.max(axis=1, keepdims=True)),
    "maximum": lambda _, *us: (_hull([u[0] for u in us])[1], _hull([u[1] for u in us])[1]),
    "exp": _rising(np.exp),
    "log": _rising(np.log),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tan,
    "atan": _rising(np.arctan),
    "abs": _abs,
}
