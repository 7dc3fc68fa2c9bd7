"""Stand-ins for a worker: closed forms that share no code with the solver, and Ipopt itself."""

from dataclasses import dataclass, replace

import numpy as np

from paretoq.coordinator.engine.jobs import make_job
from paretoq.core.subproblem import (
    Frame,
    Lexicographic,
    Matrix,
    Outcome,
    PascolettiSerafini,
    Solution,
    Subproblem,
    Vector,
    WeightedSum,
)
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.schema import Plan


@dataclass(frozen=True)
class Ellipsoid:
    """Minimize f = x over the axis-parallel ellipsoid with these half-axes and this centre."""

    axes: Vector
    centre: Vector | float = 0.0

    def __call__(self, subproblem: Subproblem) -> Outcome:
        frame = subproblem.frame or Frame(np.zeros(len(self.axes)), np.ones(len(self.axes)))
        match subproblem.scalarization:
            case WeightedSum(weights, None) | Lexicographic(weights, _):
                normal = weights / frame.scale
                f = self.support(normal)
                bound = weights @ frame.to_y(f)
            case PascolettiSerafini(point, direction, None, None):
                bound, f = self._meet(frame.to_f(point), direction * frame.scale)
                normal = (self.centre - f) / self.axes**2
                normal /= normal @ (direction * frame.scale)
            case PascolettiSerafini(point, direction, cone, None) if _leaves_out(cone):
                kept = cone.any(axis=0)
                centre = np.broadcast_to(self.centre, kept.shape)
                shadow = Ellipsoid(self.axes[kept], centre[kept])
                rates = direction * frame.scale
                f = centre.astype(float)
                bound, f[kept] = shadow._meet(frame.to_f(point)[kept], rates[kept])
                normal = (self.centre - f) / self.axes**2
                normal /= normal @ rates
            case other:
                raise NotImplementedError(f"no closed form for {other}")
        return Outcome("solved", f, normal, 0.0, float(bound), np.zeros_like(f), self.axes)

    def support(self, normals: np.ndarray) -> np.ndarray:
        """The point that minimizes normal·f, for one normal or a row of them each."""
        stretched = normals * self.axes
        unit = stretched / np.linalg.norm(stretched, axis=-1, keepdims=True)
        return self.centre - self.axes * unit

    def sample(self, size: int, seed: int = 0) -> Matrix:
        """Points of the true front, many of them near its rim."""
        random = np.random.default_rng(seed)
        shape = (size, len(self.axes))
        powers = random.choice([1, 1, 3], (size, 1))
        return self.support(np.abs(random.normal(size=shape)) ** powers / self.axes)

    def _meet(self, point: Vector, direction: Vector) -> tuple[float, Vector]:
        """The least t with ‖min(point + t·direction, 0)‖ ≤ 1 in the unit ball's coordinates."""
        p, d = (point - self.centre) / self.axes, direction / self.axes
        active = np.ones(len(p), bool)
        for last in np.argsort(-p / d):
            # At its own zero crossing, coordinate `last` leaves the active set.
            active[last] = False
            if np.sum((p - p[last] / d[last] * d)[active] ** 2) <= 1:
                active[last] = True
                break
        a, b, c = d[active] @ d[active], p[active] @ d[active], p[active] @ p[active] - 1
        t = (-b - np.sqrt(max(b * b - a * c, 0.0))) / a
        return t, self.centre + self.axes * np.minimum(p + t * d, 0.0)


def _leaves_out(cone: Matrix) -> bool:
    """Whether the cone's rows are some of the identity's."""
    return np.array_equal(cone, np.eye(cone.shape[1])[cone.any(axis=0)])


class Solver:
    """The real worker in this process, with warm starts, for problems without a closed form."""

    def __init__(self, plan: Plan, cases: CaseStore | None = None) -> None:
        from paretoq.workers.executor import Executor  # slow, and the closed forms do without

        self.solutions: dict[int, Solution] = {}
        self._plan = plan
        self._executor = Executor(cases or CaseStore())

    def __call__(self, subproblem: Subproblem) -> Outcome:
        job = make_job("simulation", self._plan, subproblem, self.solutions.__getitem__)
        outcome = self._executor.run(self._plan.study.problem, job)
        if outcome.solution is not None:
            self.solutions[subproblem.id] = outcome.solution
        return replace(outcome, solution=None)
