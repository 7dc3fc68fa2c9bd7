"""Problem (8) of Teichert, Seidel and Süss, answered in closed form and by brute force."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.oracles import Ellipsoid
from benchmarks.simulation import abstract_plan
from paretoq.core.subproblem import Mixture, Outcome, Subproblem, Vector
from paretoq.study.schema import Plan

THRESHOLDS = {3: [0.4, 0.7, 1.0], 4: [0.4, 0.6, 0.8, 1.0], 5: [0.4, 0.5, 0.6, 0.8, 1.0]}
"""The paper's categories, by their number."""

STRATEGIES = ("box", "supported", "convex", "auto")


@dataclass
class Instance:
    """Minimize x over an ellipsoid, judged by thresholds. Call it to answer a subproblem."""

    centre: Vector
    axes: Vector
    thresholds: list[list[float | None]]
    found: dict[int, Vector] = field(default_factory=dict)

    @classmethod
    def random(cls, objectives: int, categories: int, seed: int) -> "Instance":
        """As in the paper. Its bounds 0 ≤ x ≤ 1 never touch the front, so they are left out."""
        random = np.random.default_rng([objectives, categories, seed])
        centre, axes = random.uniform(0.6, 1.0, objectives), random.uniform(0.2, 0.5, objectives)
        return cls(centre, axes, [THRESHOLDS[categories]] * objectives)

    def plan(self, strategy: str) -> Plan:
        objectives = [
            {"name": f"f{i}", "minimize": f"x[{i}]", "thresholds": thresholds}
            for i, thresholds in enumerate(self.thresholds)
        ]
        return abstract_plan(len(self.axes), "categories", objectives=objectives, strategy=strategy)

    def __call__(self, subproblem: Subproblem) -> Outcome:
        match subproblem.scalarization:
            case Mixture(parents, weights):
                outcome = Outcome("solved", weights @ [self.found[k] for k in parents], solves=0)
            case _:
                outcome = Ellipsoid(self.axes, self.centre)(subproblem)
        self.found[subproblem.id] = outcome.f
        return outcome

    def attainable(self) -> np.ndarray:
        """Per cell, whether the point under its corner that is nearest the centre is feasible."""
        squares = [
            [0.0 if t is None else (max(centre - t, 0.0) / axis) ** 2 for t in thresholds]
            for centre, axis, thresholds in zip(
                self.centre, self.axes, self.thresholds, strict=True
            )
        ]
        return sum(np.ix_(*squares)) <= 1


def verdicts(attainable: np.ndarray) -> str:
    """The letters that a result's `verdicts` must have, from each cell's attainability."""
    padded = np.pad(attainable, (1, 0))
    dominated = np.zeros_like(attainable)
    for axis in range(attainable.ndim):
        shifted = [slice(1, None)] * attainable.ndim
        shifted[axis] = slice(-1)
        dominated |= padded[tuple(shifted)]
    return "".join(np.where(dominated, "d", np.where(attainable, "a", "u")).ravel())
