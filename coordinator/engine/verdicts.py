"""A study's last word: its status and message, made to agree with its quality."""

from paretoq.coordinator.methods.base import Verdict
from paretoq.core.result import Quality, Status
from paretoq.core.rounding import rounded_up
from paretoq.study.schema import Plan

_CONDITION = "if each local solve found its global optimum"


def without_guarantee(verdict: Verdict, cause: str) -> Verdict:
    """The verdict of a method whose premise is false, as the sentence `cause` says."""
    if verdict.status in ("converged", "limit_reached", "infeasible"):
        found = "No feasible point was found. " if verdict.status == "infeasible" else ""
        return Verdict("incomplete", f"{found}The front may be incomplete. {cause}")
    return verdict


def with_advice(verdict: Verdict, plan: Plan) -> Verdict:
    """An endless front suggests `worst`, and an empty one names it."""
    limits = ", ".join(
        f"{objective.name} {'≤' if objective.sign > 0 else '≥'} {objective.worst:.10g}"
        for objective in plan.study.problem.objectives
        if objective.worst is not None
    )
    if verdict.status == "unbounded":
        advice = (
            "To get a finite part of the front, set `worst` on an objective that gets worse along "
            "it. If none does, a bound or a constraint is missing."
        )
    elif verdict.status == "infeasible" and limits:
        advice = f"The constraints include `worst` ({limits}), which may be out of reach."
    else:
        return verdict
    return Verdict(verdict.status, f"{verdict.message} {advice}")


def with_cause(status: Status, message: str, cause: str) -> str:
    """The message, with the likely cause of failed solves if the study fell short of its goal."""
    if status in ("converged", "infeasible", "unbounded") or cause in message:
        return message
    ending = "\n" if "\n" in message else " " if message.endswith(".") else ". "
    return f"{message}{ending}Many solves failed. {cause}"


def with_quality(message: str, quality: Quality) -> str:
    """Methods name no bound themselves, so that a message can only give the reported one."""
    is_local, claim = quality.guarantee == "local", ""
    if quality.error_bound is not None:
        claim = f"The error is at most {rounded_up(quality.error_bound)}"
        claim += f", {_CONDITION}." if is_local else "."
    elif is_local:
        claim = f"The result holds {_CONDITION}."
    if claim and message and not message.endswith("."):
        message += "."
    return f"{message} {claim}".strip()
