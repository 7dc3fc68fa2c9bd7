"""Finding the variables that lie at a cusp, as x does at 0 in |x|^0.8 or in √x, by values alone.

A solver that follows derivatives circles such a place and never arrives. When the spacing is
halved, second differences fall to a quarter where a function is smooth, to a half at a kink, and
by less at a cusp.
"""

from collections.abc import Callable

import numpy as np

from paretoq.core.subproblem import RESOLUTION, Vector
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened
from paretoq.workers.solvers.program import Program, combine

NEAR = 1e-2
"""A cusp is sought within this share of a variable's size."""

_ONE_BY_ONE = 32  # variables
_HALVINGS = 60
_SMOOTH = 3.0  # second differences that fall by more than this per halving
_SPAN = 8  # halvings that a cusp must outlast
_ROUNDING = 1e-13
_SIDEWAYS = 1e-3  # of `NEAR`: how far the other variables move, to see whether a cusp moves along
_STEEPER = 1.1  # than its tangent

Line = Callable[[float], Vector]


def sizes(model: Model, v: Vector) -> Vector:
    return np.minimum(np.maximum(1, np.abs(v)), model.upper - model.lower)


def inward(model: Model, v: Vector, share: float) -> Vector:
    """A step in each variable, of an uneven length, towards its further bound."""
    way = np.where(model.upper - v >= v - model.lower, 1.0, -1.0)
    return share * way * sizes(model, v) * np.random.default_rng(0).uniform(0.5, 1, len(v))


def falls_to_cusp(model: Model, program: Program, v: Vector, normal: Vector) -> bool:
    """Whether the objectives fall faster than their tangent on the last stretch to some bounds."""
    weights = normal / program.frame.scale
    gradient = combine(weights, model.gradients(v))
    ends = np.where(gradient > 0, model.lower, model.upper)
    moved = np.where((np.abs(ends - v) <= NEAR * sizes(model, v)) & (gradient != 0), ends, v)
    if np.array_equal(moved, v):
        return False
    fall = combine(weights, model.objectives(v) - model.objectives(moved))
    return bool(fall > _STEEPER * gradient @ (v - moved) + RESOLUTION / 10)


