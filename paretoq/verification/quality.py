"""The scale that the result is measured in, the guarantee that it may give, and its premises."""

from paretoq.coordinator.engine.merging import new_engine
from paretoq.coordinator.methods.base import Method
from paretoq.core.errors import Findings
from paretoq.core.subproblem import summing
from paretoq.verification.cuts import check_against_kinks
from paretoq.verification.dual_bounds import rests_on_them
from paretoq.verification.record import Record, Refuted, are_close

_ROUNDING = 1e-9


def anchored(record: Record) -> Method | None:
    """The method once it has its scale. That is a convention, so the engine's own rule gives it."""
    engine = new_engine(record.plan)
    for solve in record.solves:
        if engine.method is not None and not record.claims.moves_frame:
            break
        engine.absorb(solve.asked, solve.outcome)
    return engine.method


def check_scale(record: Record) -> str | None:
    quality = record.result.quality
    if record.has_crashed:
        return None
    if quality.scale is None and record.options.box and record.result.status != "converged":
        return None  # it may have ended for want of an anchor, before `box` could stand in for one
    method = anchored(record)
    scale = None if method is None else method.scale()
    if scale is not None and record.groups is not None:
        scale = scale @ summing(record.groups)
        _check_groups(record)
    if scale is None and quality.scale is None:
        return None
    if scale is None or quality.scale is None or not are_close(quality.scale, scale, _ROUNDING):
        true = None if scale is None else scale.tolist()
        raise Refuted(f"it is {quality.scale}, but the study and its anchors give {true}")
    return f"{', '.join(f'{unit:.6g}' for unit in scale)}, as the study and its anchors give it"


def check_guarantee(record: Record) -> str:
    result, quality = record.result, record.result.quality
    is_global = quality.guarantee == "global"
    if (result.convex and not record.plan.can_mix) or (is_global and not record.plan.is_global):
        raise Refuted("it relies on convexity, which the study neither claims nor proves")
    if is_global and record.options.cone and _rewards_worsening(record):
        raise Refuted("it cannot be global, since method.cone makes the solves non-convex")
    if quality.guarantee == "none" and quality.error_bound is not None:
        raise Refuted("there is an error bound, but no guarantee")
    if quality.guarantee != "none" and quality.scale is None:
        raise Refuted("there is a guarantee, but the anchors have not given a scale")
    if quality.guarantee == "local" and not record.claims.has_local_guarantee:
        raise Refuted(f"the {record.plan.method} method gives no local guarantee")
    if is_global and rests_on_them(record):
        return f"global, given the dual bounds of {record.plan.backend}"
    return {
        "global": "global, given that the problem is convex",
        "local": "local: lower bounds hold only if the local solves found global optima",
        "none": "none, so nothing is claimed beyond the points",
    }[quality.guarantee]


def check_unchanged(record: Record) -> None:
    """A method's bound need not be sharp, so one that was lowered may still follow."""
    for field, claimed in record.result.quality:
        if claimed != (stored := getattr(record.summary.quality, field)):
            raise Refuted(f"{field} is {claimed} in result.json, but {stored} in the database")


def _rewards_worsening(record: Record) -> bool:
    normals = [solve.outcome.normal for solve in record.solved.values()]
    return any(normal is not None and normal.min() < 0 for normal in normals)


def _check_groups(record: Record) -> None:
    true = [[record.plan.names[index] for index in group] for group in record.groups or ()]
    match record.result.details.get("merged_objectives"):
        case [*sums] if [isinstance(s, dict) and s.get("objectives") for s in sums] == true:
            return
    raise Refuted(f"details.merged_objectives does not name the sums that were solved, {true}")


def check_premises(record: Record) -> str | None:
    """By the tests that checking a study makes today."""
    problem, result, findings = record.problem, record.result, Findings()
    if result.quality.guarantee == "none" and result.status not in ("converged", "infeasible"):
        return None
    if record.plan.steps and record.plan.steps != problem.objective_steps():
        raise Refuted(f"the objectives do not move in the stored steps, {record.plan.steps}")
    confirmed = problem.try_premises(findings)
    if findings.withdrawal:
        raise Refuted(f"{findings.warnings[-1]}. Run the study again to withdraw its guarantee")
    if findings.kink:
        check_against_kinks(record, findings.kink)
    return confirmed
