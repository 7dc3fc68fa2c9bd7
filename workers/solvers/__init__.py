"""The back ends."""

from collections.abc import Mapping
from typing import Any

from paretoq.core.traits import Delivery, Traits


def choose_backend(traits: Traits, options: Mapping[str, Any]) -> tuple[str, Delivery]:
    return "ipopt", Delivery(global_optimum=traits.convex, cuts=traits.convex)
