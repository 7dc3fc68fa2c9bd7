"""That the premises of a guarantee stand up to the tests which checking a study makes today."""

from paretoq.core.findings import Findings
from paretoq.problems.algebraic.program import check_algebraic
from paretoq.problems.python.opened import OpenedModel
from paretoq.problems.python.premises import try_premises
from paretoq.verification.cuts import check_against_kinks
from paretoq.verification.record import Record, Refuted


def check(record: Record) -> str | None:
    problem, result, findings = record.problem, record.result, Findings()
    if result.quality.guarantee == "none" and result.status not in ("converged", "infeasible"):
        return None
    if problem.kind == "python":
        opened = OpenedModel(problem)
        try_premises(problem, opened.calls, opened.layout, findings)
        confirmed = "probing finds the model smooth"
        confirmed += " where the solves ended" if findings.kink else ""
        confirmed += ", and nothing against its convexity" if problem.convex else ""
    elif problem.kind == "algebraic" and problem.convex:
        check_algebraic(problem, findings)
        confirmed = "no counterexample to the claim of convexity is found"
    else:
        return None
    if findings.withdrawal:
        raise Refuted(f"{findings.warnings[-1]}. Run the study again to withdraw its guarantee")
    if findings.kink:
        check_against_kinks(record, findings.kink)
    return confirmed
