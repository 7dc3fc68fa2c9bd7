"""What the categories method asks of a study."""

import math
from itertools import pairwise

from paretoq.core.errors import Findings
from paretoq.problems.base import Objective
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("strategy",)

MAX_CELLS = 2_000_000
MAX_OBJECTIVES = 32


def check(study: Study, convex: bool, findings: Findings) -> None:
    objectives = study.problem.objectives
    for i, objective in enumerate(objectives):
        if cause := _thresholds_fault(objective):
            findings.refuse(f"problem.objectives[{i}].thresholds", cause)
    cells = math.prod(len(objective.thresholds or []) for objective in objectives)
    if len(objectives) > MAX_OBJECTIVES:
        cause = f"the categories method takes at most {MAX_OBJECTIVES} objectives"
        findings.refuse("problem.objectives", f"{cause}; turn some into constraints")
    elif cells > MAX_CELLS:
        findings.refuse(
            "problem.objectives",
            f"the thresholds make a grid of {cells:,} cells, and the categories method takes at "
            f"most {MAX_CELLS:,}; drop some thresholds, or turn some objectives into constraints",
        )
    if not convex and study.method.strategy in ("supported", "convex"):
        findings.warn(
            "method.strategy",
            f"'{study.method.strategy}' needs a convex problem, and this one is neither claimed "
            "nor proved to be; 'box' is used instead",
        )


def _thresholds_fault(objective: Objective) -> str | None:
    values = objective.threshold_values
    numbers = [value for value in values if value is not None]
    if not numbers:
        return "the categories method needs at least one threshold on every objective"
    if None in values[:-1]:
        return "only the last threshold may be null"
    for better, worse in pairwise(numbers):
        if objective.sign * better >= objective.sign * worse:
            order = "rise" if objective.sign > 0 else "fall"
            return (
                f"thresholds run from best to worst, so they must {order} for an objective to "
                f"{objective.sense}, but {worse:g} follows {better:g}"
            )
    return None
