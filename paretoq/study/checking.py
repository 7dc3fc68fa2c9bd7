"""From a study that fits the schema to a plan: what the schema cannot check, and the method."""

from paretoq.core.errors import Findings
from paretoq.problems.base import Effort, Problem, Traits
from paretoq.problems.counting import counting
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.choice import (
    check_search,
    choose_method,
    choose_solver,
    frees_integers,
    is_rough,
    proof_hint,
    solver_hint,
    uses_derivatives,
)
from paretoq.study.exactness import check_exactness
from paretoq.study.methods import METHODS, MethodName
from paretoq.study.option_checks import check_magnitudes, check_merging
from paretoq.study.schema import Plan, Study
from paretoq.workers.solvers import BACKENDS
from paretoq.workers.solvers.options import check_solver

MAX_OBJECTIVES = 100

_SHARED_OPTIONS = ("name", "scale", "restarts", "max_objectives", "unmerged")


def check_study(study: Study, cases: CaseStore, findings: Findings) -> Plan | None:
    """The plan, which may be used only if `findings` has no faults afterwards."""
    effort = Effort(study.limits.max_seconds, uses_derivatives(study))
    with counting(study.limits.max_evaluations) as evaluations:
        problem = study.problem.completed(cases, findings, effort)
    if problem is None:
        check_solver(study.solver, BACKENDS, findings)
        return None
    study = study.model_copy(update={"problem": problem})
    _check_objectives(problem, findings)
    traits, doubt = problem.check(cases, findings)
    study = study.model_copy(update={"solver": check_solver(study.solver, BACKENDS, findings)})
    choice = choose_method(study, traits, doubt, findings)
    method, reason = choice.method, choice.reason
    is_free = frees_integers(study, traits, method)
    # A faulty problem's convexity is unknown, and with it the method that "auto" stands for.
    is_guess = bool(findings.faults) and study.method.name == "auto" and method == "hyperbox"
    if study.method.scale is not None:
        findings.has_length("method.scale", study.method.scale, len(study.problem.objectives))
    check_magnitudes(study, findings)
    if not is_guess:
        _check_method(study, method, reason, findings)
    if study.problem.choices and not (METHODS[method].takes_configurations or is_free or is_guess):
        _refuse_choices(study, traits, method, reason, findings)
    METHODS[method].load("checks").check(study, traits.convex and not is_free, findings)
    check_merging(study, method, findings)
    if study.limits.max_evaluations and not evaluations.count:
        findings.warn(
            "limits.max_evaluations", "has no effect, since it counts calls of a Python model"
        )
    traits = traits.model_copy(update={"rough": is_rough(study, traits, method)})
    if (solver := choose_solver(study, traits.freed() if is_free else traits, findings)) is None:
        return None
    backend, backend_reason, delivery = solver
    check_search(study, method, delivery, findings)
    hints = choice.hint, solver_hint(study, traits, backend), proof_hint(traits, method, backend)
    plan = Plan(
        study=study,
        method=method,
        reason=reason,
        convex=traits.convex,
        backend=backend,
        backend_reason=backend_reason,
        delivery=delivery.model_copy(update={"integers": is_free}),
        hints=list(filter(None, hints)),
        steps=problem.objective_steps() if is_free and not findings.faults else [],
        evaluations=evaluations.count,
        withdrawal=findings.withdrawal,
        kink=findings.kink,
        warnings=findings.warnings,
        angles=[] if findings.faults else problem.search_angles(cases),
    )
    check_exactness(plan, traits, findings)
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


def _called(study: Study, method: MethodName, reason: str) -> str:
    return f"{method} (chosen because {reason})" if study.method.name == "auto" else method


def _refuse_choices(
    study: Study, traits: Traits, method: MethodName, reason: str, findings: Findings
) -> None:
    ways = "'configurations', which tries each combination"
    if frees_integers(study, traits, "hyperbox"):
        free = "'hyperbox', which leaves the integers to the back end"
        ways = free if traits.conic else f"{free}, or {ways}"
    cause = f"{_called(study, method, reason)} cannot handle {study.problem.choices}"
    findings.refuse("method.name", f"{cause}; name the method {ways}; or name none")


def _check_method(study: Study, method: MethodName, reason: str, findings: Findings) -> None:
    chosen = _called(study, method, reason)
    taken = (*_options(method), *_SHARED_OPTIONS)
    for option, value in study.method:
        if value is not None and option not in taken and method == "single":
            findings.warn(f"method.{option}", "has no effect with one objective")
        elif value is not None and option not in taken:
            owners = " and ".join(name for name in METHODS if option in _options(name))
            cause = f"{chosen} does not take this option, which is for {owners}"
            findings.refuse(f"method.{option}", cause)


def _options(method: MethodName) -> tuple[str, ...]:
    return METHODS[method].load("checks").OPTIONS
