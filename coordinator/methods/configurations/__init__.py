"""The configurations method: one front from many continuous problems."""

from paretoq.coordinator.methods.configurations.method import Configurations

__all__ = ["Configurations"]
