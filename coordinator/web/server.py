"""The command line's name for `Endpoint`."""

from paretoq.coordinator.runtime.api_server import Endpoint

__all__ = ["Endpoint"]
