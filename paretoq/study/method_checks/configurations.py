"""What the configurations method asks of a study."""

from paretoq.core.errors import Findings, InputError
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("points", "range", "tolerance")

MAX_POINTS = 10_000

MAX_PAIRS = 10_000_000
"""Of an ε and a configuration; each takes a few numbers in the coordinator's memory."""


def check(study: Study, convex: bool, findings: Findings) -> None:
    options, has_two = study.method, len(study.problem.objectives) == 2
    # Only a problem without faults can be enumerated.
    count = 1 if findings.faults else _count(study, findings)
    if (search := study.problem.local_search) and search.bound and not (convex or findings.faults):
        cause = "only a convex problem has a bound over all sets, so this study will give none"
        findings.warn("problem.search.bound", cause)
    for name in ("points", "range"):
        if getattr(options, name) is not None and not has_two:
            findings.refuse(f"method.{name}", "is for two objectives; otherwise set 'tolerance'")
    if options.range is not None and options.range[0] >= options.range[1]:
        findings.refuse("method.range", "must be [low, high], with low below high")
    if not has_two:
        return
    if options.points is not None and options.tolerance is not None:
        findings.refuse("method.tolerance", "give either 'points' or 'tolerance', not both")
    most = most_points(count)
    if options.points is not None and options.points > most:
        findings.refuse("method.points", f"must be at most {most:,} for this problem")
    if options.tolerance and options.tolerance * most < 1:
        findings.refuse("method.tolerance", f"must be at least {1 / most:g} for this problem")


def most_points(configurations: int) -> int:
    return min(MAX_POINTS, MAX_PAIRS // max(configurations, 1))


def _count(study: Study, findings: Findings) -> int:
    if search := study.problem.local_search:
        return int(search.max_configurations)
    try:
        return len(study.problem.list_configurations())
    except InputError as error:
        findings.faults += error.faults
        return 1
