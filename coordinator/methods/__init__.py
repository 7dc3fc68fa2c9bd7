"""The methods' state machines."""

from paretoq.coordinator.methods.base import Method
from paretoq.study.methods import METHODS


def method_class(name: str) -> type[Method]:
    return METHODS[name].load("machine")
