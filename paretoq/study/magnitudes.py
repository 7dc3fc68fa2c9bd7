"""Numbers in a study that are so small or so large that computing with them would overflow."""

from paretoq.core.findings import Findings
from paretoq.study.schema import Study

_LEAST, _GREATEST = 1e-100, 1e100
_HUGE = 1e300


def check_magnitudes(study: Study, findings: Findings) -> None:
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
        findings.refuse(
            place, f"its ends are too {'far apart' if span > 1 else 'close'} to compute with"
        )
