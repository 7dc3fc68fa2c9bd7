"""Assembling a study's result from the database, at any time and in any process."""

from typing import Any

import numpy as np

from paretoq.core import codec
from paretoq.core.result import ObjectiveInfo, Point, Quality
from paretoq.db import tables
from paretoq.db.store import Store
from paretoq.explore.result import Result
from paretoq.explore.view.pictures import History
from paretoq.explore.view.running import MAX_ATTEMPTS
from paretoq.problems.base import Problem
from paretoq.study.schema import Plan


def read_result(store: Store, study: str, plan: Plan | None = None) -> Result:
    """Mid-run, the points and their quality are those of the last checkpoint.

    A caller that has the stored plan gives it, since a large one is slow to read.
    """
    summary, plan = store.summary(study), plan or store.plan(study)
    snapshot = store.snapshot(study) or {}
    chosen = dict(snapshot.get("points", []))
    stored = store.points(study, list(chosen))
    problem, signs = plan.study.problem, plan.signs
    return Result(
        name=plan.study.name,
        method=plan.method,
        status=summary.status,
        message=summary.message,
        objectives=[ObjectiveInfo(name=o.name, sense=o.sense) for o in problem.objectives],
        convex=snapshot.get("convex", False),
        points=[
            Point(id=key, **(point_fields(problem, signs, stored[key]) | fields))
            for key, fields in chosen.items()
        ],
        quality=Quality(**snapshot.get("quality", {})),
        stats=summary.stats,
        warnings=snapshot.get("warnings", plan.warnings),
        details=snapshot.get("details", {}),
        labels=problem.variable_labels,
    )


def read_history(store: Store, study: str, plan: Plan) -> History:
    skipped = max(store.count(tables.attempts, study) - MAX_ATTEMPTS, 0)
    return History(
        (store.snapshot(study) or {}).get("state", {}),
        store.progress(study),
        store.attempts(study, MAX_ATTEMPTS, skipped),
        plan.study.method.tolerance,
    )


def point_fields(problem: Problem, signs: np.ndarray, stored: dict[str, Any]) -> dict[str, Any]:
    """A stored point in the user's terms."""
    return {
        "f": (stored["f"] * signs + 0.0).tolist(),  # + 0.0 turns −0.0 into 0.0
        **problem.point_fields(codec.plain(stored["x"]), stored["configuration"]),
        **codec.plain(stored["details"]),
    }
