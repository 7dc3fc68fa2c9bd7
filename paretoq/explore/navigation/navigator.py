"""From a wish to a choice: the best mixture within one configuration, or the nearest point."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paretoq.core.errors import Fault, InputError, suggestion
from paretoq.core.result import ResultData
from paretoq.core.subproblem import RESOLUTION, Frame, Matrix, PascolettiSerafini, Vector
from paretoq.explore.navigation.hull import TOLERANCE, Hull
from paretoq.explore.navigation.mixing import mix
from paretoq.explore.navigation.models import Choice, Share, Wish

_NEGLIGIBLE_WEIGHT = 100 * TOLERANCE
_TIE_BREAK = 1e-4  # what the cost weighs beside the greatest excess, between configurations
_UNMOVED = 0.2  # what a distance in an unmoved objective weighs, in finding the nearest point
_HELD = 1e-3  # the share of any gain or loss that goes to a moved or locked objective
_FAR = 1e6  # in y. A value beyond this says no more than one at it, and would upset the LP


@dataclass(frozen=True, eq=False)
class _Aim:
    """A wish in y, in which the useful points span 0 to 1 and less is better."""

    target: Vector
    upper: Vector
    held: np.ndarray
    """Whether each objective is moved or locked."""
    moved: int | None
    members: list[np.ndarray]
    """The rows of each configuration that may be used."""

    @property
    def shares(self) -> Vector:
        shares = np.where(self.held, _HELD, 1.0)
        return shares / shares.max()


class _Family:
    """One configuration's points. Its LP is built only if they cannot answer by themselves."""

    def __init__(self, rows: np.ndarray, y: Matrix) -> None:
        self.rows, self.y = rows, y[rows]
        self.ideal, self.worst = self.y.min(axis=0), self.y.max(axis=0)

    @cached_property
    def hull(self) -> Hull:
        return Hull(self.y)


def without_tails(result: ResultData) -> ResultData:
    """The useful part of the front, beside which a point on a tail would dwarf all others."""
    useful = [point for point in result.points if not getattr(point, "tail", False)]
    return result.model_copy(update={"points": useful or result.points})


