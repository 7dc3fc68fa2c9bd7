"""Linear programs. No status is believed: each answer is checked by its duals or its ray.

HiGHS's tolerances are absolute. Where they have let something through, the costs or the limits are
magnified, and the solve goes on from its basis.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paretoq.core.subproblem import Vector
from paretoq.workers.models.feasibility import feasible_f
from paretoq.workers.models.linear import duality
from paretoq.workers.models.scaling import in_natural_units
from paretoq.workers.solvers.highs.found import Found, NoPoint
from paretoq.workers.solvers.highs.posing import Posed, Scaled
from paretoq.workers.solvers.highs.session import ENDLESS, STOPPED, Session, Status
from paretoq.workers.solvers.program import Program

_EXACT = 1e-10  # a gap, in y
_ROUNDINGS = 1e3
_MAGNIFIED = 2.0**10
_ROUNDS, _STRICT_ROUNDS = 5, 3
_PATIENCE = 0.2  # seconds that a warm start gets at least
_BASIS_BYTES = 2**25
_ON_ROW = 1e-9  # in y
_PRIMAL, _DUAL = 4, 1  # simplex strategies


@dataclass(frozen=True, eq=False, kw_only=True)
class Vertex(Found):
    multipliers: Vector
    """Of the model's constraints, signed as in normal·y + multipliers·constraints."""
    on_rows: Vector
    """Of the program's rows."""
    slopes: Vector
    """The reduced costs."""
    is_exact: bool


