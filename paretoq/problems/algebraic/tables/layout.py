"""What the lines of a CSV file are: titles, the header, rows with their labels, and notes."""

import re
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import mode

from paretoq.core.errors import Fault, InputError
from paretoq.problems.algebraic.tables import lines as text_lines
from paretoq.problems.algebraic.tables.numerals import Rows, is_number
from paretoq.problems.algebraic.tables.table import Warn, may_be_total

_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity)|n/?a|#[a-z/0]+[!?]|#n/a|null|none|[-–—.?]*", re.IGNORECASE
)
_LIKE_A_NUMBER = re.compile(r"[-+]?\.?[0-9].*")
_AMOUNT = re.compile(
    r"([A-Z]{3} |about |ca\.? ?|\W+)[-+]?[0-9][0-9.,]*\W*|[-+]?[0-9][0-9.,]*( \S{1,4}|\W+)"
    r"|[-+]?[0-9]+[.,][0-9]+\S{1,4}"
)
_DATE = re.compile(
    r"\d{4}-\d\d|\d{1,4}([-/.])\d{1,2}\1(\d\d|\d{4})([ T]\d.*)?|\d\d?:\d\d(:\d\d)?|\d\d?/\d{4}"
)
_LONE_NUMBER = re.compile(r"(?<![\w-])\d+\b")
_YEAR = re.compile(r"(19|20|21)\d\d")
_UNIT = re.compile(r"[(\[].*[)\]]|.*[/%$€£].*|-?|in .*|[kMG]?(g|t|m|s|h|Wh?|J|l)|EUR|USD|units?")
_AS_COMMENT = "if it is a title or a header, begin it with '# '"
_MOST_TITLES = 20


@dataclass
class Layout:
    """The header is empty, or as long as the rows."""

    header: list[str]
    rows: Rows
    delimiter: str
    has_margin: bool = False
    """Whether the header's line had more cells than there are columns."""

    @property
    def width(self) -> int:
        return len(next(iter(self.rows.values())))

    def column(self, index: int) -> list[str]:
        return [cells[index] for cells in self.rows.values()]

    def text_columns(self) -> list[int]:
        """Those that hold no figures. The first of them labels the rows."""
        if self.width == 1:
            return []
        first_row = next(iter(self.rows.values()))
        # A single row may have a slip anywhere, but its label only in front.
        later = range(1, self.width) if len(self.rows) > 1 else ()
        found = [i for i in later if not is_number(first_row[i]) and _is_text(self.column(i))]
        is_unnamed = self.header[:1] in ([""], ["Unnamed: 0"])  # as pandas and R head the labels
        if (
            is_unnamed
            and found[:1] == [1]
            and len(found) < self.width - 1
            and all(map(str.isdigit, self.column(0)))
        ):
            return [*found, 0]
        # In these two cases, a figure under an empty heading is more likely data than an id.
        if (len(self.rows) == 1 or self.has_margin) and not _may_be_ids(self.column(0)):
            is_unnamed = False
        is_labels = is_unnamed or _are_labels(self.column(0)) or self._is_square()
        return [0] * (is_labels and len(found) < self.width - 1) + found

    def _is_square(self) -> bool:
        return self.width > 2 and sorted(self.header[1:]) == sorted(self.column(0))


def is_word(cell: str) -> bool:
    """Whether a cell names something, rather than being a number, well or badly written."""
    if is_number(cell) or _MISSING.fullmatch(cell):
        return False
    return bool(_DATE.fullmatch(cell)) or (
        any(map(str.isalpha, cell)) and not _AMOUNT.fullmatch(cell)
    )


def _are_labels(cells: list[str]) -> bool:
    """Whole numbers may be among them, as tickers and postcodes are."""
    words = sum(map(is_word, cells))
    has_figures = any(is_number(cell) and not cell.isdigit() for cell in cells)
    is_slip = words < len(cells) and all(map(_LIKE_A_NUMBER.fullmatch, cells))
    codes = all(len(cell) > 3 for cell in cells if cell.isdigit()) and len(set(cells)) == len(cells)
    return words > 0 and not (has_figures or is_slip) and (2 * words >= len(cells) or codes)


def _may_be_ids(cells: list[str]) -> bool:
    """Words, or the count that pandas and R give to rows."""
    counts = [[str(start + i) for i in range(len(cells))] for start in (0, 1)]
    return cells in counts or not all(map(is_number, cells))


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and all(is_word(cell) and not _is_slip(cell) for cell in filled)


