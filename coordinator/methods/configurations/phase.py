"""What follows the anchors. A phase is derived from the log, and is never stored."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paretoq.coordinator.methods.base import Setting
from paretoq.coordinator.methods.configurations.anchors import ConfigurationAnchors, can_prune
from paretoq.coordinator.methods.configurations.solves import Solve, SolveLog
from paretoq.core.subproblem import Frame, Subproblem, Vector


@dataclass(frozen=True, eq=False)
class Context:
    setting: Setting
    """In a phase, its frame is that of the anchors of all configurations."""
    log: SolveLog
    anchors: ConfigurationAnchors
    working: Frame
    """The frame that subproblems are stated in."""

    @property
    def frame(self) -> Frame:
        return self.setting.frame

    @property
    def prunes(self) -> bool:
        return can_prune(self.setting.plan)


@dataclass(frozen=True)
class PhaseReport:
    """A phase's part of the report. Configurations go by their numbers."""

    points: list[Solve]
    losers: dict[int, dict[str, Any]]
    """For feasible configurations that are ruled out: `status`, `reason`, figures."""
    details: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)


class Phase(ABC):
    unit: Vector
    """Of the error bound, in f."""
    goal: float = np.inf
    """The error bound that a finished phase may still miss, for want of room or of accuracy."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.unit = np.array(context.setting.options.scale or context.frame.scale)

    @abstractmethod
    def add(self, solve: Solve) -> None:
        """Take a solve that the log has just gained. It is no anchor."""

    @abstractmethod
    def propose(self, slots: int, in_flight: Collection[Subproblem]) -> list[Subproblem]: ...

    def pointless(self, in_flight: Collection[Subproblem]) -> list[int]:
        return []

    def solves_left(self) -> float | None:
        return None

    @property
    @abstractmethod
    def is_finished(self) -> bool:
        """Whether nothing is left to solve."""

    @abstractmethod
    def left_open(self) -> tuple[int, str] | None:
        """Of a finished phase: a configuration that failed solves have left open, and where."""

    @property
    @abstractmethod
    def error_bound(self) -> float: ...

    @abstractmethod
    def report(self, shown: list[int], in_flight: Collection[Subproblem]) -> PhaseReport:
        """The state covers the configurations in `shown`."""
