"""What a method claims. Unless it says otherwise: that single points meet a tolerance."""

from collections.abc import Callable

from paretoq.coordinator.methods.defaults import default_tolerance
from paretoq.core.subproblem import RESOLUTION
from paretoq.verification.bounds import judge, oldest_first, scope
from paretoq.verification.record import Record, Refuted, counted
from paretoq.verification.region import hole_among_points
from paretoq.verification.space import SLACK, Space

Step = Callable[[Record], str | None]
"""Says what it has confirmed, or None if it does not apply. Raises Refuted."""


class Claims:
    moves_frame = False
    """Its scale follows all its solves, not only the first anchors."""
    withdraws_solves = True
    """It stops relying on a local solve once a point refutes it."""
    filters_dominated = True
    has_local_guarantee = True

    def steps(self) -> dict[str, Step]:
        """Its further checks, by name."""
        return {}

    def check_bound(self, record: Record, space: Space, bound: float) -> str:
        region, points = space.region(), space.y(oldest_first(record))
        hole = hole_among_points(region, points, scope(record, space), bound + space.slack)
        judge(space, bound, hole)
        against = counted(len(region), "lower bound")
        return f"{bound:.6g} holds for {counted(len(points), 'point')} against {against}"

    def check_converged(self, record: Record) -> str | None:
        if record.options.points is not None or record.result.quality.guarantee == "none":
            return None
        space = Space(record)
        if record.plan.is_exact:
            self.check_tolerance(record, space, RESOLUTION)
            return "the front is whole"
        tolerance = record.options.tolerance or default_tolerance(record.plan.method, space.count)
        return self.check_tolerance(record, space, tolerance)

    def check_tolerance(self, record: Record, space: Space, tolerance: float) -> str:
        if (bound := record.result.quality.error_bound) is None or bound > tolerance + SLACK:
            raise Refuted(f"it is converged, but the error bound is not within {tolerance:g}")
        return f"the error bound is within {tolerance:g}"

    def check_infeasible(self, record: Record) -> None:
        if record.solved:
            first = min(record.solved)
            raise Refuted(f"it is infeasible, but the stored solution {first} is feasible")
        if not any(solve.outcome.status == "infeasible" for solve in record.solves):
            raise Refuted("it is infeasible, but no solve has shown that")
