"""The filling method as a state machine."""

from bisect import insort
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from paretoq.coordinator.methods.base import Finding, Method, Report, Setting, Verdict
from paretoq.coordinator.methods.filling import gaps
from paretoq.coordinator.methods.filling.integers import Integers
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import (
    Configuration,
    Frame,
    Matrix,
    Mixture,
    PascolettiSerafini,
    Subproblem,
    Vector,
    WeightedSum,
)
from paretoq.study.schema import Plan

DOUBT, _PER_GAIN = 0.12, 4.0
"""A point is taken to be off the front by this share of its distance from the nearest solve.

It is more if that solve has gained much.
"""

UNSEEN = 0.02
"""What the first search for other valleys promises. The n-th promises an n-th of it."""

SAMPLES, FIRST, LEAST, MOST = 2, 8, 5, 20
"""Evaluations per variable and one more: of a sample, of a first solve, and of the later ones."""

SOLVES = 40
"""Within those limits, a later solve gets this part of `max_evaluations`."""

LATE = 0.65
"""Once this share of `max_evaluations` is spent, gaps go before all else."""

DRAWN, STEPS = 0.15, 0.5
"""With too many configurations: the shares of evaluations for random ones, and for steps."""

MEANS, TRIES = 3, 2
"""In one gap: means before a solve, and solves in vain before it counts as the front's own."""

FINER = 5
"""With `max_evaluations` the default tolerance is so many times finer, to put them to use."""

_SAME = 0.15  # of a gap's length: an earlier try this near its middle was for the same gap
_BETWEEN = 0.3  # of its length: with a point this near its middle, a pair has no gap
_ALONG = 0.08  # what a distance counts where the front is flat, since little can be gained there
_COLD = 4  # searches for other valleys, after which every second one begins afresh
_DRAWS = 300  # of a step to a new configuration, after which there counts as being none
_AT_END = 0.25  # the share of those steps that start from an end of the front
_MOVED = 0.1  # the frame stays until the scale is off by this share


class _Task(NamedTuple):
    promise: float
    """About how much the front may gain, in y."""
    subproblem: Subproblem


