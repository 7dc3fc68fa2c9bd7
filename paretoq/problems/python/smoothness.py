"""Probing a model for what makes a point pass for an optimum although it is none.

Each variable in turn runs through its range. Where the values are roughest, the spacing is halved
again and again. At each halving the fourth differences of a smooth function fall to a sixteenth in
the end, however steep it is; at a kink they fall to a half; at a jump or in noise they stay.

A kink in one variable does no harm: a difference across it lies between the slopes on its sides.
Where several variables meet in a kink, as in max(x), their differences fit no tangent plane.
If that kink is convex, as the whole model is, it spoils only the solves that end on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from paretoq.core.subproblem import Matrix, Vector
from paretoq.problems.sizes import Batch, Sizes

MAX_GROUPS = 40
"""With more variables than this, several run at once, until there is something to narrow down."""

_LEAST_LINES = 6  # a few variables are each probed from several points
_BASES = 40  # points tried in search of those at which the model is defined
_NEAR, _MIDDLE, _FAR = 3.0, 17.0, 100.0  # ranges without bounds, in the variable's size
_POINTS, _MOST_POINTS = 33, 129  # on a line
_WAVY = 3e-4  # with eighth differences above this share of the variation, a line gets more points
_SUSPECTS = 7  # places on a line that are looked into
_SMOOTH = 3  # or until so many have turned out smooth at once
_FINEST = 4e-13  # spacing, as a share of the line
_SPAN = 6  # halvings over which a trend is judged
_STEP = 1e-6  # about that of finite differences, relative to the variable's size
_HARMLESS = 2e-7  # a jump of this share of the variation spoils a slope by about 1%
_SPOILING = 1e-2  # of what a function changes by over that step
_ROUNDINGS = 64
_EPSILON = float(np.finfo(float).eps)

Kind = Literal["jump", "noise", "plateau", "kink"]


@dataclass(frozen=True, eq=False)
class Flaw:
    kind: Kind
    output: int
    variables: np.ndarray
    """One of these causes it. There are several only if it could not be narrowed down."""
    x: Vector
    height: float = 0.0
    """Of a jump, or of the noise."""
    is_convex: bool = False
    """Of a kink: whether it bends the way that a convex problem allows."""

    @property
    def severity(self) -> int:
        return 2 if self.kind != "kink" else 0 if self.is_convex else 1


@dataclass(frozen=True, eq=False)
class Subject:
    function: Batch
    sizes: Sizes
    lower: Vector
    upper: Vector
    """Per output, the values that leave nothing to gain; for an objective, −inf to −inf."""
    is_differenced: np.ndarray
    """Per output, whether its derivatives come from finite differences."""
    precision: float


@dataclass(frozen=True, eq=False)
class _Line:
    """From `base`, the `variables` run from `first` to `last` as t goes from 0 to 1."""

    base: Vector
    variables: np.ndarray
    first: Vector
    last: Vector
    bow: Vector
    """Makes their pace uneven, or evenly spaced steps could look like a slope."""

    def points(self, t: Vector) -> Matrix:
        shares = t[:, None] + np.outer(t * (1 - t), self.bow)
        moved = (1 - shares) * self.first + shares * self.last
        points = np.tile(self.base, (len(t), 1))
        points[:, self.variables] = np.clip(moved, *np.sort([self.first, self.last], axis=0))
        return points

    def halves(self) -> Iterator["_Line"]:
        for part in np.array_split(np.arange(len(self.variables)), 2):
            ends = self.first[part], self.last[part]
            yield _Line(self.base, self.variables[part], *ends, self.bow[part])


class Probe:
    """It calls the same points each time. If a call raises, what it has found so far stays."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._layout = subject.sizes.layout
        self._random = np.random.RandomState(0)
        self.unprobed = set(self._layout.free.tolist())
        self.flaw: Flaw | None = None

    def run(self) -> None:
        if not len(free := self._layout.free):
            return
        count = min(len(free), MAX_GROUPS)
        rounds = -(-_LEAST_LINES // count)
        bases, values = self._bases(max(rounds, 3))
        spread = np.ptp(values, axis=0)
        dealt = free if count == len(free) else self._random.permutation(free)
        for turn in range(rounds):
            for i, group in enumerate(np.array_split(dealt, count)):
                for line in self._lines(bases[(turn + i) % len(bases)], np.sort(group), not turn):
                    flaw = _Scan(self._subject, line, spread).flaw()
                    if flaw is not None and (not self.flaw or flaw.severity > self.flaw.severity):
                        self.flaw = self._narrowed(flaw, line, spread)
                        if flaw.kind != "kink":  # a kink may be the lesser of two flaws
                            return
                self.unprobed -= set(group.tolist())

    def _bases(self, count: int) -> tuple[list[Vector], Matrix]:
        """The start comes last: it is often special, like the tip of a cone."""
        found, layout = [], self._layout
        scattered = self._subject.sizes.scattered(_BASES)
        for candidates in (scattered, np.vstack([layout.start, layout.scattered(_BASES)])):
            for x in candidates:
                if np.isfinite(values := self._subject.function(x[None])[0]).all():
                    found.append((x, values))
                if len(found) == count:
                    break
            if found:
                break
        found = found or [(self._layout.start, np.zeros(len(self._subject.lower)))]
        return [x for x, _ in found], np.array([values for _, values in found])

    def _lines(self, base: Vector, group: np.ndarray, is_first: bool) -> Iterator[_Line]:
        """Over the whole range. A wide one hides detail, so parts of it come first."""
        sizes, layout = self._subject.sizes, self._layout
        lower, upper, start = layout.lower[group], layout.upper[group], layout.start[group]
        centre, radius = sizes.centre[group], sizes.radius[group]
        whole = np.where(np.isfinite(upper - lower), upper - lower, _FAR * radius)
        ranges = [(centre, reach * radius) for reach in (_NEAR, _MIDDLE, _FAR)]
        if is_first:
            ranges += [(centre, np.maximum(_FAR * radius, np.sqrt(_FAR * radius * whole)))]
            ranges += [(centre, np.maximum(_FAR * radius, whole))]
            ranges += [(start, sizes.sizes[group])]
            usual = np.maximum(1, np.abs(start))
            ranges += [(start, _NEAR * usual)] if (sizes.sizes[group] != 1).any() else []
        is_narrow = upper - lower <= _FAR * radius
        seen = set()
        for middle, reach in ranges:
            ends = np.clip([middle - reach, middle + reach], lower, upper)
            ends = np.where(is_narrow, [lower, upper], ends)
            if ends.tobytes() not in seen:
                seen.add(ends.tobytes())
                first, last = np.where(self._random.rand(len(group)) < 0.5, ends, ends[::-1])
                yield _Line(base, group, first, last, self._random.uniform(0.03, 0.1, len(group)))

    def _narrowed(self, flaw: Flaw, line: _Line, spread: Vector) -> Flaw:
        for half in line.halves() if len(line.variables) > 1 else ():
            narrower = _Scan(self._subject, half, spread).flaw()
            if narrower and narrower.severity >= flaw.severity:
                return self._narrowed(narrower, half, spread)
        return flaw


class _Scan:
    """The outputs along one line. `spread` is how much they vary with all variables."""

    def __init__(self, subject: Subject, line: _Line, spread: Vector) -> None:
        self._subject, self._line = subject, line
        self._known: dict[float, Vector] = {}
        length = np.abs(line.last - line.first)
        coarseness = float((np.abs([line.first, line.last]).max(axis=0) / length).max())
        self._finest = max(_FINEST, _ROUNDINGS * _EPSILON * coarseness)
        self._t = np.linspace(0, 1, _POINTS)
        self._scale = _variation(self._at(self._t), spread)
        while len(self._t) < _MOST_POINTS and self._is_wavy():
            self._t = np.linspace(0, 1, 2 * len(self._t) - 1)
        self._values = self._at(self._t)
        rounding = _ROUNDINGS * subject.precision * coarseness  # of x
        self._floor = (_HARMLESS + rounding) * self._scale

    def flaw(self) -> Flaw | None:
        excess = self._excess(self._values, slice(None), order=8)
        kink, smooth = None, 0
        for _ in range(_SUSPECTS):
            place, output = map(int, np.unravel_index(excess.argmax(), excess.shape))
            if excess[place, output] <= 1 or smooth == _SMOOTH:
                break
            excess[max(place - 4, 0) : place + 5, output] = 0.0
            t = self._located(self._t[place : place + 9], output)
            smooth += t is None
            flaw = None if t is None else self._look_into(t, output)
            if flaw is not None and flaw.kind != "kink":
                return flaw
            if flaw is not None and (kink is None or flaw.severity > kink.severity):
                kink = flaw
        return self._plateau() or kink

    def _at(self, t: Vector) -> Matrix:
        if new := [each for each in t.tolist() if each not in self._known]:
            values = self._subject.function(self._line.points(np.array(new)))
            self._known.update(zip(new, np.where(np.isfinite(values), values, np.nan), strict=True))
        return np.array([self._known[each] for each in t.tolist()])

    def _is_wavy(self) -> bool:
        eighth = np.nan_to_num(np.abs(np.diff(self._at(self._t), 8, axis=0)), posinf=0.0)
        usual = np.quantile(eighth, 0.75, axis=0)
        return bool((usual > _WAVY * self._scale).any())

    def _excess(self, values: np.ndarray, output: int | slice, order: int = 4) -> np.ndarray:
        """The differences of this order, in units of what is harmless or mere rounding."""
        differences = np.abs(np.diff(values, order, axis=0)) / 2 ** (order - 4)
        rounding = _ROUNDINGS * self._subject.precision * np.abs(values[order // 2 : -order // 2])
        return np.nan_to_num(differences / (self._floor[output] + rounding), posinf=0.0)

    def _located(self, t: Vector, output: int) -> Vector | None:
        """Five rough points amid these nine. Eighth differences see a small jump among waves."""
        for _ in range(2):
            t = np.linspace(t[0], t[-1], 17)
            excess = self._excess(self._at(t)[:, output], output, order=8)
            if excess.max() <= 1:
                return None
            t = t[excess.argmax() :][:9]
        return t[self._excess(self._at(t)[:, output], output).argmax() :][:5]

    def _look_into(self, t: Vector, output: int) -> Flaw | None:
        """Follow five points at which this output is rough down to ever finer spacings."""
        trail, noise, step = [t], None, self._step(t[2])
        while t[1] - t[0] > self._finest:
            t = self._halved(t, output)
            if self._excess(self._at(t)[:, output], output).max() <= 1:
                return noise or self._kink(trail, output)
            trail.append(t)
            if step / 2 < t[1] - t[0] <= step:
                noise = self._noise(t, output)
            if self._is_root(trail, output):
                return None
        return self._jump(trail, output) or noise

    def _halved(self, t: Vector, output: int) -> Vector:
        """The roughest five points at half the spacing."""
        t = np.linspace(t[0], t[-1], 9)
        return t[_fourth(self._at(t)[:, output]).argmax() :][:5]

    def _x(self, t: float) -> Vector:
        return self._line.points(np.array([t]))[0]

    def _step(self, t: float) -> float:
        """A spacing at which finite differences would work here."""
        line = self._line
        sizes = np.maximum(self._subject.sizes.sizes, np.abs(self._x(t)))[line.variables]
        return _STEP * min(1.0, float((sizes / np.abs(line.last - line.first)).min()))

    def _spoils_slope(self, height: float, t: Vector, output: int) -> bool:
        """Near a pole even rounding errors are large, but they are small beside the slope."""
        changes = np.abs(np.diff(self._at(t)[:, output]))
        return bool(height > _SPOILING * np.median(changes) * self._step(t[2]) / (t[1] - t[0]))

    def _roughness(self, t: Vector, output: int) -> float:
        return float(_fourth(self._at(t)[:, output]).max())

    def _is_root(self, trail: list[Vector], output: int) -> bool:
        """Whether it shrinks steadily towards an end of the line, as √x does. That saves calls."""
        if len(trail) < _SPAN or (trail[-1][0] > 0 and trail[-1][-1] < 1):
            return False
        roughness = np.array([self._roughness(t, output) for t in trail[-4:]])
        ratios = roughness[1:] / roughness[:-1]
        return bool(ratios.max() < 0.95 and np.ptp(ratios) < 1e-3)

    def _jump(self, trail: list[Vector], output: int) -> Flaw | None:
        """One difference stays as it is, and the others do not grow as they would at a pole."""
        if len(trail) <= _SPAN:
            return None
        before, now = (np.abs(np.diff(self._at(t)[:, output])) for t in (trail[-_SPAN], trail[-1]))
        (*_, rest_before, height_before), (*_, rest, height) = np.sort(before), np.sort(now)
        stays = abs(height - height_before) <= 1e-3 * height + 2 * rest_before
        stays &= all(self._roughness(t, output) > height / 10 for t in trail)
        is_alone = rest <= min(1e-2 * height, rest_before / 2 + 1e-2 * self._floor[output])
        at_step = next((t for t in trail if t[1] - t[0] <= self._step(t[2])), trail[-1])
        if stays and is_alone and self._spoils_slope(height, at_step, output):
            return self._flaw("jump", output, trail[-1][now.argmax()], height)
        return None

    def _noise(self, t: Vector, output: int) -> Flaw | None:
        """Unlike a steep stretch, noise is also found some way off."""
        is_far = np.abs(self._x(t[2])) > _FAR * self._subject.sizes.radius
        height = self._roughness(t, output)
        # Far enough out, even sin x looks like noise.
        if is_far[self._line.variables].any() or not self._spoils_slope(height, t, output):
            return None
        for distance in (317, 1931):
            beside = t[2] + (t[1] - t[0]) * (distance + np.arange(7)) * (1 if t[2] < 0.5 else -1)
            is_rough = self._excess(self._at(beside)[:, output], output).max() > 1
            if not is_rough or self._roughness(beside, output) < height / 100:
                return None
        return self._flaw("noise", output, t[2], height / 8)

    def _kink(self, trail: list[Vector], output: int) -> Flaw | None:
        """One that other variables move, and that stays sharp within a finite difference."""
        if len(trail) <= _SPAN or not self._subject.is_differenced[output]:
            return None
        t, bend = trail[-1], self._bend(trail[-_SPAN], output)
        if not _is_like(self._bend(t, output), bend) or not self._moves(trail[-2], output):
            return None
        rounding = _ROUNDINGS * self._subject.precision * abs(self._known[t[2]][output])
        while t[1] - t[0] > max(self._step(t[2]) / 4, self._finest, rounding / bend):
            t = self._halved(t, output)
        if not _is_like(self._bend(t, output), bend):
            return None
        # Upwards, it is wrong only for a constraint with a lower bound; downwards, for all others.
        rises = self._at(trail[-1])[:, output] @ [1, 0, -2, 0, 1] > 0
        lower, upper = self._subject.lower[output], self._subject.upper[output]
        is_convex = lower == -np.inf if rises else upper == np.inf
        return replace(self._flaw("kink", output, t[2]), is_convex=bool(is_convex))

    def _bend(self, t: Vector, output: int) -> float:
        """By how much the slope changes across these points. NaN at an end of the line."""
        spacing = t[1] - t[0]
        ends = np.array([t[0] - spacing, t[0], t[-1], t[-1] + spacing])
        if ends[0] < 0 or ends[-1] > 1:
            return np.nan
        return float(abs(self._at(ends)[:, output] @ [1, -1, -1, 1]) / spacing)

    def _moves(self, t: Vector, output: int) -> bool:
        sizes, base = self._subject.sizes, self._line.base
        towards = np.where(sizes.layout.is_integer, base, sizes.scattered(_BASES + 1)[-1])
        shifted = replace(self._line, base=base + 0.1 * (towards - base))
        values = self._subject.function(shifted.points(t))[:, output]
        is_smoother = _fourth(values)[0] < self._roughness(t, output) / 10
        return bool(is_smoother and np.isfinite(values).all())

    def _plateau(self) -> Flaw | None:
        """A level stretch with a sharp edge, beyond which the output is better."""
        subject = self._subject
        for order in (slice(None), slice(None, None, -1)):
            t, values = self._t[order], self._values[order]
            level, beyond = values[1:-1], values[2:]
            is_better = (level > subject.upper) & (beyond < level - self._floor)
            is_better |= (level < subject.lower) & (beyond > level + self._floor)
            for i, output in np.argwhere((values[:-2] == level) & is_better)[:1].tolist():
                if (edge := self._edge(t[i + 1], t[i + 2], output)) is not None:
                    return self._flaw("plateau", output, edge)
        return None

    def _edge(self, on: float, off: float, output: int) -> float | None:
        """None where it is level only to rounding, as tanh is far from 0."""
        level, sign = self._known[on][output], np.sign(off - on)
        while abs(off - on) > 1e-7:
            middle = (on + off) / 2
            is_level = self._at(np.array([middle]))[0, output] == level
            on, off = (middle, off) if is_level else (on, middle)
        beyond = np.clip(on + sign * np.array([1e-5, 1e-4, 1e-3]), 0, 1)
        drops = np.abs(self._at(beyond)[:, output] - level)
        ratios = drops[1:] / drops[:-1]
        is_sharp = drops[-1] > self._floor[output] and ((ratios > 2) & (ratios < 20)).all()
        return on if is_sharp else None

    def _flaw(self, kind: Kind, output: int, t: float, height: float = 0.0) -> Flaw:
        return Flaw(kind, output, self._line.variables, self._x(t), float(height))


def _is_like(a: float, b: float) -> bool:
    return abs(a - b) < 0.3 * b


def _fourth(values: np.ndarray) -> np.ndarray:
    """The fourth differences' sizes, and 0 where a value is undefined."""
    return np.nan_to_num(np.abs(np.diff(values, 4, axis=0)), posinf=0.0)


def _variation(values: Matrix, spread: Vector) -> Vector:
    """How much each output varies on a line. A pole or a steep end counts only a little."""
    highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
    changes = np.nan_to_num(np.abs(np.diff(values, axis=0)))
    usual = np.median(changes, axis=0) * len(changes)
    variation = np.fmax(np.fmax(usual, 1e-4 * (highest - lowest)), 1e-3 * spread)
    # Terms that cancel leave a few multiples of their last bit, which is no variation at all.
    least = np.where(changes > 0, changes, np.inf).min(axis=0)
    bit = 2.0 ** np.floor(np.log2(least) - 2)
    is_residue = (highest - lowest <= 4 * _ROUNDINGS * bit) & (bit < 1e-9)
    is_residue &= (np.nan_to_num(values % bit) == 0).all(axis=0)
    return np.where(is_residue, np.inf, variation)
