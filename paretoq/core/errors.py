"""The errors that reach users as a message, never as a traceback, and how they are collected."""

import errno
from collections.abc import Iterable, Sized
from dataclasses import dataclass, field
from difflib import get_close_matches


class ParetoqError(Exception):
    """The base of every error that paretoq raises on purpose."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is."""

    message: str
    field: str = ""  # such as problem.objectives[1].minimize
    file: str = ""
    line: int | None = None

    def __str__(self) -> str:
        place = self.file
        if self.line is not None:
            place = f"{self.file}:{self.line}" if self.file else f"line {self.line}"
        return ": ".join(part for part in (place, self.field, self.message) if part)


class InputError(ParetoqError):
    """A study, a case or an option cannot be used as given. `faults` lists every cause found."""

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = [Fault(fault) if isinstance(fault, str) else fault for fault in faults]
        super().__init__("\n".join(map(str, self.faults)))


class ModelError(ParetoqError):
    """A model cannot be found, may not be run, or does not behave as one."""


class WorkerUnfit(ParetoqError):
    """This machine lacks what a job needs, such as a library or a licence. Another may have it."""


class ServerError(ParetoqError):
    """A server cannot be reached, or does not do what it was asked."""

    status: int | None = None
    """The HTTP status, if it answered."""


def os_cause(error: BaseException | None) -> OSError | None:
    """The system's error behind this one, if there is one."""
    while error is not None and not isinstance(error, OSError):
        error = error.__context__
    return error


def is_out_of_space(error: BaseException) -> bool:
    return getattr(os_cause(error), "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause to append to a message: the known name nearest to a misspelt one, if any is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean '{by_folded[matches[0]]}'?" if matches else ""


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
    """What checking finds, so that all of it is reported at once."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    withdrawal: str = ""
    kink: str = ""
    is_rough: bool = False
    """See `Traits.rough`."""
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
