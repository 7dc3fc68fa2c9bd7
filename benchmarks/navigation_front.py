"""Fronts for navigation that no solver has to compute."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from paretoq.core.result import ObjectiveInfo, Point, Quality, Stats
from paretoq.explore.result import Result


def sphere(count: int, size: int) -> np.ndarray:
    """Random points on the front of the unit ball around (1, …, 1)."""
    normal = np.abs(np.random.default_rng(0).normal(size=(size, count)))
    return 1 - normal / np.linalg.norm(normal, axis=1, keepdims=True)


def made_up(
    f: Any,
    convex: bool = True,
    maximized: Collection[int] = (),
    configurations: Sequence[Any] | None = None,
) -> Result:
    """A result with the objectives f0, f1, …, in which each point's x is its f."""
    f = np.array(f, float)
    senses = ["maximize" if index in maximized else "minimize" for index in range(f.shape[1])]
    pairs = zip(f.tolist(), configurations or [None] * len(f), strict=True)
    return Result(
        name="made up",
        method="sandwich",
        status="converged",
        message="",
        objectives=[ObjectiveInfo(name=f"f{i}", sense=sense) for i, sense in enumerate(senses)],
        convex=convex,
        points=[
            Point(id=key, f=row, x={"x": row}, configuration=configuration)
            for key, (row, configuration) in enumerate(pairs, 1)
        ],
        quality=Quality(),
        stats=Stats(),
        warnings=[],
    )
