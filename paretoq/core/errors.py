"""The errors that reach users as a message, never as a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass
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


class ServerError(ParetoqError):
    """A server cannot be reached, or does not do what it was asked."""

    status: int | None = None
    """The HTTP status, if it answered."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause to append to a message: the known name nearest to a misspelt one, if any is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean '{by_folded[matches[0]]}'?" if matches else ""
