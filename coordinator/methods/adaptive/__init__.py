"""The adaptive method: nearly equidistant points, from the sensitivity of each solve."""

from paretoq.coordinator.methods.adaptive.method import Adaptive

__all__ = ["Adaptive"]
