"""The categories method: a verdict on every combination of the objectives' categories."""

from paretoq.coordinator.methods.categories.method import Categories

__all__ = ["Categories"]
