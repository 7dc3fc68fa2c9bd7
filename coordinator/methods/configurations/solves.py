"""All that the findings have shown, in f: the method's lasting state."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from paretoq.coordinator.methods.anchor_rules import SolveRecord
from paretoq.core import codec
from paretoq.core.codec import Arrays
from paretoq.core.subproblem import (
    Configuration,
    EpsilonConstraint,
    Frame,
    Matrix,
    Outcome,
    PascolettiSerafini,
    Subproblem,
    Vector,
)

Role = Literal["anchor", "tail", "probe", "epsilon", "mixture", "crossover", "gap"]
"""Why a subproblem was solved. Its tag holds this as `role`, and other fields of its `Solve`."""

_VECTORS = ("place", "reached", "unit", "f", "normal", "give", "variation", "at_start")
_SCALARS = ("id", "owner", "role", "objective", "tries", "status", "gap", "solves", "is_tilted")


@dataclass(frozen=True, eq=False, kw_only=True)
class Solve(SolveRecord):
    owner: int
    """The number of its configuration."""
    role: Role
    place: Vector | None = None
    """Where it was aimed. Of an ε-constraint solve, the second entry is ε."""
    reached: Vector | None = None
    """Unless it is an anchor: no outcome lies strictly below this, if the solve was global."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """One configuration's points, each with its cut normal·y ≥ offset. Normals sum to 1."""

    solves: list[Solve]
    points: Matrix
    normals: Matrix
    offsets: Vector

    @classmethod
    def of(cls, solves: Iterable[Solve], frame: Frame) -> "Cuts":
        """A mixture lies on a chord, and is left out. Without a normal, a cut excludes nothing."""
        solved = [
            replace(s, normal=1 / frame.scale, gap=np.inf) if s.normal is None else s
            for s in solves
            if s.f is not None and s.role != "mixture"
        ]
        shape = (len(solved), len(frame.scale))
        points = frame.to_y(np.reshape(np.array([solve.f for solve in solved]), shape))
        normals = np.reshape(np.array([solve.normal for solve in solved]), shape) * frame.scale
        totals = normals.sum(axis=1)
        normals /= totals[:, None]
        gaps = np.array([solve.gap for solve in solved]) / totals
        return cls(solved, points, normals, (normals * points).sum(axis=1) - gaps)


class SolveLog:
    """Configurations are numbered: those known from the start, then others as findings come."""

    def __init__(self, count: int, configurations: Iterable[Configuration | None]) -> None:
        self.count = count
        """The number of objectives."""
        self.configurations: list[Configuration | None] = []
        self.numbers: dict[Configuration | None, int] = {}
        self.solves: list[Solve] = []
        self.by_owner: list[list[Solve]] = []
        self.causes: dict[int, str] = {}
        """Per configuration, the message of its last solve that gave no point."""
        for configuration in configurations:
            self.number(configuration)

    def number(self, configuration: Configuration | None) -> int:
        if configuration not in self.numbers:
            self.numbers[configuration] = len(self.configurations)
            self.configurations.append(configuration)
            self.by_owner.append([])
        return self.numbers[configuration]

    def read(self, subproblem: Subproblem, outcome: Outcome, is_point: bool) -> list[Solve]:
        """A finding as solves to add. A configuration that is one point has it as every anchor."""
        frame, scalarization, reached = subproblem.frame, subproblem.scalarization, None
        if isinstance(scalarization, PascolettiSerafini) and frame and outcome.bound is not None:
            reached = frame.to_f(scalarization.point + outcome.bound * scalarization.direction)
            if scalarization.cone is not None:
                reached[~scalarization.cone.any(axis=0)] = np.inf
        elif isinstance(scalarization, EpsilonConstraint) and frame and outcome.bound is not None:
            is_own = np.arange(self.count) == scalarization.objective
            reached = frame.to_f(np.where(is_own, outcome.bound, scalarization.upper))
        owner = self.number(subproblem.configuration)
        fields = {"owner": owner, "reached": reached, "is_checked": True, **subproblem.tag}
        solve = Solve.of(subproblem, outcome, **fields)
        if outcome.status != "solved":
            self.causes[solve.owner] = outcome.message
        if not is_point:
            return [solve]
        axes = enumerate(np.eye(self.count))
        return [replace(solve, objective=i, normal=axis, gap=0.0) for i, axis in axes]

    def add(self, solve: Solve) -> None:
        self.solves.append(solve)
        self.by_owner[solve.owner].append(solve)

    @property
    def at_start(self) -> Vector | None:
        """The objectives at a model's start. None in a journal from before tails were sought."""
        return next((solve.at_start for solve in self.solves if solve.at_start is not None), None)

    def screening(self) -> list[Solve]:
        """The solves from before any phase that gave a point."""
        return [solve for solve in self.solves if solve.place is None and solve.f is not None]

    def recent(self, count: int) -> list[int]:
        """The configurations of the last solves: those that the free workers hold."""
        return [solve.owner for solve in reversed(self.solves[-count:])]

    def checkpoint(self) -> Arrays:
        arrays = {name: np.array([getattr(s, name) for s in self.solves]) for name in _SCALARS}
        absent = np.full(self.count, np.nan)
        for name in _VECTORS:
            vectors = (getattr(solve, name) for solve in self.solves)
            arrays[name] = np.array([absent if vector is None else vector for vector in vectors])
        priced = [row for row, solve in enumerate(self.solves) if solve.promises is not None]
        arrays["priced"] = np.array(priced, int)
        arrays["promises"] = np.array([self.solves[row].promises for row in priced], float)
        return arrays | {"notes": codec.to_array([self.configurations, self.causes])}

    def unpack(self, arrays: Arrays) -> list[Solve]:
        """Take up a checkpoint's configurations, and return its solves to add."""
        configurations, self.causes = codec.from_array(arrays["notes"])
        for configuration in configurations:
            self.number(configuration)
        columns: dict[str, list[Any]] = {name: arrays[name].tolist() for name in _SCALARS}
        for name in _VECTORS:
            columns[name] = [None if np.isnan(row[0]) else row for row in arrays[name]]
        priced = dict(zip(arrays["priced"].tolist(), arrays["promises"], strict=True))
        columns["promises"] = [priced.get(row) for row in range(len(arrays["id"]))]
        rows = zip(*columns.values(), strict=True)
        return [Solve(**dict(zip(columns, row, strict=True))) for row in rows]
