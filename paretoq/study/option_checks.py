"""Checks of the options that are the same whichever method runs."""

from paretoq.core.errors import Findings, suggestion
from paretoq.study.methods import METHODS, MethodName
from paretoq.study.schema import Study

_LEAST, _GREATEST = 1e-100, 1e100
_HUGE = 1e300
_FIELD = "method.max_objectives"
_PER_OBJECTIVE = ("tradeoff_bounds", "box", "direction", "cone", "grid")


def check_magnitudes(study: Study, findings: Findings) -> None:
    """Refuse numbers so small or so large that computing with them would overflow."""
    options = study.method
    for i, unit in enumerate(options.scale or ()):
        if unit < _LEAST:
            findings.refuse(f"method.scale[{i}]", f"must be at least {_LEAST:g}")
    if (options.memory_mb or 0) > _HUGE:
        findings.refuse("method.memory_mb", f"must be at most {_HUGE:g}")
    vectors = {f"method.cone[{i}]": row for i, row in enumerate(options.cone or ())}
    for place, vector in (vectors | {"method.direction": options.direction or []}).items():
        if any(vector) and not _LEAST <= max(map(abs, vector)) <= _GREATEST:
            findings.refuse(place, "only its direction counts, so give it entries of about 1")
    _check_span("method.range", list(options.range or ()), findings)
    for i, objective in enumerate(study.problem.objectives):
        values = [limit for limit in objective.threshold_values if limit is not None]
        _check_span(f"problem.objectives[{i}].thresholds", values, findings)


def _check_span(place: str, values: list[float], findings: Findings) -> None:
    """It becomes an objective's scale."""
    span = max(values, default=0.0) - min(values, default=0.0)
    if span == float("inf") or 0 < span < _LEAST:
        how = "far apart" if span > 1 else "close"
        findings.refuse(place, f"its ends are too {how} to compute with")


def check_merging(study: Study, method: MethodName, findings: Findings) -> None:
    options, objectives = study.method, study.problem.objectives
    names, kept = [objective.name for objective in objectives], options.unmerged or []
    for i, name in enumerate(kept):
        if name not in names:
            cause = f"there is no objective '{name}'{suggestion(name, names)}"
            findings.refuse(f"method.unmerged[{i}]", cause)
    if kept and options.max_objectives is None:
        findings.warn("method.unmerged", "has no effect without max_objectives")
    if options.max_objectives is None or options.max_objectives >= len(objectives):
        return
    if options.max_objectives <= len(set(kept)):
        findings.refuse(_FIELD, f"must exceed the {len(set(kept))} objectives that stay unmerged")
    if any(objective.thresholds is not None for objective in objectives):
        cause = "objectives with thresholds cannot be merged, since a sum has no categories"
        findings.refuse(_FIELD, cause)
    elif METHODS[method].takes_configurations:
        cause = "objectives are merged by their anchors, which differ between configurations"
        findings.refuse(_FIELD, f"{cause}; write the sums yourself")
    for name in _PER_OBJECTIVE:
        if not isinstance(getattr(options, name), int | float | None):
            cause = "it has entries per objective, but which are merged is known only later"
            findings.refuse(_FIELD, f"cannot be combined with this '{name}': {cause}")
