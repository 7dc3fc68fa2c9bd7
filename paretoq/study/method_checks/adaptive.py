"""What the adaptive method asks of a study."""

import math
import re

import numpy as np
from scipy.optimize import linprog

from paretoq.core.errors import Findings
from paretoq.core.subproblem import RESOLUTION
from paretoq.study.schema import Study

OPTIONS: tuple[str, ...] = ("spacing", "direction", "cone", "grid")

FINEST_SPACING = 100 * RESOLUTION

_MAX_CELLS = 100_000
_ROUNDING = 1e-9
_KINK = re.compile(r"\b(abs|max|min|norm)\s*\(")


def check(study: Study, convex: bool, findings: Findings) -> None:
    options, count = study.method, len(study.problem.objectives)
    if options.spacing is not None and options.spacing < FINEST_SPACING:
        cause = f"must be at least {FINEST_SPACING:g}; for finer steps give a smaller `scale`"
        findings.refuse("method.spacing", cause)
    cone = _cone(options.cone, count, findings)
    if cone is not None:
        _check_kinks(study, cone, findings)
    direction = options.direction
    if direction is not None and findings.has_length("method.direction", direction, count):
        if not any(direction):
            findings.refuse("method.direction", "must not be zero")
        elif (
            cone is not None
            and (cone @ direction < -_ROUNDING * abs(cone * direction).sum(1)).any()
        ):
            where = "lie in the cone" if options.cone else "have no negative entry"
            cause = f"must {where} (positive means worse, also for a maximized objective)"
            findings.refuse("method.direction", cause)
    if options.grid is not None:
        _check_grid(options.grid, count, findings)


def _cone(rows: list[list[float]] | None, count: int, findings: Findings) -> np.ndarray | None:
    """The ordering cone's rows, or None if they are refused."""
    if rows is None:
        return np.eye(count)
    fits = [findings.has_length(f"method.cone[{i}]", row, count) for i, row in enumerate(rows)]
    if not all(fits):
        return None
    cone = np.reshape(rows, (-1, count))
    cone = cone[cone.any(axis=1)]
    # Neither test below may depend on the objectives' units.
    balanced = cone / np.maximum(np.abs(cone).max(axis=0, initial=0.0), np.finfo(float).tiny)
    if len(cone) < count or np.linalg.matrix_rank(balanced) < count:
        findings.refuse("method.cone", f"needs {count} independent rows, or it contains a line")
        return None
    balanced /= np.linalg.norm(balanced, axis=1, keepdims=True)
    if not linprog(np.zeros(count), -balanced, -np.ones(len(cone)), bounds=(None, None)).success:
        findings.refuse("method.cone", "has no interior: some y must have l·y > 0 for all rows l")
        return None
    return cone


def _check_kinks(study: Study, cone: np.ndarray, findings: Findings) -> None:
    """A kink is smoothed by a bound on it, which is tight only if its objective is pushed down."""
    for objective, weights in zip(study.problem.objectives, cone.T, strict=True):
        if weights.min() < 0 and (kink := _KINK.search(objective.expression)):
            cause = f"a negative entry needs a smooth objective, but '{objective.name}' has"
            findings.refuse("method.cone", f"{cause} {kink[1]}()")


def _check_grid(grid: int | list[int], count: int, findings: Findings) -> None:
    sizes = grid if isinstance(grid, list) else [grid] * (count - 1)
    if not findings.has_length("method.grid", sizes, count - 1, per="objective but the last"):
        return
    if count == 2:
        findings.warn("method.grid", "has no effect with two objectives")
    elif math.prod(sizes) > _MAX_CELLS:
        findings.refuse("method.grid", f"has more than {_MAX_CELLS:,} cells")
