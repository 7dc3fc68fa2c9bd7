"""The registry of the methods. Their parts lie in several layers, so each is given by its name."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal


@dataclass(frozen=True)
class MethodParts:
    checks: str
    """A module with the `OPTIONS` that it takes, and `check(study, convex, findings)`."""
    machine: str
    """Its `Method`."""
    pictures: str
    """A function from a result and the method's state to its drawings."""
    claims: str
    """Its `Claims`, for verification."""
    takes_configurations: bool = False
    takes_integers: bool = False
    """It works with a back end that solves for the integers itself."""
    tolerances: tuple[float, ...] = (0.01, 0.02, 0.05, 0.1, 0.1, 0.2)
    """The defaults for 2, 3, … objectives. The last is also for all further numbers."""

    def load(self, part: Literal["checks", "machine", "pictures", "claims"]) -> Any:
        return resolve_name(f"paretoq.{getattr(self, part)}")


_POINT_TOLERANCES = (0.01, 0.05, 0.15, 0.25, 0.3, 0.4, 0.5)  # single points have to meet them

METHODS = {
    "sandwich": MethodParts(
        checks="study.method_checks.sandwich",
        machine="coordinator.methods.sandwich.method:Sandwich",
        pictures="explore.view.bounds:of_sandwich",
        claims="verification.methods.sandwich:SandwichClaims",
    ),
    "hyperbox": MethodParts(
        checks="study.method_checks.hyperbox",
        machine="coordinator.methods.hyperbox.method:Hyperbox",
        pictures="explore.view.bounds:of_hyperbox",
        claims="verification.methods.hyperbox:HyperboxClaims",
        takes_integers=True,
        tolerances=_POINT_TOLERANCES,
    ),
    "adaptive": MethodParts(
        checks="study.method_checks.adaptive",
        machine="coordinator.methods.adaptive.method:Adaptive",
        pictures="explore.view.bounds:of_adaptive",
        claims="verification.methods.adaptive:AdaptiveClaims",
    ),
    "categories": MethodParts(
        checks="study.method_checks.categories",
        machine="coordinator.methods.categories.method:Categories",
        pictures="explore.view.categories:drawings",
        claims="verification.methods.categories:CategoriesClaims",
        takes_integers=True,
    ),
    "configurations": MethodParts(
        checks="study.method_checks.configurations",
        machine="coordinator.methods.configurations.method:Configurations",
        pictures="explore.view.configurations:drawings",
        claims="verification.methods.configurations:ConfigurationsClaims",
        takes_configurations=True,
    ),
    "filling": MethodParts(
        checks="study.method_checks.filling",
        machine="coordinator.methods.filling.method:Filling",
        pictures="explore.view.front:of_filling",
        claims="verification.methods.filling:FillingClaims",
        takes_configurations=True,
        tolerances=_POINT_TOLERANCES,
    ),
    "single": MethodParts(
        checks="study.method_checks.single",
        machine="coordinator.methods.single.method:Single",
        pictures="explore.view.front:of_single",
        claims="verification.methods.single:SingleClaims",
        takes_integers=True,
    ),
}

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(METHODS)]
