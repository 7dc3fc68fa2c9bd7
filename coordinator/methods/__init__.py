"""The methods. The one called `name` is the class `Name` in the module or package `name`."""

from importlib import import_module

from paretoq.coordinator.methods.base import Method
from paretoq.study.options import MethodName


def method_class(name: MethodName) -> type[Method]:
    return getattr(import_module(f"{__name__}.{name}"), name.capitalize())
