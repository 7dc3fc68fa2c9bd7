"""What mixtures of points reach, for three objectives."""

from collections.abc import Sequence

import numpy as np

from paretoq.core.result import ObjectiveInfo
from paretoq.explore.view.style import Trace

_LEVEL = 1e-9  # a facet's normal may lean this far to the worse side


def surface(points: np.ndarray, objectives: Sequence[ObjectiveInfo], code: str) -> list[Trace]:
    """The facets of the points' hull that are not dominated. None if it is flat."""
    from scipy.spatial import ConvexHull, QhullError

    if len(points) < 3 or not (width := np.ptp(points, axis=0)).all():
        return []
    y = points / width * [1 if objective.sense == "minimize" else -1 for objective in objectives]
    try:
        hull = ConvexHull(np.vstack([y, y.max(axis=0) + 1]))
    except QhullError:
        return []
    is_real = (hull.simplices < len(points)).all(axis=1)
    facets = hull.simplices[is_real & (hull.equations[:, :3] <= _LEVEL).all(axis=1)]
    columns = dict(zip("xyzijk", [*points.T.tolist(), *facets.T.tolist()], strict=True))
    look = {"color": code, "opacity": 0.25, "flatshading": True, "hoverinfo": "skip"}
    return [{"type": "mesh3d", **columns, **look}] if len(facets) else []
