"""That the premises of a guarantee stand up to the tests which checking a study makes today."""

from paretoq.core.findings import Findings
from paretoq.verification.cuts import check_against_kinks
from paretoq.verification.record import Record, Refuted


def check(record: Record) -> str | None:
    problem, result, findings = record.problem, record.result, Findings()
    if result.quality.guarantee == "none" and result.status not in ("converged", "infeasible"):
        return None
    confirmed = problem.try_premises(findings)
    if findings.withdrawal:
        raise Refuted(f"{findings.warnings[-1]}. Run the study again to withdraw its guarantee")
    if findings.kink:
        check_against_kinks(record, findings.kink)
    return confirmed
