"""Polyhedral bounds on a convex front, for any method. All objectives are minimized.

`Inner` is the convex hull of feasible points plus all that it dominates. `Outer` is an
intersection of cuts, by its vertices; `Relaxation` is the same set as an LP. `Enclosure` holds an
inner and an outer approximation, and finds the widest gap between them.
"""

from paretoq.coordinator.methods.geometry.enclosure import Enclosure
from paretoq.coordinator.methods.geometry.lp import LP_TOLERANCE, Gap, Inner, Relaxation
from paretoq.coordinator.methods.geometry.outer import Outer

__all__ = ["LP_TOLERANCE", "Enclosure", "Gap", "Inner", "Outer", "Relaxation"]
