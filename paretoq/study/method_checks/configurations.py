"""What the configurations method asks of a study."""

from paretoq.study.findings import Findings
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("points", "range", "tolerance")


def check(study: Study, convex: bool, findings: Findings) -> None:
    options = study.method
    for name in ("points", "range"):
        if getattr(options, name) is not None and len(study.problem.objectives) > 2:
            findings.refuse(f"method.{name}", "is for two objectives; with more, set 'tolerance'")
    if options.range is not None and options.range[0] >= options.range[1]:
        findings.refuse("method.range", "must be [low, high], with low below high")