class Navigator:
    """It keeps nothing from one wish to the next, so threads may share it."""

    def __init__(self, result: ResultData) -> None:
        if not result.points:
            raise InputError("the result has no points to choose from")
        self._names = [objective.name for objective in result.objectives]
        self._signs = np.array([1.0 if o.sense == "minimize" else -1.0 for o in result.objectives])
        self._ids = [point.id for point in result.points]
        self._configurations = [point.configuration for point in result.points]
        self._convex, self._values = result.convex, result.f
        f = self._values * self._signs
        useful = without_tails(result).f * self._signs
        spread, fallback = np.ptp(useful, axis=0), np.array(result.quality.scale or 1.0)
        scale = np.where(spread > TOLERANCE * fallback, spread, fallback)
        self.frame = Frame(useful.min(axis=0), scale)
        self._y = self.frame.to_y(f)
        members: dict[str, list[int]] = {}
        for row, configuration in enumerate(self._configurations):
            members.setdefault(json.dumps(configuration), []).append(row)
        self._members = [np.array(rows) for rows in members.values()]

    def choose(self, wish: Wish) -> Choice:
        """A choice without its variables. Raises InputError."""
        aim = self._aim(wish)
        # The second try forgives the rounding in values that came from an earlier choice.
        for slack in (0.0, RESOLUTION):
            if choice := self._choose(replace(aim, upper=aim.upper + slack)):
                return choice
        cause = "no solution found so far meets these limits and locks"
        raise InputError(Fault(cause, "limits" if wish.limits else "locks"))

    def scalarization(self, wish: Wish, choice: Choice) -> PascolettiSerafini:
        """The solve, in `frame`, that finds the front itself where this choice stands for it."""
        aim = self._aim(wish)
        y, direction = self._to_y(np.array(choice.f)), aim.shares
        if self._convex:  # the mixture is feasible, so the answer is no worse in any objective
            return PascolettiSerafini(y, direction)
        if aim.moved is not None:
            y[aim.moved] = aim.target[aim.moved]
        upper = aim.upper + RESOLUTION if np.isfinite(aim.upper).any() else None
        return PascolettiSerafini(y, direction, upper=upper)

    def _choose(self, aim: _Aim) -> Choice | None:
        rows = np.concatenate(aim.members)
        families = [_Family(own, self._y) for own in aim.members if self._convex and len(own) > 1]
        found = self._mixture(aim, rows, families) if self._convex else self._nearest(aim, rows)
        if found is None:
            return None
        used, weights = found
        f = mix(list(self._values[used]), list(weights))
        y = self._to_y(f)
        upper = np.maximum(aim.upper, y)
        kept = upper.copy()
        if aim.moved is not None:
            kept[aim.moved] = y[aim.moved] + TOLERANCE
        ends = np.empty((2, len(y)))
        for index in range(len(y)):
            bounds = upper if index == aim.moved else kept
            ends[0, index] = min(y[index], self._least(index, 1, bounds, rows, families))
            ends[1, index] = max(y[index], -self._least(index, -1, bounds, rows, families))
        return Choice(
            f=f.tolist(),
            ranges=np.sort(self.frame.to_f(ends) * self._signs + 0.0, axis=0).T.tolist(),
            points=[Share(id=self._ids[r], weight=w) for r, w in zip(used, weights, strict=True)],
            configuration=self._configurations[used[0]],
        )

    def _nearest(self, aim: _Aim, rows: np.ndarray) -> tuple[np.ndarray, Vector] | None:
        rows = self._meeting(rows, aim.upper)
        if not len(rows):
            return None
        weights = np.where(np.arange(len(aim.target)) == aim.moved, 1.0, _UNMOVED)
        distances = np.linalg.norm((self._y[rows] - aim.target) * weights, axis=1)
        return rows[[distances.argmin()]], np.ones(1)

    def _mixture(
        self, aim: _Aim, rows: np.ndarray, families: list[_Family]
    ) -> tuple[np.ndarray, Vector] | None:
        """The moved objective gets its value if it can, and the others lose or gain evenly."""
        upper, reference = aim.upper.copy(), np.where(aim.held, np.inf, aim.target)
        if (moved := aim.moved) is not None:
            best = self._least(moved, 1, upper, rows, families)
            upper[moved] = min(upper[moved], max(aim.target[moved], best + TOLERANCE))

        def merit(y: np.ndarray) -> np.ndarray:
            excess = 0.0 if aim.held.all() else (y - reference).max(axis=-1)
            return excess + _TIE_BREAK * (y @ aim.shares)

        found, least = None, np.inf
        if len(rows := self._meeting(rows, upper)):
            merits = merit(self._y[rows])
            found, least = (rows[[merits.argmin()]], np.ones(1)), merits.min()
        for family in sorted(families, key=lambda family: merit(family.ideal).item()):
            if merit(family.ideal) >= least or (family.ideal > upper).any():
                continue
            if (weights := family.hull.best(reference, aim.shares, upper)) is not None:
                used = weights > _NEGLIGIBLE_WEIGHT
                weights = weights[used] / weights[used].sum()
                if (own := merit(weights @ family.y[used]).item()) < least - 2 * TOLERANCE:
                    found, least = (family.rows[used], weights), own
        return found

    def _least(
        self, index: int, sign: int, upper: Vector, rows: np.ndarray, families: list[_Family]
    ) -> float:
        """The minimum of sign·y[index] over points and mixtures with y ≤ upper."""
        least = (sign * self._y[self._meeting(rows, upper), index]).min(initial=np.inf)
        cost = sign * np.eye(len(upper))[index]
        for family in families:
            hope = family.ideal[index] if sign > 0 else -min(family.worst[index], upper[index])
            if hope < least and (family.ideal <= upper).all():
                least = min(least, family.hull.least(cost, upper))
        return float(least)

    def _meeting(self, rows: np.ndarray, upper: Vector) -> np.ndarray:
        bounded = np.isfinite(upper)
        return rows[(self._y[:, bounded] <= upper[bounded] + TOLERANCE).all(axis=1)[rows]]

    def _aim(self, wish: Wish) -> _Aim:
        values, move = self._named(wish.values, "values"), self._named(wish.move, "move")
        locked = ~np.isnan(self._named(dict.fromkeys(wish.locks, 0.0), "locks"))
        if np.isnan(values[locked]).any():
            raise InputError(Fault("a locked objective needs an entry in 'values'", "locks"))
        moved = ~np.isnan(move)
        upper = np.nan_to_num(self._named(wish.limits, "limits"), nan=np.inf)
        upper = np.where(locked & ~moved, np.minimum(upper, values), upper)
        members = self._members
        if wish.within is not None:
            if wish.within not in self._ids:
                cause = f"the result has no point with the id {wish.within}"
                raise InputError(Fault(cause, "within"))
            members = [rows for rows in members if self._ids.index(wish.within) in rows]
        target = np.where(moved, move, np.nan_to_num(values, nan=0.0))
        index = int(moved.argmax()) if moved.any() else None
        return _Aim(target, upper, locked | moved, index, members)

    def _named(self, given: Mapping[str, float] | Sequence[float], field: str) -> Vector:
        """As y, with NaN for the objectives that are not given."""
        if not isinstance(given, Mapping):
            if len(given) != len(self._names):
                cause = f"needs {len(self._names)} entries, one per objective, but has {len(given)}"
                raise InputError(Fault(cause, field))
            given = dict(zip(self._names, given, strict=True))
        for name in given:
            if name not in self._names:
                cause = f"there is no objective {name!r}{suggestion(name, self._names)}"
                raise InputError(Fault(cause, field))
        with np.errstate(over="ignore"):
            y = self._to_y(np.array([given.get(name, np.nan) for name in self._names]))
        return np.clip(y, -_FAR, _FAR + self._y.max())

    def _to_y(self, values: Vector) -> Vector:
        return self.frame.to_y(values * self._signs)
