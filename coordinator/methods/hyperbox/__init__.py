"""The hyperbox method: points that cover any front, convex or not, connected or not."""

from paretoq.coordinator.methods.hyperbox.method import Hyperbox

__all__ = ["Hyperbox"]
