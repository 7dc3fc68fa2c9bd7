"""Families of convex problems in closed form: an ellipsoid per value of one integer."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.oracles import Ellipsoid
from paretoq.core.subproblem import (
    EpsilonConstraint,
    Frame,
    Matrix,
    Mixture,
    Outcome,
    Subproblem,
    Vector,
)
from paretoq.study.schema import Plan, Study


@dataclass(frozen=True)
class Family:
    """A row of `centres` and of `axes` per configuration."""

    centres: Matrix
    axes: Matrix
    infeasible: frozenset[int] = field(default_factory=frozenset)
    found: dict[int, Any] = field(default_factory=dict)
    """Each solved subproblem's f, for mixtures."""

    @classmethod
    def random(cls, size: int, count: int = 2, seed: int = 0, scatter: float = 0.3) -> "Family":
        """Fronts that cross. The less `scatter`, the more of them contribute."""
        random = np.random.default_rng(seed)
        axes = random.uniform(0.3, 1.0, (size, count))
        along = random.dirichlet(np.ones(count), size)
        return cls(along + 0.7 * axes + scatter * random.random((size, 1)), axes)

    def plan(self, convex: bool = True, **options: Any) -> Plan:
        size, count = self.axes.shape
        problem = {
            "variables": [
                {"name": "x", "size": count},
                {"name": "z", "type": "integer", "lower": 0, "upper": size - 1},
            ],
            "objectives": [{"name": f"f{i}", "minimize": f"x[{i}]"} for i in range(count)],
        }
        study = Study.model_validate({"problem": problem, "method": options})
        return Plan(study=study, method="configurations", convex=convex)

    def __call__(self, subproblem: Subproblem) -> Outcome:
        (z,) = subproblem.configuration or ()
        if z in self.infeasible:
            return Outcome("infeasible", message="it has no point")
        match subproblem.scalarization, subproblem.frame:
            case Mixture(parents, weights), _:
                f = weights @ [self.found[parent] for parent in parents]
                return Outcome("solved", f, solves=0)
            case EpsilonConstraint(_, upper), Frame() as frame:
                level = min(frame.to_f(upper)[1], self.centres[z, 1])
                f = np.array([self.values(np.array([level]))[z, 0], level])
                normal = (self.centres[z] - f) / self.axes[z] ** 2
                outcome = Outcome("solved", f, normal / normal[0] / frame.scale[0])
            case _:
                outcome = self.member(z)(subproblem)
        self.found[subproblem.id] = outcome.f
        return outcome

    def member(self, z: int) -> Ellipsoid:
        return Ellipsoid(self.axes[z], self.centres[z])

    def values(self, levels: Vector) -> Matrix:
        """For two objectives, the optimum of every pair: a row per configuration."""
        depths = np.maximum(self.centres[:, 1:] - levels, 0.0) / self.axes[:, 1:]
        values = self.centres[:, :1] - self.axes[:, :1] * np.sqrt(np.maximum(1 - depths**2, 0.0))
        values[depths > 1 + 1e-12] = np.inf
        values[list(self.infeasible)] = np.inf
        return values

    def sample(self, size: int) -> Matrix:
        """Points of each configuration's front."""
        feasible = set(range(len(self.axes))) - self.infeasible
        return np.vstack([self.member(z).sample(size, seed=z) for z in feasible])
