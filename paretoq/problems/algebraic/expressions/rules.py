"""What each operation does on the ranges of its arguments: its range, curvature and slopes.

Everything is element by element, in arrays that broadcast against the term's elements.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

YES, NO = np.True_, np.False_

MAX_ENTRIES = 4_000_000
"""In any matrix that is made to prove a curvature. A larger sum stays unproved."""


class Facts(NamedTuple):
    """What is known of a term within the variables' bounds. False means "not proved"."""

    lower: np.ndarray
    upper: np.ndarray
    convex: np.ndarray
    concave: np.ndarray
    fixed: np.ndarray
    """It depends on no continuous variable."""

    @property
    def affine(self) -> np.ndarray:
        return self.convex & self.concave


class Slope(NamedTuple):
    """Whether an operation is known never to fall, or never to rise, as an argument grows."""

    rising: Any
    falling: Any


class Rule(NamedTuple):
    """An operation as a function of its own arguments."""

    lower: Any
    upper: Any
    convex: Any
    concave: Any
    slopes: list[Slope]
    partial: Any = NO
    """It is undefined for the negative values that its first argument can take."""


RISING, FALLING, UNKNOWN = Slope(YES, NO), Slope(NO, YES), Slope(NO, NO)


def _sign(u: Facts) -> Slope:
    return Slope(u.lower >= 0, u.upper <= 0)


def _magnitudes(u: Facts) -> tuple[np.ndarray, np.ndarray]:
    """The range of |u|."""
    return np.abs(np.clip(0.0, u.lower, u.upper)), np.maximum(np.abs(u.lower), np.abs(u.upper))


def _add(signs: tuple[int, ...], *arguments: Facts) -> Rule:
    lower = sum(u.lower if s > 0 else -u.upper for s, u in zip(signs, arguments, strict=True))
    upper = sum(u.upper if s > 0 else -u.lower for s, u in zip(signs, arguments, strict=True))
    return Rule(lower, upper, YES, YES, [RISING if sign > 0 else FALLING for sign in signs])


def _multiply(a: Facts, b: Facts) -> Rule:
    corners = np.array([a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper])
    corners[np.isnan(corners)] = 0.0  # 0 · ∞
    linear = a.fixed | b.fixed
    return Rule(corners.min(0), corners.max(0), linear, linear, [_sign(b), _sign(a)])


def _power(base: Facts, exponent: Facts) -> Rule:
    if (exponent.lower == exponent.upper).all():
        return _constant_power(base, exponent.lower)
    positive = base.lower >= 0
    corners = np.array([np.abs(b) ** p for b in base[:2] for p in exponent[:2]])
    lower = np.where(positive, corners.min(0), -np.inf)
    upper = np.where(positive, corners.max(0), np.inf)
    by_integer = positive & exponent.fixed
    convex = (base.fixed & (base.lower > 0)) | (by_integer & (exponent.lower >= 1))
    in_base = Slope(positive & (exponent.lower >= 0), positive & (exponent.upper <= 0))
    in_exponent = Slope(base.lower >= 1, (base.lower > 0) & (base.upper <= 1))
    return Rule(lower, upper, convex, NO, [in_base, in_exponent])


def _constant_power(u: Facts, p: np.ndarray) -> Rule:
    even, odd = p % 2 == 0, p % 2 == 1
    fractional = ~even & ~odd
    partial = fractional & (u.lower < 0)
    # A fractional power has no left branch, and its right one is all that counts.
    right, left = (u.lower >= 0) | fractional, (u.upper <= 0) & ~fractional
    root, trivial = (p > 0) & (p < 1), (p == 0) | (p == 1)

    least, most = _magnitudes(u)
    most = np.where(fractional, np.abs(np.maximum(u.upper, 0.0)), most)
    small, large = np.minimum(least**p, most**p), np.maximum(least**p, most**p)
    both = odd & ~right & ~left
    lower = np.where(both, np.where(p > 0, u.lower**p, -np.inf), small)
    upper = np.where(both, np.where(p > 0, u.upper**p, np.inf), large)
    lower, upper = np.where(odd & left, -large, lower), np.where(odd & left, -small, upper)

    convex = trivial | (right & ~root) | (even & (left | (p > 0)))
    concave = trivial | root | (odd & left & ~right)
    left = left & ~right
    # With p > 1, a convex u that dips below 0 would leave a hole in the domain.
    rising = ((p >= 0) & (odd | (right & ~(partial & (p > 1))))) | ((p <= 0) & even & left)
    falling = ((p <= 0) & (right | (odd & left))) | ((p >= 0) & even & left)
    return Rule(lower, upper, convex, concave, [Slope(rising, falling), UNKNOWN], partial)


def _exp(u: Facts) -> Rule:
    return Rule(np.exp(u.lower), np.exp(u.upper), YES, NO, [RISING])


def _log(u: Facts) -> Rule:
    return Rule(np.log(u.lower), np.log(u.upper), NO, YES, [RISING], u.lower < 0)


