"""A choice's variables, and what they truly give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from paretoq.core.subproblem import FEASIBILITY
from paretoq.explore.navigation.models import Choice
from paretoq.problems.evaluation import Evaluator


def mix(values: Sequence[Any], weights: Sequence[float]) -> np.ndarray:
    """The convex combination. Rounding takes it past no bound that all the values meet."""
    stacked = np.array(values)
    mixed = np.tensordot(weights, stacked, axes=1)
    return np.clip(mixed, stacked.min(axis=0), stacked.max(axis=0))


def realized(
    choice: Choice, solutions: Mapping[int, Mapping[str, Any]], evaluator: Evaluator | None
) -> Choice:
    """With `x` from its points' variables, and with the true values if there is an evaluator."""
    parents = [solutions[share.id] for share in choice.points]
    weights = [share.weight for share in choice.points]
    x = {name: mix([parent[name] for parent in parents], weights).tolist() for name in parents[0]}
    if isinstance(choice.configuration, dict):
        x |= choice.configuration
    fields: dict[str, Any] = {"x": x}
    if evaluator is not None:
        truth = evaluator.evaluate(x, choice.configuration)
        defined = bool(np.isfinite(truth.f).all())
        fields |= {
            "true_f": truth.f.tolist() if defined else None,
            "feasible": defined and truth.violation <= FEASIBILITY,
            "structures": truth.structures,
            "goals": truth.goals,
        }
    return choice.model_copy(update=fields)
