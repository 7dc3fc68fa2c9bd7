"""Numbers with the labels of their rows and columns."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from paretoq.core.errors import InputError, suggestion
from paretoq.core.section import Section

Warn = Callable[[str], None]
Axis = list[str] | None
_Picked = str | Annotated[list[str], Field(min_length=1)] | None

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|somme|suma|soma|gesamt(summe|ergebnis)?"
    r"|insgesamt|overall|σ|∑|合計|合计|итого)(\W.*)?|",
    re.IGNORECASE,
)
_MEAN = re.compile(r"(average|avg|mean|mittelwert|durchschnitt|moyenne)\W*", re.IGNORECASE)


class TableFile(Section):
    """A parameter that is read from a file."""

    file: str
    column: _Picked = None
    """The name of the only column to read, or a list of names."""
    row: _Picked = None
    """The label of the only row to read, or a list of labels."""
    labels: bool | str | None = None
    """The name of the column that labels the rows; false pairs the table by position."""
    header: bool | None = None
    """Whether the first row names the columns, where that cannot be told from the file."""
    encoding: str | None = None
    """Such as cp1250, for a file that is neither Unicode nor Windows-1252."""


class Table(NamedTuple):
    values: np.ndarray
    labels: Sequence[Axis] = ()
    """One entry per axis, or none at all."""

    def squeezed(self) -> "Table":
        """One row or one column gives a vector, and one cell a number."""
        kept = [axis for axis, n in zip(self.labels, self.values.shape, strict=False) if n > 1]
        return Table(self.values.squeeze(), kept)


def places_of(wanted: str | list[str], labels: Axis, noun: str) -> list[int]:
    """Letter case counts only where it tells two labels apart."""
    places = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if not labels:
            raise InputError(f"its {noun}s have no names, so there is no {noun} '{name}'")
        found = [i for i, label in enumerate(labels) if label == name]
        found = found or [i for i, own in enumerate(labels) if own.casefold() == name.casefold()]
        if not found:
            hint = suggestion(name, labels) or f"; it has {listing(labels)}"
            raise InputError(f"there is no {noun} '{name}'{hint}")
        if found[1:]:
            raise InputError(f"{len(found)} {noun}s are called '{name}'")
        places += found
    return places


def listing(labels: Sequence[str], most: int = 6) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(f"'{label}'" for label in labels[:most]) + more


def may_be_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label) or _MEAN.fullmatch(label))


def totals(values: np.ndarray, labels: Axis, noun: str, warn: Warn) -> list[int]:
    """The rows that sum up the others. Gaps are NaN.

    The name alone does not tell, since a company may be called Total.
    """
    named = [i for i, label in enumerate(labels or []) if may_be_total(label)]
    others, found = np.delete(values, named, axis=0), []
    if labels is None or len(others) < 2:
        return []
    for i in named:
        since = max((j + 1 for j in named if j < i), default=0)
        is_mean = bool(_MEAN.fullmatch(labels[i]))
        parts = (part for part in (others, values[since:i]) if len(part) > 1)
        # A column of means, or a row amid others, is as often one of the figures themselves.
        is_figure = is_mean and (noun == "column" or not set(range(i, len(labels))) <= set(named))
        share = 0.5 if noun == "row" else 0.9  # since a total row adds no prices or shares
        if not is_figure and any(
            _share_that_adds_up(values[i], p, is_mean) >= share for p in parts
        ):
            warn(f"the {noun} '{labels[i]}' is a total, and is left out unless '{noun}' names it")
            found.append(i)
        elif labels[i] and noun == "row" and i == len(labels) - 1:
            warn(f"the row '{labels[i]}' does not sum up the others, and is taken as data")
    return found


def _share_that_adds_up(given: np.ndarray, parts: np.ndarray, is_mean: bool) -> float:
    """Of the columns, as far as their digits go."""
    is_given = np.isfinite(given) & np.isfinite(parts).all(axis=0) & ((parts != 0).sum(axis=0) > 1)
    given, parts = given[is_given], parts[:, is_given]
    sums, sizes = parts.sum(axis=0), np.abs(parts).sum(axis=0)
    count = len(parts) if is_mean else 1
    rounding = np.minimum(_last_digit(given) * (1 if is_mean else len(parts)) / 2, 0.02 * sizes)
    fits = np.abs(sums / count - given) <= rounding + 1e-9 * sizes
    return float(fits.mean()) if len(fits) else 0.0


def _last_digit(values: np.ndarray) -> np.ndarray:
    digits = np.ones(len(values))
    for _ in range(12):
        digits[np.abs(np.round(values / digits) - values / digits) > 1e-6] /= 10
    return digits