def _is_slip(cell: str) -> bool:
    return bool(_LIKE_A_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def read_layout(text: str, has_header: bool | None, warn: Warn) -> Layout:
    """Raises InputError."""
    written = text_lines.split(text)
    lines = text_lines.filled(written)
    first = min(lines, default=0)
    stated = re.fullmatch(r'"?sep=(.)"?', lines.get(first, ""))
    if stated:
        del lines[first]
    headings = _headings(lines, warn)
    last = max(headings, default=0)
    lines = {n: line for n, line in lines.items() if n > last}
    if not lines:
        if last and _LONE_NUMBER.search(headings[last]):
            cause = f"{headings[last][:40]!r} is not a number; leave out units and words"
            raise InputError(Fault(cause, line=last))
        raise InputError("the file holds no numbers")

    figures = [line for line in lines.values() if not _is_heading(line)] or list(lines.values())
    delimiter = stated[1] if stated else text_lines.delimiter_of(figures, headings.get(last))
    rows = {n: text_lines.cells_of(line, delimiter, n) for n, line in lines.items()}
    above = {n: text_lines.cells_of(line, delimiter, n) for n, line in headings.items()}
    whole = len(above.get(last, ()))
    rows, above = _without_margins(_without_notes(rows, warn), above)
    width, is_indented = _usual_width(rows, above), whole > len(above.get(last, ()))
    header = _header(above, rows, width, warn)
    if not header and len(rows) > 1 and _heads(rows, has_header, warn):
        header = _padded(rows.pop(min(rows)), width)
    elif (
        last
        and last + 1 in rows
        and not (header and width + is_indented > 1 and _has_letters(header))
    ):
        _check_heading(headings[last], width, last)
    elif not last and has_header is None:
        _check_first_row(rows)
    _check_widths(rows, header)
    if width == 1 and (gap := _first_gap(rows, written)):
        warn(f"line {gap} is empty and is skipped; if a value is missing there, fill it in")
    return Layout(header, rows, delimiter, whole > width)


def _headings(lines: dict[int, str], warn: Warn) -> dict[int, str]:
    """The titles and headers. A title with a number in it counts if a heading follows."""
    headings: dict[int, str] = {}
    titles: dict[int, str] = {}
    for n, line in lines.items():
        if _is_heading(line):
            for number, title in titles.items():
                warn(f"line {number}, {title[:40]!r}, is taken as a title")
            headings, titles = headings | titles | {n: line}, {}
        elif _may_be_title(line) and len(titles) < _MOST_TITLES:
            titles[n] = line
        elif line != '""':  # an empty cell, which is a missing value unless a heading follows
            break
    return headings


def _parts(line: str) -> list[str]:
    parts = re.findall(r'"[^"]*"|[^,;\t|]+', line)
    return [part for part in (part.strip("\"' ") for part in parts) if part]


def _is_heading(line: str) -> bool:
    """Whether a line is a title or names the columns, rather than being data."""
    parts = _parts(line)
    if len(parts) == 1 and len(words := parts[0].split()) > 1 and is_word(words[0]):
        return not all(is_number(word) and not word.isdigit() for word in words[1:]) or bool(
            _AMOUNT.fullmatch(line)
        )
    if any(map(_AMOUNT.fullmatch, parts[1:])):
        return False
    return bool(parts) and not any(
        is_number(part)
        or _LIKE_A_NUMBER.fullmatch(part)
        or (_MISSING.fullmatch(part) and len(part) > 1)
        for part in parts
    )


def _may_be_title(line: str) -> bool:
    parts = _parts(line)
    has_letters = any(is_word(part) and not _DATE.fullmatch(part) for part in parts)
    return has_letters and all(is_word(part) or _YEAR.fullmatch(part) for part in parts)


def _without_notes(rows: Rows, warn: Warn) -> Rows:
    """Below a table of several columns, a line of words alone that has fewer cells is a note."""
    width = len(next(iter(rows.values())))

    def is_note(n: int) -> bool:
        filled = [cell for cell in rows[n] if cell]
        if n == min(rows) or width == 1 or not filled or any(map(_is_figure, filled)):
            return False
        kinds, usual = (list(map(is_number, rows[i])) for i in (n, min(rows)))
        if (any(kinds) and kinds == usual) or (len(filled) == width and all(kinds[1:])):
            return n - 1 not in rows and ":" in filled[0]
        is_apart = n - 1 not in rows or ":" in filled[0] or filled[0].count(" ") > 2
        return (len(rows[n]) != width and len(filled) == 1 and not filled[0].isalnum()) or is_apart

    tail = list(takewhile(lambda n: not any(map(_is_figure, rows[n])), reversed(rows)))
    start = next((n for n in reversed(tail) if is_note(n)), None)
    if start is None:
        return rows
    warn(f"line {start} has no figures, and is taken as a note")
    return {n: cells for n, cells in rows.items() if n < start}


def _is_figure(cell: str) -> bool:
    return is_number(cell) and not _YEAR.fullmatch(cell)


def _without_margins(rows: Rows, above: Rows) -> tuple[Rows, Rows]:
    """Every line may begin and end in delimiters, unless the header names those columns."""

    def empty(cells: list[str]) -> int:
        return next((i for i, cell in enumerate(cells) if cell), len(cells) - 1)

    header, first = above.get(max(above, default=0), []), next(iter(rows.values()))
    left = min(map(empty, rows.values()))
    right = min(empty(cells[::-1]) for cells in rows.values())
    left *= not any(header[:left]) and (bool(header) or len(rows) > 1)
    right *= not any(header[len(first) - right : len(first)])
    rows = {n: cells[left : len(cells) - right] for n, cells in rows.items()}
    return rows, {n: cells[left:] for n, cells in above.items()}


def _usual_width(rows: Rows, above: Rows) -> int:
    """The first row may be a short header."""
    widths = [len(cells) for cells in rows.values()]
    is_short_header = not above and widths[1:] and not any(map(is_number, rows[min(rows)][:1]))
    return mode(widths[1:] if is_short_header else widths)


def _padded(cells: list[str], width: int) -> list[str]:
    """Empty unless the cells can head so many columns. R leaves out the one for the labels."""
    if len(cells) == width - 1 > 0 and all(cells):
        return ["", *cells]
    fits = len(cells) >= width and not any(cells[width:]) and all(cells[1:width])
    return cells[:width] if fits and any(cells) else []


def _header(above: Rows, rows: Rows, width: int, warn: Warn) -> list[str]:
    """The last heading that names all columns, unless it holds their units."""
    is_labelled = width > 1 and _are_labels([cells[0] for cells in rows.values()])
    fitting = {
        n: header
        for n, cells in above.items()
        if (header := _padded(cells, width))
        and (len(cells) >= width or (is_labelled and n == max(above)))
    }
    while max(fitting, default=0) - 1 in fitting and all(
        map(_UNIT.fullmatch, fitting[max(fitting)][is_labelled:])
    ):
        del fitting[max(fitting)]
    if len(fitting) > 1 and len(above[max(fitting)]) < width:
        del fitting[max(fitting)]
    header, last = fitting.get(max(fitting, default=0), []), above.get(max(above, default=0), [])
    if not header and len(last) == width and not last[0]:
        header = last
    if is_labelled and max(above, default=0) - 1 in fitting and is_word(last[0]):
        if len(last) >= width and not any(last[1:]) and header[0]:
            cause = f"the row '{last[0]}' has no figures; {_AS_COMMENT}"
            raise InputError(Fault(cause, line=max(above)))
        if any(last[1:]):
            warn(f"line {max(above)} has no figures, and is taken as part of the header")
    return [header[0] or last[0], *header[1:]] if header and not is_labelled else header


def _heads(rows: Rows, has_header: bool | None, warn: Warn) -> bool:
    """Whether the first row names the columns, though there are numbers among the names."""
    (number, first), *rest = rows.items()
    below, labels = rest[0][1], [cells[0] for _, cells in rest]
    if has_header is not None or not (names := _padded(first, len(below))[1:]):
        return bool(has_header)
    corner = _padded(first, len(below))[0]
    if is_number(corner):
        return False
    if sorted(names) == sorted(labels) and (len(names) > 1 or not corner):
        return True
    if not corner:
        counts = [str(i) for i in range(len(names))]
        return _are_labels(labels) or names == counts or not any(map(is_number, names))
    words = sum(
        is_word(name) and is_number(cell) for name, cell in zip(names, below[1:], strict=True)
    )
    if 2 * words >= len(names) + (len(names) == 2 and not all(n.isalnum() for n in names)):
        return True
    years = [int(name) for name in names if _YEAR.fullmatch(name)]
    steps = {b - a for a, b in pairwise(years)}
    is_years = len(years) == len(names) - may_be_total(names[-1]) and steps in (
        {1},
        {5},
        {10},
        {-1},
    )
    if is_years and not all(map(_YEAR.fullmatch, below[1:])):
        warn(f"line {number} is taken as a header of years; if it is data, give 'header: false'")
        return True
    return False


def _check_widths(rows: Rows, header: list[str]) -> None:
    first = next(iter(rows.values()))
    width, model = (len(header), "the header") if header else (len(first), "the first")
    for n, cells in rows.items():
        if len(cells) < width and cells[0] and may_be_total(cells[0]):
            cells += [""] * (width - len(cells))
        if len(cells) != width:
            cause = f"this row has {len(cells)} values, but {model} has {width}"
            if len(cells) > width and not all(map(is_number, cells)):
                cause += "; a label or a number with the separator in it needs quotes"
            raise InputError(Fault(cause, line=n))


def _first_gap(rows: Rows, written: list[str]) -> int | None:
    """A spreadsheet saves an empty cell of a single column as an empty line."""
    skipped = (n for above, below in pairwise(rows) for n in range(above + 1, below))
    return next((n for n in skipped if not written[n - 1].lstrip().startswith("#")), None)


def _check_heading(line: str, width: int, number: int) -> None:
    """What stands right above the numbers may be their first row, badly written."""
    if (width == 1 and _LONE_NUMBER.search(line)) or not _has_letters([line]):
        raise InputError(Fault(f"{line[:40]!r} is not a number; {_AS_COMMENT}", line=number))


def _has_letters(cells: list[str]) -> bool:
    return any(map(str.isalpha, "".join(cells)))


def _check_first_row(rows: Rows) -> None:
    """pandas heads columns that have no names with 0, 1, 2 and so on."""
    (number, first), *rest = rows.items()
    counts = len(first) > 1 and first == [str(i) for i in range(len(first))]
    if counts and rest and all("." in cell for _, cells in rest for cell in cells):
        cause = (
            "this row may number the columns; give 'header: true' if so, and else 'header: false'"
        )
        raise InputError(Fault(cause, line=number))
