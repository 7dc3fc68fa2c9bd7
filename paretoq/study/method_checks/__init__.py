"""Each method's checks of a study, in a module with the method's name.

A module gives `OPTIONS`, those it takes besides the ones that all methods share, and `check`.
"""

from typing import Protocol

from paretoq.core.findings import Findings
from paretoq.study.method_checks import adaptive, categories, configurations, hyperbox, sandwich
from paretoq.study.options import MethodName
from paretoq.study.schema import Study


class MethodChecks(Protocol):
    OPTIONS: tuple[str, ...]

    def check(self, study: Study, convex: bool, findings: Findings) -> None: ...


SHARED_OPTIONS = ("name", "scale", "restarts", "max_objectives", "unmerged")

CHECKS: dict[MethodName, MethodChecks] = {
    "sandwich": sandwich,
    "hyperbox": hyperbox,
    "adaptive": adaptive,
    "categories": categories,
    "configurations": configurations,
}
