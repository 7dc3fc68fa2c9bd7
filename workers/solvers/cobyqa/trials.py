"""The points at which one solve evaluates its model. None is evaluated twice."""

from dataclasses import dataclass

import numpy as np

from paretoq.core.dominance import filter_all
from paretoq.core.subproblem import Outcome, Solution, Vector
from paretoq.problems.variables import REACH
from paretoq.workers.models.base import Model
from paretoq.workers.models.feasibility import tightened

_ROUNDING = 1e-12
_PATIENCE = 3
_REACH = 10.0  # how far a variable without bounds is searched at first, in its own size


class Spent(Exception):
    """The solve may evaluate no further point."""


@dataclass(frozen=True, eq=False)
class Trial:
    v: Vector
    f: Vector
    constraints: Vector

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.f).all() and np.isfinite(self.constraints).all())


class Trials:
    def __init__(self, model: Model, most: float) -> None:
        self.model, self.most, self.count = model, most, 0
        self.is_patient = False
        """Whether it goes on beyond `most` until a new point is feasible."""
        self.should_stop = lambda: False
        self.all: dict[bytes, Trial] = {}
        own = sum(x.size for x in model.variables(model.start).values() if x.dtype.kind == "f")
        self.free = np.flatnonzero((model.lower < model.upper)[:own])
        """Auxiliaries follow the user's variables, and are always at their tightest."""
        self.widen([])
        bounds = np.abs([model.constraint_lower, model.constraint_upper]).min(
            axis=0, initial=np.inf
        )
        self.allowance = _ROUNDING * np.nan_to_num(bounds, posinf=0.0).clip(1)
        """By how much a feasible point may miss each constraint."""
        self.slopes: Vector | None = None
        """How much the objectives change with each free variable, as far as that is known."""
        self._stored: set[Trial] = set()

    def widen(self, points: list[Vector]) -> None:
        """Bounds far beyond the start count as a variable's range once good points lie far out."""
        model = self.model
        size = np.abs([model.start, *points]).max(axis=0)[self.free].clip(1)
        width = (model.upper - model.lower)[self.free]
        self.widths: Vector = np.where(width <= REACH * size, width, _REACH * size)

    def at(self, v: Vector) -> Trial:
        """Raises Spent."""
        v = tightened(self.model, v) + 0.0
        if (trial := self.all.get(v.tobytes())) is None:
            if (self.count >= self.most and not self._may_go_on()) or self.should_stop():
                raise Spent
            trial = Trial(
                v, np.array(self.model.objectives(v)), np.array(self.model.constraints(v))
            )
            self.all[v.tobytes()] = trial
            self.count += 1
        return trial

    def _may_go_on(self) -> bool:
        is_empty = self.is_patient and self._stored.issuperset(self.feasible())
        return is_empty and self.count < _PATIENCE * self.most

    def recall(self, solution: Solution, objectives: int) -> Trial:
        """One of this back end's own has its values with it."""
        v, (f, values) = (
            self.model.lift(solution.x) + 0.0,
            map(solution.multipliers.get, ("f", "values")),
        )
        is_known = f is not None and values is not None and len(f) == objectives
        if not is_known or f is None or values is None or len(values) != len(self.allowance):
            return self.at(v)
        self.slopes = solution.multipliers.get("slopes")
        self._stored.add(trial := self.all.setdefault(v.tobytes(), Trial(v, f, values)))
        return trial

    def misses(self, trial: Trial) -> Vector:
        values, model = trial.constraints, self.model
        return np.abs(values - np.clip(values, model.constraint_lower, model.constraint_upper))

    def is_feasible(self, trial: Trial) -> bool:
        """A stored point was feasible once, by an allowance that this solve may not know."""
        return trial in self._stored or (
            trial.is_defined and bool((self.misses(trial) <= self.allowance).all())
        )

    def feasible(self) -> list[Trial]:
        return [trial for trial in self.all.values() if self.is_feasible(trial)]

    def outcome(self, trial: Trial) -> Outcome:
        values = {"f": trial.f, "values": trial.constraints}
        values |= {} if self.slopes is None else {"slopes": self.slopes}
        solution = Solution(self.model.variables(trial.v), values, self.model.details(trial.v))
        return Outcome("solved", trial.f, solution=solution, solves=0)

    def others(self, best: Trial | None) -> tuple[Outcome, ...]:
        """The new feasible points that no other one of this solve dominates."""
        found = sorted(self.feasible(), key=lambda trial: trial is not best)
        if not found:
            return ()
        f = np.array([trial.f for trial in found])
        on_front, _ = filter_all(f / np.where(spread := np.ptp(f, axis=0), spread, 1.0) * 1e6)
        kept = (trial for trial, is_kept in zip(found, on_front, strict=True) if is_kept)
        return tuple(self.outcome(t) for t in kept if t is not best and t not in self._stored)
