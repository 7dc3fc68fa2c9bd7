"""What the method for one objective asks of a study."""

from paretoq.core.errors import Findings
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("tolerance",)


def check(study: Study, convex: bool, findings: Findings) -> None:
    if (count := len(study.problem.objectives)) > 1:
        findings.refuse("method.name", f"single is for one objective, and there are {count}")
