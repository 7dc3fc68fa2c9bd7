"""What a study's last word says about `worst`."""

from dataclasses import replace

from paretoq.coordinator.methods.base import Verdict
from paretoq.study.schema import Plan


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
    return replace(verdict, message=f"{verdict.message} {advice}")
