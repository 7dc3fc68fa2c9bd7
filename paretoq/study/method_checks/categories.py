"""What the categories method asks of a study."""

from itertools import pairwise

from paretoq.study.findings import Findings
from paretoq.study.problem import Objective, Threshold
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("strategy",)


def check(study: Study, convex: bool, findings: Findings) -> None:
    for i, objective in enumerate(study.problem.objectives):
        if cause := _thresholds_fault(objective):
            findings.refuse(f"problem.objectives[{i}].thresholds", cause)


def _thresholds_fault(objective: Objective) -> str | None:
    values = [t.value if isinstance(t, Threshold) else t for t in objective.thresholds or []]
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
