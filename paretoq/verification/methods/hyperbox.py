"""The hyperbox method's other way to stop: that no box is larger than the tolerance."""

import numpy as np

from paretoq.verification.bounds import scope
from paretoq.verification.methods.base import Claims
from paretoq.verification.quality import anchored
from paretoq.verification.record import Record, Refuted
from paretoq.verification.region import Scope, hole_among_points
from paretoq.verification.space import Space


class HyperboxClaims(Claims):
    def check_tolerance(self, record: Record, space: Space, tolerance: float) -> str:
        """A box that is too large has its lower corner more than the tolerance under the top."""
        if record.plan.is_exact and all(record.plan.steps) and record.result.quality.error_bound:
            raise Refuted("it is converged, but points may be missing")
        if record.options.stop != "box_size" or record.plan.is_exact:
            return super().check_tolerance(record, space, tolerance)
        within, limit = scope(record, space), tolerance + space.slack
        top = within.upper
        if record.options.box is None:
            method = anchored(record)
            assert method is not None and method.setting.anchors is not None
            top = space.frame.to_y(method.setting.frame.to_f(method.setting.anchors.max(axis=0)))
            top = np.where(top > limit, top, np.inf)
        points, reduced = space.y(record.returned), Scope(within.lower, top - limit)
        if hole := hole_among_points(space.region(), points, reduced, limit):
            place = space.describe(hole.place)
            raise Refuted(
                f"it is converged, but a box larger than {tolerance:g} is open at {place}"
            )
        return f"no box is larger than {tolerance:g}"
