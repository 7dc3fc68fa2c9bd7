"""What a solve of one program ends with."""

from dataclasses import dataclass

from paretoq.core.subproblem import OutcomeStatus, Vector


@dataclass(frozen=True, eq=False)
class Found:
    """A feasible point. All but v and f are in the program's y."""

    v: Vector
    f: Vector
    value: float
    bound: float
    normal: Vector | None = None
    gap: float = 0.0
    """Every feasible y has normal·y ≥ normal·y(v) − gap."""
    is_stopped: bool = False


class NoPoint(Exception):
    def __init__(self, status: OutcomeStatus, message: str) -> None:
        super().__init__(message)
        self.status, self.message = status, message
