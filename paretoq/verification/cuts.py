"""The stored cuts, on which every global claim rests: against all points, and by duality."""

import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, linprog, minimize

from paretoq.core.subproblem import Solution, Vector
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.verification.record import Record, Refuted, counted
from paretoq.verification.space import CONTRADICTION, Cut, Space
from paretoq.workers.models import build_family, model_for
from paretoq.workers.models.base import Model
from paretoq.workers.models.linear.duality import ROUGHLY_CANCELLED, duality_gap, usable
from paretoq.workers.models.linear.model import LinearFamily, LinearModel
from paretoq.workers.models.scaling import in_natural_units, scaled_multipliers
from paretoq.workers.solvers import BACKENDS, family_for
from paretoq.workers.solvers.local.backend import LocalBackend

SECONDS = 20.0
"""Of CPU time for the multipliers. The cuts that are left by then are not examined."""

_EVALUATIONS = 12  # of each Lagrangian
_CORRECTIONS = 20  # of each cut's multipliers
_ROUNDING = 1e-14
_INFEASIBLE = 2  # linprog's status


def check_against_points(record: Record) -> str | None:
    if not _relies_on_cuts(record):
        return None
    space, count = Space(record), 0
    for configuration, solves in space.by_configuration.items():
        y = space.y(solves)
        for cut in space.cuts(configuration):
            depths = cut.offset - y @ cut.normal
            if not (cut.gap >= -space.slack and depths.max() <= CONTRADICTION * space.slack):
                raise Refuted(
                    f"the stored solution {solves[depths.argmax()].id} lies {depths.max():.3g} "
                    f"under the cut of solve {cut.solve.id}, which no convex problem allows"
                )
            count += 1
    return f"no stored solution lies under any of {counted(count, 'cut')}"


def check_against_multipliers(record: Record) -> str | None:
    """A cut follows from its multipliers only if their Lagrangian is nowhere below it."""
    if not _relies_on_cuts(record):
        return None
    backend = record.plan.backend
    always_has_them = backend is None or isinstance(BACKENDS.get(backend), LocalBackend)
    space, family = Space(record), family_for(backend, record.problem, CaseStore())
    cuts = [cut for owner in list(space.by_configuration) for cut in space.cuts(owner)]
    if isinstance(family, LinearFamily):
        return _check_by_duals(record, family, cuts, space.slack)
    if backend == "cvxpy":
        return (
            f"none are stored, so the duals of CVXPY's solver are taken on trust for "
            f"{counted(len(cuts), 'cut')}; 'far points' solves each again"
        )
    deadline, examined, undecided, skipped = time.process_time() + SECONDS, 0, 0, 0
    for cut in cuts:
        if time.process_time() > deadline:
            break
        solution = record.solution(cut.solve)
        if not (always_has_them or solution.multipliers):
            skipped += 1
            continue
        with np.errstate(all="ignore"):
            model = in_natural_units(model_for(family, cut.solve.asked))
            lagrangian = _Lagrangian(model, cut, solution)
            shortfall = _shortfall(lagrangian, CONTRADICTION * space.slack, deadline)
        if shortfall:
            raise Refuted(
                f"the multipliers of solve {cut.solve.id} do not prove its cut: their Lagrangian "
                f"falls {shortfall:.3g} below it"
            )
        examined += 1
        undecided += shortfall is None
    told = f"they bear out {counted(examined - undecided, 'cut')}, by the solver's own derivatives"
    if undecided:
        told += f"; they are too inexact to decide {undecided:,} more"
    if skipped:
        told += f"; skipped {counted(skipped, 'cut')}, for which {backend} stored no multipliers"
    if left := len(cuts) - examined - skipped:
        told += f"; there was no time for {left:,} more"
    return told


def _check_by_duals(record: Record, family: LinearFamily, cuts: list[Cut], slack: float) -> str:
    """A linear Lagrangian is least at a corner of the bounds, so this is a whole proof."""
    for cut in cuts:
        model, solution = model_for(family, cut.solve.asked), record.solution(cut.solve)
        normal, duals = cut.solve.outcome.normal, solution.multipliers.get("constraints")
        if normal is None or duals is None or np.shape(duals) != model.constraint_lower.shape:
            raise Refuted(f"the multipliers of solve {cut.solve.id} do not fit the problem")
        assert isinstance(model, LinearModel)
        gap = duality_gap(
            model, model.lift(solution.x), normal, usable(model, duals), ROUGHLY_CANCELLED
        )
        if not (shortfall := cut.factor * gap.size - cut.gap) <= slack:
            raise Refuted(
                f"the multipliers of solve {cut.solve.id} do not prove its cut: their Lagrangian "
                f"falls {shortfall:.3g} below it"
            )
    return f"the stored duals prove {counted(len(cuts), 'cut')}"


