"""The grid in the user's terms: the result's points and details, and how a study ends."""

from typing import Any

import numpy as np

from paretoq.coordinator.methods.base import Report, Setting, Verdict, describe_unbounded
from paretoq.coordinator.methods.categories.grid import TOLERANCE, Cell, Grid
from paretoq.coordinator.methods.categories.history import History
from paretoq.coordinator.methods.categories.ledger import Reason, State, is_marginal, source
from paretoq.coordinator.methods.categories.points_and_bounds import PointsAndBounds
from paretoq.problems.base import Threshold

LISTED_CELLS = 1024
"""A grid up to this size also has a record per cell."""

_STATE_LETTERS = np.frombuffer(b"?adu?ADU", np.uint8)  # by State; then the same if marginal
_REASON_LETTERS = np.frombuffer(b"?4321is", np.uint8)  # by Reason
_REASON_NAMES = (None, "rule IV", "rule III", "rule II", "rule I", "interpolation", "solve")
_NO_PROOF = " The problem is not known to be convex, so this is no proof."
_NAMED_CELLS = 5  # in a message
_CONFLICTING = 1e-4  # the least share of the multipliers that puts a goal in a conflict


def report(setting: Setting, known: PointsAndBounds, history: History, strategy: str) -> Report:
    grid = known.grid
    states, reasons, proofs = known.ledger.verdicts()
    marginal = is_marginal(proofs)
    labels = _labels(setting)
    front = np.flatnonzero(states == State.ATTAINABLE)
    keys, is_mixed = source(proofs[front]), reasons[front] == Reason.INTERPOLATION
    found = zip(keys.tolist(), grid.cells(front), is_mixed.tolist(), strict=True)
    points = {key: _point(cell, labels, mixed) for key, cell, mixed in found}
    if (conflict := _conflict(setting, known)) is not None:
        nearest = grid.locate(_nearest(known)["y"] - TOLERANCE)
        points = {conflict["nearest"]: _point(nearest, labels, False)}
    counts = np.bincount(states, minlength=len(State))
    details = {
        "strategy": strategy,
        "shape": grid.shape,
        "thresholds": [each.threshold_values for each in setting.plan.study.problem.objectives],
        "labels": labels,
        "counts": {state.name.lower(): counts[state] for state in State},
        "verdicts": _STATE_LETTERS[states + len(State) * marginal].tobytes().decode(),
        "reasons": _REASON_LETTERS[reasons].tobytes().decode(),
        "cells": _records(grid, states, reasons, proofs) if grid.size <= LISTED_CELLS else None,
        "progress": np.array(history.decided) / grid.size,
        "conflict": conflict,
    }
    warnings = _warnings(setting, known, history)
    if len(doubtful := np.flatnonzero(marginal & (states != State.DOMINATED))):
        warnings.append(
            f"The verdict is marginal for {_name(grid, doubtful)}: it rests on a value within "
            f"{TOLERANCE:g} of the scale from a threshold."
        )
    return Report(points, details, details, warnings, filtered=True)


def ending(setting: Setting, known: PointsAndBounds, history: History) -> Verdict:
    """The verdict when nothing is left to solve."""
    grid, states = known.grid, known.ledger.verdicts()[0]
    if len(unknown := np.flatnonzero(states == State.UNKNOWN)):
        cause = f"solves kept failing. The last cause: {history.last_cause}"
        if not history.failures:
            cause = "the solves were too inexact to decide. A smaller solver.tol may help."
        return Verdict("incomplete", f"No verdict on {_name(grid, unknown)}: {cause}")
    if (conflict := _conflict(setting, known)) is not None:
        return Verdict("infeasible", _explain(setting, conflict, known.is_global))
    found = np.count_nonzero(states == State.ATTAINABLE)
    return Verdict(
        "converged", f"Every cell is decided; {found:,} of {grid.size:,} are non-dominated."
    )


def infeasible(setting: Setting, cause: str) -> Verdict:
    if setting.plan.is_global:
        return Verdict("infeasible", f"The problem is infeasible, whatever the goals: {cause}.")
    message = f"No feasible point was found from any start, whatever the goals: {cause}."
    return Verdict("infeasible", message + _NO_PROOF)


