"""Whether `tolerance: 0` can be met: only a front of finitely many points or vertices can."""

from paretoq.core.errors import Findings
from paretoq.problems.base import Traits
from paretoq.study.schema import Plan

_FIELD = "method.tolerance"
_REMEDY = "set a tolerance above 0"


def check_exactness(plan: Plan, traits: Traits, findings: Findings) -> None:
    if not plan.is_exact or findings.faults or len(plan.names) == 1:
        return
    if cause := _obstacle(plan, traits):
        findings.refuse(_FIELD, f"0 asks for the exact front, but {cause}")


def _obstacle(plan: Plan, traits: Traits) -> str | None:
    problem, options = plan.study.problem, plan.study.method
    if (options.max_objectives or len(plan.names)) < len(plan.names):
        return "max_objectives leaves trade-offs unexplored; give only one of the two"
    if plan.method == "configurations" and problem.is_discrete:
        return "`range` solves only for its grid of values; use `worst`" if options.range else None
    if traits.integers and traits.formulas:
        steps = plan.steps or problem.objective_steps()
        if (
            len(names := [f"'{n}'" for n, step in zip(plan.names, steps, strict=True) if not step])
            > 1
        ):
            cause = (
                "have coefficients without a common step"
                if problem.is_discrete
                else "may vary continuously"
            )
            return (
                f"{' and '.join(names)} {cause}, so that no list of points is known to be whole. "
                f"All objectives but one must be integers, or decimals times integers; or {_REMEDY}"
            )
        if not plan.frees_integers:
            return f"that needs the hyperbox method, without a list of configurations; or {_REMEDY}"
        return None
    if not traits.linear_program:
        what = "not linear" if traits.formulas else "not known to be linear"
        return (
            f"this problem is {what}, so its front may be curved, with no end of points; {_REMEDY}"
        )
    if plan.method != "sandwich":
        return f"{plan.method} covers a front with single points; name sandwich to get its vertices"
    if plan.backend != "highs":
        return f"{plan.backend} does not end on vertices; leave out the `solver` section"
    return None