class Cusps:
    """Of the objectives that a program uses, and of the constraints."""

    def __init__(self, model: Model, program: Program) -> None:
        self._model, self._frame = model, program.frame
        self._used = (program.cost != 0) | program.rows.any(axis=0)
        self._places = np.full(len(model.lower), np.nan)

    @property
    def are_known(self) -> bool:
        return not np.isnan(self._places).all()

    def known_near(self, v: Vector) -> np.ndarray:
        """The variables that are near where they had a cusp before. This costs no evaluation."""
        return np.abs(v - self._places) <= NEAR * sizes(self._model, v)

    def near(self, v: Vector, among: np.ndarray) -> tuple[Vector, np.ndarray]:
        """v with some of these variables moved onto their cusps, and which those are."""
        model, found = self._model, np.zeros(len(v), bool)
        if not np.isfinite(v).all():
            return v, found
        v = tightened(model, v)
        step = inward(model, v, NEAR)
        is_own = np.abs(tightened(model, v + step) - (v + step)) < RESOLUTION * np.abs(step)
        candidates = np.flatnonzero(among & is_own)
        # Where several variables meet in one cusp, it shows only once they are all there.
        rounded = self._rounded(v, candidates)
        for index in self._suspects(rounded, step, candidates):
            if (place := self._locate(rounded, index)) is not None:
                v[index], rounded[index], found[index] = place, place, True
        for index in np.flatnonzero(found & (model.lower < v) & (v < model.upper)).tolist():
            found[index] = not self._is_on_ridge(v, index, _SIDEWAYS * step * is_own)
        self._places[found] = v[found]
        return tightened(model, v), found

    def _suspects(self, v: Vector, step: Vector, variables: np.ndarray) -> list[int]:
        """Many variables are moved at once, and halved for as long as that shows a cusp."""
        if len(variables) <= _ONE_BY_ONE:
            return variables.tolist()
        model, own = self._model, step * np.isin(np.arange(len(v)), variables)
        inner = own * (np.minimum(v - model.lower, model.upper - v) > np.abs(step))
        has_cusp = _is_cusp(lambda t: self._values(v + t * own), 0.0, 0.5)
        if not has_cusp and _roughest(lambda t: self._values(v + t * inner), -2.0, 2.0) is None:
            return []
        return [i for half in np.array_split(variables, 2) for i in self._suspects(v, step, half)]

    def _rounded(self, v: Vector, variables: np.ndarray) -> Vector:
        """With these at a bound or at 0, if that is near."""
        model, rounded = self._model, v.copy()
        for place in (np.clip(0.0, model.lower, model.upper), model.lower, model.upper):
            near = variables[(np.abs(v - place) <= NEAR * sizes(model, v))[variables]]
            rounded[near] = place[near]
        return rounded

    def _locate(self, v: Vector, index: int) -> float | None:
        model = self._model
        reach, lower, upper = NEAR * sizes(model, v)[index], model.lower[index], model.upper[index]

        def line(value: float) -> Vector:
            moved = v.copy()
            moved[index] = value
            return self._values(moved)

        for place, way in ((lower, 1), (upper, -1)):
            if abs(v[index] - place) <= reach and _is_cusp(line, place, way * reach / 2):
                return place
        first, last = max(v[index] - reach, lower), min(v[index] + reach, upper)
        if first < 0 < last and _is_cusp(line, 0.0, min(-first, last), both_sides=True):
            return 0.0
        return _roughest(line, first, last)

    def _is_on_ridge(self, v: Vector, index: int, step: Vector) -> bool:
        """Whether the cusp moves with the other variables, as that of |x − y| does."""
        others = step * (np.arange(len(v)) != index)
        for shift in (others, -others):
            place = self._locate(v + shift, index)
            if place is not None and abs(place - v[index]) > _SIDEWAYS * abs(step[index]):
                return True
        return False

    def _values(self, v: Vector) -> Vector:
        v = tightened(self._model, v)
        f = self._model.objectives(v) / self._frame.scale
        return np.append(f[self._used], self._model.constraints(v))


def _bend(before: Vector, at: Vector, after: Vector) -> Vector:
    """The second differences, or 0 where they are mere rounding or undefined."""
    bend = np.abs(before - 2 * at + after)
    return np.where((bend > _ROUNDING * np.maximum(1, np.abs(at))) & (bend < np.inf), bend, 0.0)


def _outlasts(coarse: Vector, fine: Vector, halvings: int) -> np.ndarray:
    return (fine > coarse / _SMOOTH**halvings) & (coarse > 0)


def _is_cusp(line: Line, place: float, step: float, both_sides: bool = False) -> bool:
    at = line(place)
    coarse, fine = (
        _bend(line(place - h), at, line(place + h))
        if both_sides
        else _bend(at, line(place + h), line(place + 2 * h))
        for h in (step / 2**_SPAN, step / 4**_SPAN)
    )
    return bool((_outlasts(coarse, fine, _SPAN) & (fine < 0.99 * coarse)).any())


def _roughest(line: Line, first: float, last: float) -> float | None:
    """The place between two that stays rough as the spacing shrinks, unless it is a jump."""
    places = np.linspace(first, last, 3)
    values = np.array([line(place) for place in places])
    coarse = fine = _bend(*values)
    rough = coarse > 0
    for halvings in range(1, _HALVINGS):
        middles = (places[:-1] + places[1:]) / 2
        if not rough.any() or np.isin(middles, places).any():
            break
        places = np.insert(places, [1, 2], middles)
        values = np.insert(values, [1, 2], [line(place) for place in middles], axis=0)
        bends = _bend(values[:-2], values[1:-1], values[2:]) * rough
        if not bends.any():
            break
        best = int((bends[:, rough] / coarse[rough]).max(axis=1).argmax())
        places, values, fine = places[best : best + 3], values[best : best + 3], bends[best]
        if 2 < halvings <= 2 * _SPAN:
            rough &= _outlasts(coarse, fine, halvings)
    is_found = halvings > 2 * _SPAN and (rough & (fine < coarse / 10)).any()
    return float(places[1]) if is_found else None
