"""What `max_objectives` asks of a study."""

from paretoq.core.errors import suggestion
from paretoq.core.findings import Findings
from paretoq.study.methods import METHODS, MethodName
from paretoq.study.schema import Study

_FIELD = "method.max_objectives"
_PER_OBJECTIVE = ("tradeoff_bounds", "box", "direction", "cone", "grid")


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