def unbounded(setting: Setting, grid: Grid, cell: Cell) -> Verdict:
    limited = np.flatnonzero(np.isfinite(grid.corner(cell)))
    names = _join([repr(setting.plan.names[i]) for i in limited])
    if len(limited) > 1:
        return Verdict("unbounded", f"The objectives {names} improve together without end.")
    return Verdict("unbounded", f"{describe_unbounded(setting.plan, limited[0])}.")


def _warnings(setting: Setting, known: PointsAndBounds, history: History) -> list[str]:
    endless = sorted(history.unbounded_objectives)
    warnings = [f"{describe_unbounded(setting.plan, index)}." for index in endless]
    if setting.plan.can_mix and not known.can_mix:
        warnings.append(
            "The solves show that the problem is not convex, so cuts and interpolation were "
            "dropped. Remove the claim 'convex' to have every solve made from several starts."
        )
    return warnings


def _point(cell: Cell, labels: list[list[str | None]], interpolated: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"categories": np.add(cell, 1), "interpolated": interpolated}
    if any(map(any, labels)):
        pairs = zip(labels, cell, strict=True)
        fields["labels"] = [names[k] if k < len(names) else None for names, k in pairs]
    return fields


def _records(
    grid: Grid, states: np.ndarray, reasons: np.ndarray, proofs: np.ndarray
) -> list[dict[str, Any]]:
    cells = np.ndindex(grid.shape)
    return [
        {
            "categories": np.add(cell, 1),
            "verdict": State(state).name.lower(),
            "reason": _REASON_NAMES[why],
            "by": source(proof) if proof else None,
            "marginal": is_marginal(proof),
        }
        for cell, state, why, proof in zip(cells, states, reasons, proofs.tolist(), strict=True)
    ]


def _nearest(known: PointsAndBounds) -> np.void:
    """The point whose largest miss of a last threshold is least."""
    points, grid = known.points.values, known.grid
    misses = (points["y"] - grid.corner(grid.worst)).max(axis=1)
    return points[np.lexsort([points["id"], misses])[0]]


def _conflict(setting: Setting, known: PointsAndBounds) -> dict[str, Any] | None:
    """If no cell is attainable: the goals that the proof of it needs, and the nearest solution."""
    grid, ledger = known.grid, known.ledger
    if ledger.reached[grid.worst] or not (ledger.excluded[grid.worst] and len(known.points)):
        return None
    bounds = known.bounds.values
    normal = bounds["normal"][bounds["id"] == source(ledger.excluded[grid.worst])][0]
    names, corner, nearest = setting.plan.names, grid.corner(grid.worst), _nearest(known)
    excess = nearest["y"] - corner
    if not normal.any():  # a proof without multipliers rests on all goals
        normal = np.isfinite(corner)
    return {
        "goals": [names[i] for i in np.flatnonzero(normal > _CONFLICTING * normal.sum())],
        "nearest": int(nearest["id"]),
        "misses": {
            names[i]: excess[i] * setting.frame.scale[i] for i in np.flatnonzero(excess > TOLERANCE)
        },
    }


def _explain(setting: Setting, conflict: dict[str, Any], is_proved: bool) -> str:
    goals = {
        each.name: f"{each.name} {'≤' if each.sign > 0 else '≥'} {last:.10g}"
        for each in setting.plan.study.problem.objectives
        if (last := each.threshold_values[-1]) is not None
    }
    conflicting = [goals[name] for name in conflict["goals"]]
    together = " together" if len(conflicting) > 1 else ", even alone"
    misses = [f"{goals[name]} by {miss:.4g}" for name, miss in conflict["misses"].items()]
    doubt = "" if is_proved else _NO_PROOF
    return (
        f"No acceptable cell is attainable: {_join(conflicting)} cannot be met{together}. "
        f"The nearest solution misses {_join(misses)}.{doubt}"
    )


def _labels(setting: Setting) -> list[list[str | None]]:
    return [
        [each.label if isinstance(each, Threshold) else None for each in objective.thresholds or []]
        for objective in setting.plan.study.problem.objectives
    ]


def _name(grid: Grid, positions: np.ndarray) -> str:
    names = [str(tuple(k + 1 for k in cell)) for cell in grid.cells(positions[:_NAMED_CELLS])]
    if len(positions) > _NAMED_CELLS:
        names.append(f"{len(positions) - _NAMED_CELLS:,} more")
    return f"the {'cell' if len(positions) == 1 else 'cells'} {_join(names)}"


def _join(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