def _half_turns(u: Facts, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether u/π + offset stays between k and k + 1 for an even k, and for an odd k."""
    turn = np.floor(u.lower / np.pi + offset)
    within = u.upper / np.pi + offset <= turn + 1
    return within & (turn % 2 == 0), within & (turn % 2 == 1)


def _wave(u: Facts, function: np.ufunc, offset: float) -> Rule:
    concave, convex = _half_turns(u, offset)
    rising, falling = _half_turns(u, offset + 0.5)
    ends = np.array([function(u.lower), function(u.upper)])
    lower = np.where(rising | falling | concave, ends.min(0), -1.0)
    upper = np.where(rising | falling | convex, ends.max(0), 1.0)
    return Rule(lower, upper, convex, concave, [Slope(rising, falling)])


def _tan(u: Facts) -> Rule:
    low, high = np.tan(u.lower), np.tan(u.upper)
    one_branch = (u.upper - u.lower < np.pi) & (low <= high)
    lower, upper = np.where(one_branch, low, -np.inf), np.where(one_branch, high, np.inf)
    return Rule(lower, upper, lower >= 0, upper <= 0, [Slope(one_branch, NO)])


def _atan(u: Facts) -> Rule:
    return Rule(np.atan(u.lower), np.atan(u.upper), u.upper <= 0, u.lower >= 0, [RISING])


def _abs(u: Facts) -> Rule:
    return Rule(*_magnitudes(u), YES, NO, [_sign(u)])


def _maximum(*arguments: Facts) -> Rule:
    lower = reduce(np.maximum, [u.lower for u in arguments])
    upper = reduce(np.maximum, [u.upper for u in arguments])
    return Rule(lower, upper, YES, NO, [RISING] * len(arguments))


def _largest(u: Facts) -> Rule:
    return Rule(u.lower.max(), u.upper.max(), YES, NO, [RISING])


def _total(u: Facts) -> Rule:
    return Rule(u.lower.sum(), u.upper.sum(), YES, YES, [RISING])


def _norm(u: Facts) -> Rule:
    least, most = _magnitudes(u)
    return Rule(np.linalg.norm(least), np.linalg.norm(most), YES, NO, [_sign(u)])


def _linear(matrix: Any, u: Facts) -> Rule:
    """Its slopes are the matrix's signs, which `signed_parts` gives."""
    above, below = signed_parts(matrix)
    lower, upper = above @ u.lower - below @ u.upper, above @ u.upper - below @ u.lower
    return Rule(lower, upper, YES, YES, [])


def signed_parts(matrix: Any) -> tuple[Any, Any]:
    """P and N without negative entries, of which the matrix is P − N. Both are sparse."""
    entries = sparse.csr_array(matrix)
    return entries.maximum(0), (-entries).maximum(0)


def sparse_definiteness(matrix: Any) -> tuple[bool, bool]:
    """As `definiteness`, block by block. One that is too large to decompose stays unproved."""
    diagonal = matrix.diagonal()
    is_dominant = abs(matrix).sum(axis=1) <= 2 * np.abs(diagonal)
    positive, negative = bool((diagonal >= 0).all()), bool((diagonal <= 0).all())
    _, blocks = connected_components(matrix, directed=False)
    for block in np.unique(blocks[~is_dominant]):
        members = np.flatnonzero(blocks == block)
        if not (positive or negative) or len(members) ** 2 > MAX_ENTRIES:
            return False, False
        signs = definiteness(matrix[members][:, members].toarray())
        positive, negative = positive and signs[0], negative and signs[1]
    return positive, negative


def definiteness(matrix: np.ndarray) -> tuple[bool, bool]:
    """Whether a symmetric matrix is positive semidefinite, and negative, up to rounding."""
    # A unit diagonal keeps a small negative eigenvalue from hiding behind a large one.
    scale = np.sqrt(np.abs(matrix.diagonal()))
    used = scale > 0
    scaled = (matrix / np.outer(scale, scale))[np.ix_(used, used)]
    if matrix[~used].any() or not np.isfinite(scaled).all():
        return False, False
    eigenvalues = np.linalg.eigvalsh(scaled)
    rounding = 4 * len(matrix) * np.finfo(float).eps * np.abs(eigenvalues).max(initial=0.0)
    return bool(np.all(eigenvalues >= -rounding)), bool(np.all(eigenvalues <= rounding))


def _quadratic(matrix: Any, _: Facts) -> Rule:
    signs = sparse_definiteness if sparse.issparse(matrix) else definiteness
    convex, concave = np.array(signs(matrix))
    return Rule(0.0 if convex else -np.inf, 0.0 if concave else np.inf, convex, concave, [UNKNOWN])


RULES: dict[str, Callable[..., Rule]] = {
    "add": _add,
    "multiply": _multiply,
    "power": _power,
    "exp": _exp,
    "log": _log,
    "sin": lambda u: _wave(u, np.sin, 0.0),
    "cos": lambda u: _wave(u, np.cos, 0.5),
    "tan": _tan,
    "atan": _atan,
    "abs": _abs,
    "maximum": _maximum,
    "largest": _largest,
    "total": _total,
    "norm": _norm,
    "linear": _linear,
    "quadratic": _quadratic,
}
"""Each takes the term's data, if it has any, and then the facts on its arguments."""
