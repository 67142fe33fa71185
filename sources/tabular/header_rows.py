"""Find the rows of codes, labels and units that stand between a row of names and the data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .numbers import is_missing, is_number
from .spellings import could_be_date, is_written_date
from .vocabulary import is_date_name, is_row_label, key

MOST_LEVELS = 30
_CELLS_SEARCHED = 50
# FRED-MD has rows of codes, and at times of words, under its names. Its own format reads them.
FRED_CORNER = "sasdate"
FRED_CODE_ROWS = frozenset({"transform", "transformation", "tcode", "tcodes"})
# Bloomberg's formulas are in the first row of data, and show this wherever its add-in is not installed.
LOST_FORMULA = "#NAME?"


@dataclass(frozen=True)
class HeadRow:
    """One of a table's first rows: the lines that it spans, and its `width` in cells, counting empty ones."""

    line: int
    last_line: int
    width: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""

    @property
    def has_date(self) -> bool:
        return any(map(is_written_date, self.cells[:_CELLS_SEARCHED]))

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells[:_CELLS_SEARCHED]))


def names_in_first_row(rows: Sequence[HeadRow]) -> list[str] | None:
    """Names for a sheet of Bloomberg's formulas that has no header: each ticker stands left of its first date."""
    if len(rows) < 2 or not rows[0].has_date:
        return None
    first, second = rows[0].cells, rows[1].cells + [""] * len(rows[0].cells)
    dated = [column for column, cell in enumerate(first) if is_written_date(cell)]
    if len(dated) < 2 or not all(column and first[column - 1] and not second[column - 1] for column in dated):
        return None
    if not is_written_date(second[dated[0]]):
        return None
    return [first[column - 1] if column in dated else "" for column in range(len(first))]


def rows_under(header: HeadRow, below: Sequence[HeadRow], names_date: Callable[[str], bool]) -> list[HeadRow]:
    """The header rows under `header`. A row that may be data with a bad date is left for reading to report."""
    top = below[:MOST_LEVELS]
    if header.cells[0].lower() == FRED_CORNER or any(key(row.cells[0]) in FRED_CODE_ROWS for row in top):
        return []
    is_dated_further_right = any(map(names_date, header.cells[1:])) and not names_date(header.cells[0])
    start = next((at for at, row in enumerate(top) if could_be_date(row.cells[0]) and len(row.cells) > 1), None)
    if start is None or (is_dated_further_right and any(map(is_written_date, top[start].cells[1:2]))):
        return _words_over_numbers(header, top)
    above: list[HeadRow] = []
    for row in top[:start]:
        if re.match(r"\d", row.cells[0]) or could_be_date(row.cells[0]) or row.cells == header.cells:
            break
        above.append(row)
    while above and not _is_surely_header(above[-1], names_date, has_labels=not is_dated_further_right):
        above.pop()
    return above


def _is_surely_header(row: HeadRow, names_date: Callable[[str], bool], has_labels: bool) -> bool:
    label = row.cells[0]
    if label == LOST_FORMULA:
        return True
    if has_labels and (is_row_label(label) or label.endswith(":") or is_date_name(label) or names_date(label)):
        return True
    if has_labels and label and len(row.cells) > 1 and all(map(is_written_date, filter(None, row.cells[1:]))):
        return True
    words = [cell for cell in row.cells[1:] or row.cells if not is_missing(cell)]
    return bool(words) and not row.has_number and not row.has_date


def _words_over_numbers(header: HeadRow, top: Sequence[HeadRow]) -> list[HeadRow]:
    """The further header rows of a table whose dates are not first: those with a word where the data have a number."""
    start = next((at for at, row in enumerate(top) if row.has_date or row.has_number), 0)
    found: list[HeadRow] = []
    for row in top[:start]:
        pairs = zip(row.cells, top[start].cells, strict=False)
        if row.cells == header.cells or not any(is_number(cell) and not is_missing(word) for word, cell in pairs):
            break
        found.append(row)
    return found
