"""A whole study, and the plan that checking makes of it."""

import numpy as np
from pydantic import Field, NonNegativeInt

from paretoq.core.section import Section
from paretoq.core.subproblem import Subproblem
from paretoq.problems.base import Beam, Delivery, Name
from paretoq.problems.kinds import AnyProblem
from paretoq.study.methods import MethodName
from paretoq.study.options import Limits, MethodOptions


class Study(Section):
    name: Name = "study"
    problem: AnyProblem
    method: MethodOptions = MethodOptions()
    limits: Limits = Limits()
    solver: dict[str, float | int | str] = Field(default_factory=dict)
    """The `backend`, and Ipopt options from an allow-list."""
    seed: NonNegativeInt = 0


class Plan(Section):
    """A checked, self-contained study with the decisions taken for it. This is what is stored."""

    study: Study
    method: MethodName
    reason: str = ""
    """Why this method runs."""
    convex: bool
    """Claimed or derived, for each configuration."""
    backend: str | None = None
    """The back end that solves it. None in a plan of version 0.1.0, which leaves it to a worker."""
    backend_reason: str = ""
    delivery: Delivery | None = None
    hints: list[str] = Field(default_factory=list)
    """Other ways that would be much faster."""
    steps: list[float] = Field(default_factory=list)
    """If the back end solves for integers: each objective's step, or 0 where it has none."""
    was_local: bool = False
    """It began with a local back end, whose outcomes now give points but no bounds."""
    evaluations: int = 0
    """Of a Python model, by checking."""
    withdrawal: str = ""
    """If checking has disproved a premise of every guarantee: a sentence that says which."""
    kink: str = ""
    """If checking has found a convex kink: the withdrawal, should a solve end on one."""
    warnings: list[str] = Field(default_factory=list)
    angles: list[Beam] = Field(default_factory=list)
    """The beams that a search chooses from."""

    def amended(self, checked: "Plan") -> "Plan":
        """A newly checked plan, with the decisions that this one's outcomes rest on."""
        kept = ("method", "reason", "convex", "backend", "backend_reason", "delivery", "steps")
        changes = {name: getattr(self, name) for name in (*kept, "was_local")}
        if self.is_proved_by(checked):
            changes |= {"backend": checked.backend, "backend_reason": checked.backend_reason}
            changes |= {"delivery": Delivery(global_optimum=True, cuts=False), "was_local": True}
        return checked.model_copy(update=changes)

    def is_proved_by(self, checked: "Plan") -> bool:
        """Whether that plan names a global back end, where this one's solves are local."""
        return not self.is_global and checked.is_global and "backend" in checked.study.solver

    def keeps_only_the_point(self, subproblem: Subproblem) -> bool:
        return self.was_local and not subproblem.is_for_proof

    @property
    def is_global(self) -> bool:
        """Whether a solve's optimum, and its infeasibility, are global."""
        return self.convex if self.delivery is None else self.delivery.global_optimum

    @property
    def has_cuts(self) -> bool:
        return self.convex if self.delivery is None else self.delivery.cuts

    @property
    def frees_integers(self) -> bool:
        """Whether the back end solves for the integers, so that no subproblem fixes them."""
        return self.delivery is not None and self.delivery.integers

    @property
    def is_exact(self) -> bool:
        """Whether the whole of a finite front is asked for."""
        return self.study.method.tolerance == 0

    @property
    def can_mix(self) -> bool:
        """Whether mixing solutions of one configuration is feasible, and no worse than expected."""
        return self.convex and not self.frees_integers

    @property
    def names(self) -> list[str]:
        return [objective.name for objective in self.study.problem.objectives]

    @property
    def signs(self) -> np.ndarray:
        return np.array([objective.sign for objective in self.study.problem.objectives])

    @property
    def worst(self) -> np.ndarray | None:
        """The objectives' `worst` as limits on f, inf where free. None if no objective has one."""
        objectives = self.study.problem.objectives
        limits = np.array([np.inf if o.worst is None else o.sign * o.worst for o in objectives])
        return limits if np.isfinite(limits).any() else None
