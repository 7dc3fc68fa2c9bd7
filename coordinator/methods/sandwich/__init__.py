"""The sandwich method: inner and outer approximations of a convex front."""

from paretoq.coordinator.methods.sandwich.method import Sandwich

__all__ = ["Sandwich"]
