"""Collects what checking finds, so that all of it is reported at once."""

from collections.abc import Sized
from dataclasses import dataclass, field

from paretoq.core.errors import Fault


@dataclass
class Replaced:
    """What was faulty and has given way to something harmless, so that checking can go on."""

    fields: list[str] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    """How the faults begin that follow from a replacement, wherever they are."""

    def explain(self, fault: Fault) -> bool:
        inside = tuple(f"{name}{sign}" for name in self.fields for sign in ".[")
        return f"{fault.field}.".startswith(inside) or fault.message.startswith((*self.messages,))


@dataclass
class Findings:
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    withdrawal: str = ""
    kink: str = ""
    replaced: Replaced = field(default_factory=Replaced)

    def refuse(self, place: str, message: str) -> None:
        self.faults.append(Fault(message, place))

    def warn(self, place: str, message: str) -> None:
        self.warnings.append(str(Fault(message, place)))

    def withdraw(self, place: str, message: str, cause: str) -> None:
        """Warn of what leaves the study without a guarantee. `cause` is a short sentence on it."""
        self.warn(place, message)
        self.withdrawal = self.withdrawal or cause

    def has_length(self, place: str, values: Sized, length: int, per: str = "objective") -> bool:
        """Refuses a list of another length."""
        if len(values) != length:
            self.refuse(place, f"needs one entry per {per}, so {length}, but has {len(values)}")
        return len(values) == length
