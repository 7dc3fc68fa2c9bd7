"""What the filling method asks of a study."""

from paretoq.core.errors import Findings, InputError
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("tolerance",)


def check(study: Study, convex: bool, findings: Findings) -> None:
    if study.method.max_objectives is not None:
        findings.refuse("method.max_objectives", "filling does not merge objectives")
    takes_any = (
        study.limits.max_evaluations
        and not findings.faults
        and study.problem.integer_ranges() is not None
    )
    if not (findings.faults or takes_any):
        try:
            study.problem.list_configurations()
        except InputError as error:
            findings.faults += error.faults
