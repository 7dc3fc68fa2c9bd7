"""How two lists of labels that are paired differ, and what to say of it."""

import re
import unicodedata
from collections import Counter
from difflib import get_close_matches

from paretoq.problems.algebraic.tables.table import listing

_MOST_COMPARED = 20


def folded(label: str) -> str:
    """Without letter case, accents and spaces."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    return "".join(c for c in letters if not (unicodedata.combining(c) or c.isspace() or c == "_"))


def keys_of(labels: list[str]) -> list[str] | None:
    """What the labels are matched by; None if one of them is there twice."""
    keys = [folded(label) for label in labels]
    if len(set(keys)) < len(keys):
        keys = [unicodedata.normalize("NFC", label) for label in labels]
    return keys if len(set(keys)) == len(keys) else None


def mismatch(first: list[str], second: list[str], names: tuple[str, str]) -> tuple[bool, str]:
    """Of lists that do not hold the same labels: whether pairing them is wrong, and the cause.

    The cause is empty if they have nothing to do with each other.
    """
    a, b = [folded(label) for label in first], [folded(label) for label in second]
    common = set(a) & set(b)
    only = [
        [label for label in labels if folded(label) not in common] for labels in (first, second)
    ]
    near = [
        (label, match)
        for label in only[0][:_MOST_COMPARED]
        for match in get_close_matches(label, only[1][: _MOST_COMPARED**2], n=1, cutoff=0.75)
    ]
    is_count = all(re.fullmatch(r"[-/:.\d ]+", label) for label in first + second)
    if a == b or not (common or (near and not is_count)) or (is_count and _are_counts(a, b)):
        return False, ""
    parts = [
        f"{name} has '{label}' {times} times"
        for name, labels in zip(names, (first, second), strict=True)
        for label, times in Counter(labels).most_common(1)
        if times > 1
    ]
    parts += [
        f"only {name} has {listing(own)}" for name, own in zip(names, only, strict=True) if own
    ]
    if near and not is_count:
        parts.append(f"is '{near[0][1]}' meant to be '{near[0][0]}'?")
    cause = f"the labels of {names[0]} and {names[1]} differ: {'; '.join(parts)}"
    if len(a) != len(b):
        return True, cause
    is_crossed = any(x != y and (x in common or y in common) for x, y in zip(a, b, strict=True))
    is_lagged = is_count and [x for x in a if x in common] == [y for y in b if y in common]
    return is_crossed and not is_lagged and 2 * (len(common) + len(near)) >= len(a), cause


def _are_counts(first: list[str], second: list[str]) -> bool:
    """pandas counts rows from 0, and R from 1."""
    counts = [[str(start + i) for i in range(len(first))] for start in (0, 1)]
    return first in counts and second in counts
