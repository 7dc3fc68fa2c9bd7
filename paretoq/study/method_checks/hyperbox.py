"""What the hyperbox method asks of a study."""

from paretoq.core.errors import Findings
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("tolerance", "box", "stop")


def check(study: Study, convex: bool, findings: Findings) -> None:
    if (box := study.method.box) is None:
        return
    objectives = study.problem.objectives
    lower_fits = findings.has_length("method.box.lower", box.lower, len(objectives))
    upper_fits = findings.has_length("method.box.upper", box.upper, len(objectives))
    if not (lower_fits and upper_fits):
        return
    for objective, lower, upper in zip(objectives, box.lower, box.upper, strict=True):
        if lower >= upper:
            cause = f"lower ({lower:g}) must be below upper ({upper:g}) for '{objective.name}'"
            findings.refuse("method.box", cause)
