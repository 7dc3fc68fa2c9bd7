"""Which method and which back end run a study, why, and what would be faster."""

from dataclasses import dataclass

from paretoq.core.errors import Findings, InputError
from paretoq.problems.base import Delivery, Traits
from paretoq.study.methods import METHODS, MethodName
from paretoq.study.schema import Study
from paretoq.workers.solvers import BACKENDS, choose_backend
from paretoq.workers.solvers.options import ipopt_options, named_backend

_NEED_MULTIPLIERS = ("sandwich", "adaptive")
_MANY = {True: 100, False: 1000}  # configurations, by whether the problem is linear


@dataclass(frozen=True)
class Choice:
    method: MethodName
    reason: str
    hint: str = ""


def choose_method(study: Study, traits: Traits, doubt: str, findings: Findings) -> Choice:
    problem, named = study.problem, study.method.name
    if len(problem.objectives) == 1 and problem.objectives[0].thresholds is None:
        is_listed = named == "configurations" or not can_free_integers(study, traits, findings)
        method = "configurations" if problem.choices and is_listed else "single"
        return Choice(method, "there is one objective")
    if named != "auto":
        return Choice(named, "the study names it")
    if all(objective.thresholds is not None for objective in problem.objectives):
        return Choice("categories", "every objective has thresholds")
    if _suits_filling(study, traits):
        return Choice("filling", "it makes the most of evaluations without derivatives")
    if can_free_integers(study, traits, findings):
        return _with_integers(study, traits)
    if source := problem.choices:
        return Choice("configurations", f"the problem has {source}")
    if doubt:
        return Choice("hyperbox", f"{doubt} is not known to be convex")
    is_claimed = problem.claims_convexity
    return Choice(
        "sandwich", f"the problem is {'claimed' if is_claimed else 'proved'} to be convex"
    )


def uses_derivatives(study: Study) -> bool | None:
    """Whether its solver does, if the study settles that before the problem is looked at."""
    if (backend := BACKENDS.get(str(study.solver.get("backend")).lower())) is not None:
        return backend.delivers(Traits()).stationary
    if study.method.name == "filling":
        return False
    return True if ipopt_options(study.solver) or study.method.name in _NEED_MULTIPLIERS else None


def _suits_filling(study: Study, traits: Traits) -> bool:
    """Unless the study has options that are for another method."""
    options = {option for option, value in study.method if value is not None}
    uses = uses_derivatives(study)
    is_searched = traits.rough if uses is None else not uses
    return is_searched and options <= {"name", "tolerance", "scale", "restarts"}


def is_rough(study: Study, traits: Traits, method: MethodName) -> bool:
    """Whether to do without derivatives, now that the method is known."""
    return method == "filling" or (traits.rough and method not in _NEED_MULTIPLIERS)


def check_search(study: Study, method: MethodName, delivery: Delivery, findings: Findings) -> None:
    if delivery.stationary:
        if method == "filling":
            findings.refuse("method.name", "filling needs the back end cobyqa; leave out 'solver'")
    elif method in _NEED_MULTIPLIERS:
        findings.refuse(
            "solver.backend", f"{method} needs multipliers, which this one does not give"
        )
    else:
        findings.withdrawal = (
            findings.withdrawal or "A search without derivatives guarantees nothing."
        )


def can_free_integers(study: Study, traits: Traits, findings: Findings) -> bool:
    """Whether a back end that the study allows would solve for the integers itself."""
    if not traits.integers or study.problem.has_listed_configurations or findings.faults:
        return False
    try:
        name, _ = choose_backend(traits.freed(), study.solver)
    except InputError:
        return False
    BACKENDS[name].check(study.problem, objections := Findings())
    return not objections.faults


def _with_integers(study: Study, traits: Traits) -> Choice:
    """An enumeration wherever that is possible, unless the study asks for something else."""
    options, problem = study.method, study.problem
    enumerating = Choice("configurations", "the integers' combinations are few enough to try all")
    if traits.conic:
        return Choice("hyperbox", "CVXPY solves for the integers itself")
    if options.points or options.range:
        return Choice("configurations", f"the problem has {problem.choices}")
    if options.tolerance == 0 and problem.objective_steps().count(0.0) <= 1:
        return Choice("hyperbox", "it finds the exact front of an integer problem")
    if backend := named_backend(study.solver):
        return Choice("hyperbox", f"{backend} solves for the integers itself")
    try:
        count = len(problem.list_configurations())
    except InputError:
        return Choice("hyperbox", "the integers have too many combinations to enumerate")
    if count < _MANY[traits.linear_program]:
        return enumerating
    is_exact = problem.is_discrete and problem.objective_steps().count(0.0) <= 1
    way = "method: {name: hyperbox, tolerance: 0}" if is_exact else "method: hyperbox"
    hint = (
        f"all {count:,} combinations are tried one by one. With `{way}` the back end solves for "
        "the integers itself, which is usually much faster"
    )
    return Choice(enumerating.method, enumerating.reason, hint)


def choose_solver(
    study: Study, traits: Traits, findings: Findings
) -> tuple[str, str, Delivery] | None:
    """The back end's name, the reason for it, and what it delivers."""
    try:
        name, delivery = choose_backend(traits, study.solver)
    except InputError as error:
        findings.faults += [] if findings.faults else error.faults  # faults hide the traits
        return None
    backend = BACKENDS[name]
    if not findings.faults:
        backend.check(study.problem, findings)
    for option in () if backend.TAKES_IPOPT_OPTIONS else ipopt_options(study.solver):
        findings.warn(f"solver.{option}", f"has no effect, since it is Ipopt's and {name} solves")
    reason = "the study names it" if named_backend(study.solver) else backend.reason(traits)
    return name, reason, delivery


def solver_hint(study: Study, traits: Traits, chosen: str) -> str:
    """If only the `solver` section keeps a problem from a back end that is made for it."""
    if chosen != "ipopt" or not study.solver or (usual := choose_backend(traits, {})[0]) == chosen:
        return ""
    return (
        f"the `solver` section keeps this problem on Ipopt. Without it {usual} would solve it, "
        f"which is for {BACKENDS[usual].SUITS} and usually much faster"
    )


def proof_hint(traits: Traits, method: MethodName, chosen: str) -> str:
    """If the guarantee will be local, and another back end could make it global."""
    is_local = chosen == "ipopt" and not (traits.convex or traits.discrete)
    if not (is_local and traits.formulas and METHODS[method].takes_integers):
        return ""
    return (
        "what the study reports holds only if each local solve finds its global optimum. With "
        "`solver: {backend: scip}` that is proved, which suits a few bounded variables"
    )


def frees_integers(study: Study, traits: Traits, method: MethodName) -> bool:
    """Whether the subproblems leave the integers to the back end."""
    is_possible = traits.integers and not study.problem.has_listed_configurations
    return is_possible and (traits.formulas or traits.conic) and METHODS[method].takes_integers
