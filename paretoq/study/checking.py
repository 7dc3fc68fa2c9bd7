"""From a study that fits the schema to a plan: what the schema cannot check, and the method."""

from paretoq.core.findings import Findings
from paretoq.problems.algebraic.program import check_algebraic
from paretoq.problems.base import Problem
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.checks import check_radiotherapy, search_angles
from paretoq.problems.radiotherapy.structures import with_exact_names
from paretoq.study.magnitudes import check_magnitudes
from paretoq.study.merging import check_merging
from paretoq.study.method_checks import CHECKS, SHARED_OPTIONS
from paretoq.study.options import MethodName
from paretoq.study.schema import Plan, Study
from paretoq.study.solver_options import check_solver

MAX_OBJECTIVES = 100


def check_study(study: Study, cases: CaseStore, findings: Findings) -> Plan | None:
    """The plan, which may be used only if `findings` has no faults afterwards."""
    if study.problem.kind == "python":
        from paretoq.problems.python.checks import check_python

        if (completed := check_python(study.problem, findings, study.limits.max_seconds)) is None:
            check_solver(study.solver, findings)
            return None
        study = study.model_copy(update={"problem": completed})
    elif study.problem.kind == "radiotherapy":
        study = study.model_copy(update={"problem": with_exact_names(study.problem, cases)})
    _check_objectives(study.problem, findings)
    doubt = _check_problem(study.problem, cases, findings)
    convex = doubt is None
    method, reason = _choose_method(study, doubt)
    # A faulty problem's convexity is unknown, and with it the method that "auto" stands for.
    is_guess = bool(findings.faults) and study.method.name == "auto" and method == "hyperbox"
    if study.method.scale is not None:
        findings.has_length("method.scale", study.method.scale, len(study.problem.objectives))
    check_magnitudes(study, findings)
    if not is_guess:
        _check_method(study, method, reason, findings)
    CHECKS[method].check(study, convex, findings)
    check_merging(study, method, findings)
    study = study.model_copy(update={"solver": check_solver(study.solver, findings)})
    plan = Plan(
        study=study,
        method=method,
        reason=reason,
        convex=convex,
        withdrawal=findings.withdrawal,
        kink=findings.kink,
        warnings=findings.warnings,
    )
    problem = study.problem
    if problem.kind == "radiotherapy" and problem.search and not findings.faults:
        angles = search_angles(problem.search, cases.open(problem.case))
        return plan.model_copy(update={"angles": angles})
    return plan


def _check_objectives(problem: Problem, findings: Findings) -> None:
    if (count := len(problem.objectives)) > MAX_OBJECTIVES:
        findings.refuse("problem.objectives", f"{count} objectives; the limit is {MAX_OBJECTIVES}")
    seen = set()
    for i, objective in enumerate(problem.objectives):
        if objective.name in seen:
            cause = f"'{objective.name}' is already the name of an objective"
            findings.refuse(f"problem.objectives[{i}].name", cause)
        seen.add(objective.name)


def _check_problem(problem: Problem, cases: CaseStore, findings: Findings) -> str | None:
    """What is not known to be convex, if anything."""
    if problem.kind == "algebraic":
        return check_algebraic(problem, findings)
    if problem.kind == "python":
        return None if problem.convex else "the model"
    faults, convex = check_radiotherapy(problem, cases)
    findings.faults += faults
    return None if convex else "the problem"


def _configurations(problem: Problem) -> str | None:
    """What gives the problem configurations, if anything."""
    if problem.kind == "radiotherapy":
        return "sets of beams to choose from" if problem.configurations or problem.search else None
    has_integers = any(variable.type != "continuous" for variable in problem.variables)
    if has_integers:
        return "integer variables"
    return "a list of configurations" if problem.configurations else None


def _choose_method(study: Study, doubt: str | None) -> tuple[MethodName, str]:
    if study.method.name != "auto":
        return study.method.name, "the study names it"
    if all(objective.thresholds is not None for objective in study.problem.objectives):
        return "categories", "every objective has thresholds"
    if source := _configurations(study.problem):
        return "configurations", f"the problem has {source}"
    if doubt is not None:
        return "hyperbox", f"{doubt} is not known to be convex"
    is_claimed = getattr(study.problem, "convex", False)
    return "sandwich", f"the problem is {'claimed' if is_claimed else 'proved'} to be convex"


def _check_method(study: Study, method: MethodName, reason: str, findings: Findings) -> None:
    chosen = f"{method} (chosen because {reason})" if study.method.name == "auto" else method
    if method != "configurations" and (source := _configurations(study.problem)):
        cause = f"{chosen} cannot handle {source}; name the method 'configurations'"
        findings.refuse("method.name", cause)
    taken = (*CHECKS[method].OPTIONS, *SHARED_OPTIONS)
    for option, value in study.method:
        if value is not None and option not in taken:
            owners = " and ".join(name for name in CHECKS if option in CHECKS[name].OPTIONS)
            cause = f"{chosen} does not take this option, which is for {owners}"
            findings.refuse(f"method.{option}", cause)