class Simplex:
    """It keeps the bases of its optima, and starts from the one whose point suits best."""

    def __init__(self, scaled: Scaled) -> None:
        self._scaled, self._model = scaled, scaled.model
        self._session = Session(scaled, with_integers=False)
        kept = max(_BASIS_BYTES // (sum(scaled.matrix.shape) + 1), 2)
        self._bases: dict[int, deque[tuple[Vector, Any]]] = {}
        self._most_bases = min(kept, 1000)
        self._held: Any = None  # the basis that HiGHS has now, if it is among them
        self._is_warm, self._cold_seconds = False, 0.0

    def forget(self) -> None:
        self._go_cold()
        self._bases, self._held = {}, None

    def solve(
        self,
        program: Program,
        stop: Callable[[], bool],
        integers: Vector | None = None,
        is_far: bool = False,
    ) -> Vertex:
        """`integers` fixes the model's, which are otherwise relaxed. Raises NoPoint.

        `is_far`: the optimum is unlike all earlier ones, as an anchor is.
        """
        session, posed = self._session, Posed.of(self._scaled, program)
        session.pose(posed)
        bounds, sides = session.limits()
        if integers is not None:
            bounds[:, np.flatnonzero(self._model.form.is_integer)] = integers
        session.set_limits(bounds, sides)
        self._start_near(program, is_far)
        vertex = self._refined(posed, bounds, sides, stop, is_fixed=integers is not None)
        self._held = session.highs.getBasis()
        bases = self._bases.setdefault(len(program.limits), deque(maxlen=self._most_bases))
        bases.append((vertex.f, self._held))
        return vertex

    def is_isolated(self, vertex: Vertex) -> bool:
        """Whether the last solve's optimum is its only one."""
        bounds, sides = self._session.limits()
        is_loose = np.append(vertex.slopes == 0, True) & (bounds[0] < bounds[1])
        is_slack = (np.append(vertex.multipliers, vertex.on_rows) == 0) & (sides[0] < sides[1])
        if not self._session.highs.getNumNz():  # HiGHS then has no basis, and crashes if asked
            return not is_loose.any()
        _, basic = self._session.highs.getBasicVariables()
        is_loose[basic[basic >= 0]] = is_slack[~basic[basic < 0]] = False
        return not (is_loose.any() or is_slack.any())

    def on_face(
        self, program: Program, vertex: Vertex, weights: Vector, stop: Callable[[], bool]
    ) -> Vertex | None:
        """Among the last solve's optima, the best for these weights. They keep its multipliers."""
        session, frame = self._session, program.frame
        bounds, sides = session.limits()
        held = np.flatnonzero(vertex.slopes)
        bounds[:, held] = vertex.v[held] / self._scaled.columns[held]
        multipliers = np.append(vertex.multipliers, vertex.on_rows)
        sides[:, multipliers != 0] = np.where(multipliers > 0, sides[1], sides[0])[multipliers != 0]
        session.set_limits(bounds, sides, session.zoom)
        session.highs.setOptionValue("simplex_strategy", _PRIMAL)
        self._held = None
        # Costs off the face would only drown those on it.
        on_face = np.where(
            bounds[0] < bounds[1], np.append(weights / frame.scale @ self._scaled.costs, 0), 0
        )
        session.set_cost(on_face * 2**20 / (np.abs(on_face).max() or 1.0))
        if self._run(stop) != Status.kOptimal:
            return None
        v = self._point(session.highs.getSolution())
        f = self._model.objectives(v)
        assert vertex.normal is not None
        loss = float(vertex.normal @ ((f - vertex.f) / frame.scale))
        if loss > _ON_ROW or not self._is_feasible(program, v, f):
            return None
        value = program.value(frame.to_y(f))
        return replace(vertex, v=v, f=f, value=value, gap=max(vertex.gap + loss, 0.0))

    def _go_cold(self) -> None:
        self._session.highs.clearSolver()
        self._session.highs.setOptionValue("simplex_strategy", _DUAL)
        self._is_warm = False

    def _run(self, stop: Callable[[], bool]) -> Status:
        """A basis rules out presolve. It is given up if it takes as long as a cold start has."""
        if self._is_warm:
            deadline = time.monotonic() + max(self._cold_seconds, _PATIENCE)
            status = self._session.run(stop, lambda: max(deadline - time.monotonic(), 0.0))
            if status != Status.kTimeLimit:
                return status
            self._go_cold()
        started = time.monotonic()
        status, seconds = self._session.run(stop), time.monotonic() - started
        self._is_warm, self._cold_seconds = True, (seconds + (self._cold_seconds or seconds)) / 2
        return status

    def _start_near(self, program: Program, is_far: bool) -> None:
        highs, bases = self._session.highs, self._bases.get(len(program.limits))
        if is_far and self._cold_seconds > _PATIENCE:
            self._held = None
            return self._go_cold()
        if bases:
            y = program.frame.to_y(np.array([f for f, _ in bases]))
            _, basis = bases[int(program.merits(y).argmin())]
            if basis is not self._held or len(program.limits):
                highs.setBasis(basis)
        is_feasible = bool(bases) and not len(program.limits)
        highs.setOptionValue("simplex_strategy", _PRIMAL if is_feasible else _DUAL)
        self._held = None

    def _refined(
        self,
        posed: Posed,
        bounds: np.ndarray,
        sides: np.ndarray,
        stop: Callable[[], bool],
        is_fixed: bool,
    ) -> Vertex:
        session, best, zoom, is_cold = self._session, None, 1.0, False
        for number in range(_ROUNDS):
            if (status := self._run(stop)) in STOPPED:
                break
            if status == Status.kInfeasible and is_fixed and best is None:
                raise NoPoint("infeasible", "these integers are infeasible")
            if status == Status.kInfeasible and not is_fixed and self._is_infeasible(posed):
                raise NoPoint("infeasible", "some of its constraints contradict each other")
            if status in ENDLESS and self._has_ray(posed, bounds, sides, stop):
                self.solve(posed.program.without_cost(), stop)  # it has to be feasible too
                raise NoPoint("unbounded", "feasible points have ever lower values")
            solution = session.highs.getSolution()
            if status not in (Status.kOptimal, Status.kUnknown) or not solution.dual_valid:
                if is_cold or best is not None:
                    break
                is_cold = True
                self._go_cold()
                session.highs.setOptionValue("presolve", "off")
                continue
            cancelled = duality.CANCELLED if number < _STRICT_ROUNDS else duality.ROUGHLY_CANCELLED
            vertex = self._vertex(posed, solution, cancelled, is_fixed)
            is_feasible = self._is_feasible(posed.program, vertex.v, vertex.f)
            if is_feasible and vertex.is_exact:
                return vertex
            is_usable = np.isfinite(vertex.gap) and (is_feasible or self._is_allowed(posed, vertex))
            if is_usable and (best is None or is_feasible or vertex.gap < best.gap):
                best = vertex
            session.highs.setBasis(session.highs.getBasis())  # factorized anew, it is more exact
            if not is_feasible:
                session.set_limits(bounds, sides, zoom := zoom * _MAGNIFIED)
            if not vertex.is_exact:
                posed = replace(
                    posed, cost=posed.cost * _MAGNIFIED, factor=posed.factor * _MAGNIFIED
                )
                session.set_cost(posed.cost)
        if best is None:
            raise NoPoint(
                "failed", f"{session.describe(status)}, which its answer does not bear out"
            )
        return best

    def _point(self, solution: Any) -> Vector:
        model = self._model
        v = np.array(solution.col_value)[:-1] * (self._scaled.columns / self._session.zoom)
        v = v.clip(model.lower, model.upper) + 0.0
        if model.form.kinks:
            is_integer, tight = model.form.is_integer, model.lift(model.variables(v))
            return np.where(is_integer, v, tight) if (v == tight)[is_integer].all() else v
        return v

    def _multipliers(self, posed: Posed, duals: Vector) -> tuple[Vector, Vector]:
        """Of the model's rows and of the program's, from HiGHS's."""
        own, added = np.split(-duals / posed.factor, [len(self._scaled.rows)])
        own = duality.usable(self._model, own / self._scaled.rows)
        return own, np.maximum(added / posed.divisors, 0.0)

    def _vertex(self, posed: Posed, solution: Any, cancelled: float, is_fixed: bool) -> Vertex:
        model, program, v = self._model, posed.program, self._point(solution)
        multipliers, on_rows = self._multipliers(posed, np.array(solution.row_dual))
        f, normal = model.objectives(v), program.cost + on_rows @ program.rows
        gap = duality.duality_gap(
            model, v, normal / program.frame.scale, multipliers, cancelled, is_fixed
        )
        y, size = program.frame.to_y(f), max(gap.size, gap.rounding)
        bound = normal @ y - size - on_rows @ program.limits
        if program.steps is not None:
            bound = bound / total if (total := on_rows @ program.steps) > 0 else -np.inf
        value = program.value(y)
        return Vertex(
            v,
            f,
            value,
            min(float(bound), value),
            normal,
            size,
            multipliers=multipliers,
            on_rows=on_rows,
            slopes=gap.slopes,
            is_exact=size <= _EXACT * np.abs(normal).sum() + _ROUNDINGS * gap.rounding,
        )

    def _is_feasible(self, program: Program, v: Vector, f: Vector) -> bool:
        return not duality.misses(self._model, v).any() and meets_rows(self._scaled, program, v, f)

    def _is_allowed(self, posed: Posed, vertex: Vertex) -> bool:
        """Whether it is feasible within the allowance that all back ends have."""
        model = in_natural_units(self._model)
        v = model.lift(self._model.variables(vertex.v))
        return feasible_f(model, v) is not None and posed.program.feasible_f(model, v) is not None

    def _is_infeasible(self, posed: Posed) -> bool:
        """By Farkas's lemma: a sum of the rows that no v within the bounds can meet."""
        _, exists, ray = self._session.highs.getDualRay()
        if not exists:
            return False
        model, program = self._model, posed.program
        multipliers, on_rows = self._multipliers(posed, ray)
        on_rows = np.where(program.hard, on_rows, 0.0)
        v, normal = np.clip(0.0, model.lower, model.upper), on_rows @ program.rows
        gap = duality.duality_gap(model, v, normal / program.frame.scale, multipliers)
        y = program.frame.to_y(model.objectives(v))
        return bool(normal @ y - gap.size - on_rows @ program.limits > 16 * gap.rounding)

    def _has_ray(
        self, posed: Posed, bounds: np.ndarray, sides: np.ndarray, stop: Callable[[], bool]
    ) -> bool:
        """The steepest direction in which no limit is ever met, by a program of its own."""
        session, zoom = self._session, self._session.zoom
        session.set_limits(
            np.sign(bounds) * np.isinf(bounds), np.where(np.isinf(sides), sides, 0.0)
        )
        status = session.run(stop)
        ray = np.array(session.highs.getSolution().col_value)
        session.set_limits(bounds, sides, zoom)
        if status != Status.kOptimal:
            return False
        ray = np.where(np.abs(ray) > 1e-13 * np.abs(ray).max(), ray, 0.0)
        noise = duality.CANCELLED * np.abs(ray)
        falls = posed.cost @ ray < -np.abs(posed.cost) @ noise
        stays = np.all(posed.rows @ ray <= abs(posed.rows) @ noise)
        return bool(falls and stays) and duality.is_endless(
            self._model, ray[:-1] * self._scaled.columns
        )


def meets_rows(scaled: Scaled, program: Program, v: Vector, f: Vector) -> bool:
    """The program's rows that no t can satisfy."""
    if not program.hard.any():
        return True
    model, scale = scaled.model, program.frame.scale
    terms = model.cost_magnitudes @ np.abs(v) + np.abs(f) + np.abs(program.frame.origin)
    room = np.where(model.steps > 0, 1e-5 * model.steps, _ON_ROW * scale) + 1e-15 * terms
    slack = program.slack(program.frame.to_y(f)) + np.abs(program.rows) @ (room / scale)
    return bool(np.all(slack[program.hard] >= 0))
