"""What the sandwich method asks of a study."""

import numpy as np

from paretoq.core.errors import Findings
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("tolerance", "tradeoff_bounds", "memory_mb")


def check(study: Study, convex: bool, findings: Findings) -> None:
    if not convex:
        findings.warn(
            "method.name",
            "sandwich needs a convex problem, and this one is neither claimed nor proved to be; "
            "parts of the front may be missed, which hyperbox would find",
        )
    place, bounds = "method.tradeoff_bounds", study.method.tradeoff_bounds
    if isinstance(bounds, list):
        if cause := _matrix_fault(bounds, len(study.problem.objectives)):
            findings.refuse(place, cause)
    elif bounds is not None and bounds >= 1:
        findings.refuse(place, "must be below 1; 0.1 admits trade-offs up to 10 to 1")


def _matrix_fault(rows: list[list[float]], count: int) -> str | None:
    if len(rows) != count or any(len(row) != count for row in rows):
        return f"must be one number, or a {count}×{count} matrix with a row per objective"
    matrix = np.array(rows)
    if (matrix.diagonal() != 1).any():
        return "the entries on the diagonal must be 1"
    if not np.allclose(matrix, matrix.T):
        return "must be symmetric"
    if (matrix - np.eye(count) >= 1).any():
        return "the entries off the diagonal must be below 1"
    if np.linalg.matrix_rank(matrix) < count:
        return "is singular, so its cone of weights has no interior"
    return None
