"""What the adaptive method asks of a study."""

import numpy as np

from paretoq.study.findings import Findings
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("spacing", "direction", "cone", "grid")


def check(study: Study, convex: bool, findings: Findings) -> None:
    options, count = study.method, len(study.problem.objectives)
    cone = _cone(options.cone, count, findings)
    direction = options.direction
    if direction is not None and findings.has_length("method.direction", direction, count):
        if not any(direction):
            findings.refuse("method.direction", "must not be zero")
        elif cone is not None and (cone @ direction < 0).any():
            where = "lie in the cone" if options.cone else "have no negative entry"
            findings.refuse("method.direction", f"must {where}")
    if isinstance(options.grid, list):
        findings.has_length("method.grid", options.grid, count - 1, per="objective but the last")


def _cone(rows: list[list[float]] | None, count: int, findings: Findings) -> np.ndarray | None:
    """The ordering cone's rows, or None if they are refused."""
    if rows is None:
        return np.eye(count)
    fits = [findings.has_length(f"method.cone[{i}]", row, count) for i, row in enumerate(rows)]
    if not all(fits):
        return None
    if not rows or np.linalg.matrix_rank(rows) < count:
        findings.refuse("method.cone", f"needs {count} independent rows, or it contains a line")
        return None
    return np.array(rows)