def check_against_kinks(record: Record, kink: str) -> None:
    """Earlier versions did not note whether a solve ended on a kink."""
    family = build_family(record.problem, CaseStore())
    for solve in record.solves:
        status, model = solve.outcome.status, family.model(solve.asked.configuration)
        if solve.outcome.is_smooth or status not in ("solved", "infeasible"):
            continue
        if status == "infeasible" or not model.is_smooth_at(record.solution(solve).x):
            raise Refuted(f"{kink} Run the study again to withdraw its guarantee")


def _relies_on_cuts(record: Record) -> bool:
    is_claimed = record.result.quality.guarantee == "global" and record.plan.has_cuts
    return is_claimed and bool(record.solved) and not record.problem.is_discrete


def _shortfall(lagrangian: "_Lagrangian", allowed: float, deadline: float) -> float | None:
    """0 if some multipliers bear the cut out, and None if that stays open.

    A solver's multipliers are inexact, and over a wide range a slight slope falls far. So they are
    corrected to lift each low place that is found. If no correction lifts them all, the cut fails
    by as much as the stored ones fall below it.
    """
    shares, places = np.ones(lagrangian.count), []
    for _ in range(_CORRECTIONS):
        place = lagrangian.lowest(shares)
        if place is None or place.height(shares) >= -allowed:
            return 0.0
        places.append(place)
        terms = np.array([each.terms for each in places])
        # The least change, as a rise and a fall of each share, which stays between 0 and 2.
        # The last column is idle: there may be no share, and linprog needs a variable.
        change = linprog(
            np.ones(2 * len(shares) + 1),
            np.column_stack([-terms, terms, np.zeros(len(places))]) / allowed,
            [each.height(shares) / allowed + 0.5 for each in places],
            bounds=[(0, max(room, 0.0)) for room in (*(2 - shares), *shares, 0.0)],
        )
        if change.status == _INFEASIBLE:
            return -places[0].height(np.ones(len(shares)))
        if not change.success or time.process_time() > deadline:
            break
        shares = shares + np.subtract(*np.split(change.x[:-1], 2))
    return None


class _Place(NamedTuple):
    """The Lagrangian at one point, measured from the cut."""

    objectives: float
    terms: Vector
    """Of the constraints, at the stored multipliers."""

    def height(self, shares: Vector) -> float:
        return float(self.objectives + shares @ self.terms)


class _Lagrangian:
    """Of a cut, with a share of each stored multiplier."""

    def __init__(self, model: Model, cut: Cut, solution: Solution) -> None:
        normal, on_rows = cut.solve.outcome.normal, solution.multipliers.get("constraints")
        if normal is None or on_rows is None or np.shape(on_rows) != model.constraint_lower.shape:
            raise Refuted(f"the multipliers of solve {cut.solve.id} do not fit the problem")
        on_rows = scaled_multipliers(model, {"constraints": on_rows})["constraints"]
        self._cut, self._start = cut, model.lift(solution.x)
        self._model = model = model.smooth_at(solution.multipliers)
        self._limits = np.where(on_rows > 0, model.constraint_upper, model.constraint_lower)
        self._binding, self._used = np.isfinite(self._limits) & (on_rows != 0), normal != 0
        self._normal = cut.factor * normal[self._used]
        self._on_rows = cut.factor * on_rows[self._binding]
        self.count = len(self._on_rows)

    def lowest(self, shares: Vector) -> _Place | None:
        """That a short descent finds, within the variables' natural sizes."""
        model, start, cut, used = self._model, self._start, self._cut, self._used
        rows, columns = model.jacobian_structure
        radius, on_rows = np.maximum(1.0, np.abs(start)), np.zeros(len(self._limits))
        on_rows[self._binding] = shares * self._on_rows
        places = []

        def lagrangian(step: Vector) -> tuple[float, Vector]:
            v = np.clip(start + step * radius, model.lower, model.upper)
            rise = self._normal @ (model.objectives(v) - cut.solve.f)[used]
            terms = self._on_rows * (model.constraints(v) - self._limits)[self._binding]
            slope = self._normal @ model.gradients(v)[used]
            slope = slope + np.bincount(columns, on_rows[rows] * model.jacobian(v), len(v))
            if np.isfinite(value := rise + shares @ terms):
                rounding = _ROUNDING * (abs(rise) + np.abs(terms).sum())
                places.append(_Place(rise + cut.gap + rounding, terms))
            return value, slope * radius

        box = Bounds(*np.clip((np.array([model.lower, model.upper]) - start) / radius, -1.0, 1.0))
        if np.any(box.lb < box.ub):
            limits = {"maxfun": _EVALUATIONS, "maxls": _EVALUATIONS}
            minimize(lagrangian, 0 * start, method="L-BFGS-B", jac=True, bounds=box, options=limits)
        return min(places, key=lambda place: place.height(shares), default=None)