class Filling(Method):
    """Spends each evaluation where the front may gain the most. It has no lower bounds.

    The ends come first. A gap between two points then gets the mean of their solutions, which costs
    one evaluation, and a solve only if that fails. A mean is no better than its parents, so solves
    also start from the points that are farthest from any earlier solve.

    Options: `tolerance`.
    """

    takes_evaluations = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        plan, self._count = setting.plan, setting.count
        self._budget = plan.study.limits.max_evaluations
        is_finer = self._budget and not setting.options.tolerance
        self._tolerance = setting.tolerance / (FINER if is_finer else 1)
        self._integers = Integers(plan.study.problem)
        self._size = plan.study.problem.continuous_count + 1
        self._is_discrete = self._size == 1
        self._per_configuration = 1 if self._is_discrete else self._count
        cheapest = 1 if self._is_discrete else self._count * (SAMPLES + 2) * self._size
        affordable = (self._budget or np.inf) / cheapest
        self._takes_steps = self._integers.count > max(affordable * LATE, 1)
        drawn = max(affordable * DRAWN, 1) if self._takes_steps else self._integers.count
        self._firsts = self._per_configuration * int(drawn)
        self._ends = gaps.ends(self._count)
        self._later = int(
            np.clip((self._budget or np.inf) / SOLVES, LEAST * self._size, MOST * self._size)
        )
        self._spent = 0
        self._f, self._ids = np.empty((0, self._count)), list[int]()
        self._owners: list[Configuration | None] = []
        self._tried: list[dict[str, Any]] = []
        """The tag of each subproblem that has ended, with its `gain`."""
        self._frame: Frame | None = None
        self._cause = ""
        self._gaps: tuple[Frame, list[tuple[float, int, int]], float] | None = None

    @classmethod
    def own_frame(cls, plan: Plan) -> Frame:
        """Findings are taken in f."""
        return Frame(np.zeros(len(plan.names)), np.ones(len(plan.names)))

    def frame(self) -> Frame | None:
        return self._frame

    def scale(self) -> Vector:
        return (self._frame or self.setting.frame).scale

    def guarantee(self) -> Any:
        return "none"

    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]:
        tried = self._tried + [each.tag | {"gain": 0.0} for each in in_flight]
        proposals: list[Subproblem] = []
        while len(proposals) < slots and (subproblem := self._next(tried)) is not None:
            proposals.append(subproblem)
            tried.append(subproblem.tag | {"gain": 0.0})
        return proposals

    def absorb(self, finding: Finding) -> None:
        asked, f = finding.subproblem, finding.y
        if "kind" in asked.tag:
            self._tried.append(asked.tag | self._progress(asked, f))
            self._cause = finding.message or self._cause
        self._spent += (finding.outcome and finding.outcome.evaluations) or 0
        if f is None or (self._f <= f).all(axis=1).any():
            return
        stays = np.asarray((self._f < f).any(axis=1))
        self._f = np.vstack([self._f[stays], f])
        self._ids = [key for key, own in zip(self._ids, stays, strict=True) if own] + [asked.id]
        self._owners = [key for key, own in zip(self._owners, stays, strict=True) if own]
        self._owners.append(asked.configuration)
        self._follow_front()

    def verdict(self) -> Verdict | None:
        if self._next(self._tried) is not None:
            return None
        if not self._ids:
            return Verdict("failed", f"No feasible point was found. The last cause: {self._cause}")
        return Verdict("converged", "")

    def report(self, in_flight: Collection[Subproblem]) -> Report:
        tried, count = len(_visits(self._tried)), self._integers.count
        if not 0 < tried < count:
            return Report()
        whole = f"{count:,}" if count < np.inf else "the"
        return Report(warnings=[f"only {tried:,} of {whole} configurations were searched"])

    def checkpoint(self) -> Arrays:
        rest = self._ids, self._owners, self._tried, self._frame, self._cause, self._spent
        return {"f": self._f, "rest": codec.to_array(rest)}

    def restore(self, arrays: Arrays) -> None:
        self._f = np.array(arrays["f"])
        rest = codec.from_array(arrays["rest"])
        self._ids, self._owners, self._tried, self._frame, self._cause, self._spent = rest

    def _next(self, tried: list[dict[str, Any]]) -> Subproblem | None:
        if (first := self._first_solve(tried)) is not None:
            return first
        if self._frame is None:
            return self._further_start(tried)
        y = self._frame.to_y(self._f)
        if not self._takes_steps:
            return self._within_configuration(y, tried)
        is_due = sum(tag["kind"] == "step" for tag in tried) < STEPS * self._spent
        ways = [self._step, self._within_configuration][:: 1 if is_due else -1]
        return next(filter(None, (way(y, tried) for way in ways)), None)

    def _within_configuration(self, y: Matrix, tried: list[dict[str, Any]]) -> Subproblem | None:
        if self._is_discrete:
            return None
        is_late = self._spent > LATE * (self._budget or np.inf)
        if is_late and (task := self._widest_gap(y, tried)) and task.promise > self._tolerance:
            return task.subproblem
        solves = [tag for tag in tried if tag["kind"] != "mean" and "at" in tag]
        tasks = [self._end(i, y, solves) for i in range(len(self._ends))]
        tasks += filter(None, [self._inner_solve(y, solves), self._widest_gap(y, tried)])
        best = max([*tasks, self._sample(y, tried)], key=lambda task: task.promise)
        return best.subproblem if best.promise > self._tolerance else None

    def _first_solve(self, tried: list[dict[str, Any]]) -> Subproblem | None:
        """Each objective alone in each configuration that is affordable, from a sample."""
        done = {tag["number"] for tag in tried if tag["kind"] == "first"}
        number = next((number for number in range(self._firsts) if number not in done), None)
        return None if number is None else self._cold_solve(number)

    def _further_start(self, tried: list[dict[str, Any]]) -> Subproblem | None:
        """While no point is feasible and there are evaluations to spend. Each gets more of them."""
        number, most = len(tried), self._integers.count if self._is_discrete else np.inf
        if (
            len(self._tried) < self._firsts
            or not self._spent
            or number >= min(most, self._budget or 0)
        ):
            return None
        solve = self._cold_solve(number)
        return replace(solve, evaluations=(solve.evaluations or 1) * (1 + number // self._firsts))

    def _step(self, y: Matrix, tried: list[dict[str, Any]]) -> Subproblem | None:
        """A point's continuous variables in another configuration, which costs one evaluation."""
        visits, random = _visits(tried), np.random.default_rng(len(tried))
        ends, owners = (y @ (self._ends.T + 1e-3)).argmin(axis=0), set(self._owners)
        for _ in range(_DRAWS):
            row = random.choice(ends) if random.random() < _AT_END else random.integers(len(y))
            near = random.choice(np.abs(y - y[row]).max(axis=1).argsort()[: 1 + 2 * self._count])
            to = self._integers.step(self._owners[row] or (), self._owners[near] or (), random)
            if to and to not in owners and visits[to] < (1 if self._is_discrete else TRIES):
                start = Mixture((self._ids[row],), np.ones(1))
                return Subproblem(start, to, {"kind": "step", "in": to}, evaluations=1)
        return None

    def _cold_solve(self, number: int) -> Subproblem:
        configuration = self._integers.drawn(number // self._per_configuration)
        share = DRAWN if self._takes_steps else 1 / 3
        affordable = max(
            (self._budget or np.inf) * share / self._firsts, (SAMPLES + 2) * self._size
        )
        return Subproblem(
            WeightedSum(np.eye(self._count)[number % self._count]),
            configuration,
            {"kind": "first", "number": number, "in": configuration},
            restarts=SAMPLES,
            is_cold=True,
            evaluations=1 if self._is_discrete else int(min(FIRST * self._size, affordable)),
        )

    def _end(self, end: int, y: Matrix, solves: list[dict[str, Any]]) -> _Task:
        """Again, for as long as it or any other solve moves this end."""
        assert self._frame is not None
        weights = self._ends[end]
        row, promise = int((y @ (weights + 1e-3)).argmin()), 1.0
        for tag in (tag for tag in solves if tag.get("end") == end):
            promise = max(tag["gain"], weights @ (self._frame.to_y(tag["at"]) - y[row])) / 2
        tag = {"kind": "end", "end": end, "at": self._f[row]}
        return _Task(promise, self._solve(WeightedSum(weights), tag, y, row))

    def _inner_solve(self, y: Matrix, solves: list[dict[str, Any]]) -> _Task | None:
        assert self._frame is not None
        if not solves:
            return None
        places = self._frame.to_y(np.array([tag["at"] for tag in solves]))
        edges = np.sort(np.abs(y[:, None].clip(0, 1) - places.clip(0, 1)), axis=2)
        distances = edges[..., -1]
        apart = edges[..., -2:][..., 0] + _ALONG * distances
        gains = np.array([tag["gain"] for tag in solves])[apart.argmin(axis=1)]
        doubts = (DOUBT + _PER_GAIN * gains) * apart.min(axis=1)
        doubts += np.minimum(gaps.dents(y), doubts * 2)
        row = int(doubts.argmax())
        asked, tag = (
            PascolettiSerafini(y[row], np.ones(self._count)),
            {"kind": "inner", "at": self._f[row]},
        )
        return _Task(doubts[row], self._solve(asked, tag, y, row, distances[row].min() / 2))

    def _widest_gap(self, y: Matrix, tried: list[dict[str, Any]]) -> _Task | None:
        """Pairs are listed anew only once those in hand have become clearly narrower."""
        assert self._frame is not None
        rows = {key: row for row, key in enumerate(self._ids)}
        earlier = [tag for tag in tried if "middle" in tag]
        middles = self._frame.to_y(
            np.reshape([tag["middle"] for tag in earlier], (-1, self._count))
        )
        for is_new in (False, True):
            if is_new or self._gaps is None or self._gaps[0] is not self._frame:
                self._gaps = self._frame, self._listed_gaps(y), np.inf
            frame, listed, floor = self._gaps
            while listed and listed[-1][0] > (self._tolerance if is_new else floor):
                depth, first, second = listed[-1]
                if first in rows and second in rows:
                    task = self._for_gap(y, rows[first], rows[second], middles, earlier)
                    if task is not None and task.promise < depth * 0.99:
                        insort(listed, (task.promise, first, second), hi=len(listed) - 1)
                    elif task is not None:
                        self._gaps = frame, listed, min(floor, depth / 2) if is_new else floor
                        return task
                listed.pop()
        return None

    def _listed_gaps(self, y: Matrix) -> list[tuple[float, int, int]]:
        pairs = gaps.neighbours(y)
        depths = gaps.depths(y[pairs].mean(axis=1), y)
        rows = (row for row in depths.argsort() if depths[row] > self._tolerance)
        return [(depths[row], *(self._ids[end] for end in pairs[row])) for row in rows]

    def _for_gap(
        self, y: Matrix, a: int, b: int, middles: Matrix, earlier: list[dict[str, Any]]
    ) -> _Task | None:
        middle, length = (y[a] + y[b]) / 2, np.abs(y[a] - y[b]).max()
        if np.linalg.norm(y - middle, axis=1).min() < _BETWEEN * np.linalg.norm(y[a] - y[b]):
            return None
        depth = float(gaps.depths(middle[None], y)[0])
        near = np.flatnonzero(np.abs(middles - middle).max(axis=1) < _SAME * length)
        kinds = [earlier[i]["kind"] for i in near]
        tag: dict[str, Any] = {"middle": (self._f[a] + self._f[b]) / 2}
        pair = tag["pair"] = self._ids[a], self._ids[b]
        is_new = len(kinds) < MEANS and all(earlier[i]["pair"] != pair for i in near)
        if any("ended" not in earlier[i] for i in near):
            return None
        if is_new and self._owners[a] == self._owners[b]:
            mean = Mixture(pair, np.full(2, 0.5))
            return _Task(
                depth,
                Subproblem(
                    mean,
                    self._owners[a],
                    tag | {"kind": "mean"},
                    restart_from=mean.parents[:1],
                    evaluations=1,
                ),
            )
        vain = sum(earlier[i].get("stride", np.inf) < _SAME * length / 3 for i in near)
        if vain >= TRIES or kinds.count("gap") >= 2 * TRIES:
            return None
        row = (a, b)[kinds.count("gap") % 2]
        asked = PascolettiSerafini(middle, np.abs(y[a] - y[b]).clip(length / 10) / length)
        solve = self._solve(asked, tag | {"kind": "gap", "at": self._f[row]}, y, row, length / 2)
        if "gap" not in kinds and self._owners[a] == self._owners[b]:
            solve = replace(solve, restart_from=pair)
        return _Task(depth / (1 + vain), solve)

    def _sample(self, y: Matrix, tried: list[dict[str, Any]]) -> _Task:
        """Each variable of a point in turn takes other values, in search of other valleys."""
        number = sum(tag["kind"] == "sample" for tag in tried)
        row = int((y @ np.random.default_rng(number).dirichlet(np.ones(self._count))).argmin())
        solve = self._solve(WeightedSum(np.ones(self._count)), {"kind": "sample"}, y, row)
        sample = replace(solve, restarts=SAMPLES, evaluations=SAMPLES * (self._size - 1) or 1)
        if number >= _COLD and number % 2 == 0:
            sample = replace(self._cold_solve(self._firsts + (number - _COLD) // 2), tag=sample.tag)
        if any(tag["kind"] == "sample" and "ended" not in tag for tag in tried):
            return _Task(0.0, sample)
        is_due = number < (self.setting.options.restarts or 0)
        return _Task(max(UNSEEN / (1 + number), 1.1 * self._tolerance * is_due), sample)

    def _solve(
        self, asked: Any, tag: dict[str, Any], y: Matrix, row: int, reach: float = 0.15
    ) -> Subproblem:
        """From a point. Another, about `reach` away, shows how far x has to move."""
        distances = np.abs(y - y[row]).max(axis=1)
        reach = float(np.clip(reach, 0.02, 0.25))
        is_kin = np.array([owner == self._owners[row] for owner in self._owners])
        fits = np.where(
            is_kin & (distances > reach / 4), np.abs(np.log(distances.clip(1e-9) / reach)), np.inf
        )
        others = (self._ids[int(fits.argmin())],) if np.isfinite(fits.min()) else ()
        return Subproblem(
            asked,
            self._owners[row],
            tag,
            restarts=0,
            neighbour=self._ids[row],
            restart_from=others,
            frame=self._frame,
            evaluations=self._later,
        )

    def _progress(self, asked: Subproblem, f: Vector | None) -> dict[str, Any]:
        """By how much a solve has bettered its start, and where it has ended."""
        if f is None or asked.frame is None or "at" not in asked.tag:
            return {"gain": 0.0, "ended": True}
        gains = (asked.tag["at"] - f) / asked.frame.scale
        stride = np.inf
        if "middle" in asked.tag:  # towards it, from the nearer of the gap's ends
            reach = np.abs((asked.tag["middle"] - [asked.tag["at"], f]) / asked.frame.scale).max(
                axis=1
            )
            stride = float(reach[0] - reach[1])
        gain = gains @ self._ends[asked.tag["end"]] if "end" in asked.tag else gains.min()
        return {"gain": max(float(gain), 0.0), "at": f, "stride": stride, "ended": True}

    def _follow_front(self) -> None:
        sizes = np.abs(self._f).max(axis=0)
        frame = gaps.frame_of(self._f, np.where(sizes > 0, sizes, 1.0))
        if (scale := self.setting.options.scale) is not None:
            frame = Frame(frame.origin, np.array(scale))
        if (held := self._frame) is None or np.abs(
            [frame.scale - held.scale, frame.origin - held.origin] / held.scale
        ).max() > _MOVED:
            self._frame = frame


def _visits(tried: list[dict[str, Any]]) -> Counter[Configuration | None]:
    """How often each configuration was entered."""
    return Counter(tag["in"] for tag in tried if "in" in tag)
