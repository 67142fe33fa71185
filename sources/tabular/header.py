"""Find the delimiter and the header in the first lines of a text file."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from .header_rows import FRED_CORNER, MOST_LEVELS, HeadRow, names_in_first_row, rows_under
from .spellings import could_be_date, is_written_date
from .table import Origin, quoted
from .vocabulary import describes, is_date_name

DELIMITERS = ",;\t|"
LINES_SEARCHED = 200
_CELLS_SEARCHED = 50
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t|]*', re.IGNORECASE)
_COMPACT_DATE = re.compile(r"\d{6}|\d{8}")


@dataclass(frozen=True)
class Header:
    """The header row and its place."""

    delimiter: str
    names: list[str]
    line: int
    last_line: int
    """Where the last row of headers ends."""
    widths: frozenset[int]
    """The numbers of cells that a row may have: one per name, or as many as the file pads its rows to."""
    titles: list[str]
    n_empty: int
    """The empty rows above `last_line`."""
    levels: tuple[HeadRow, ...] = ()
    """The rows that may describe the columns: the names, the header rows under them, and titles of several cells."""
    n_further: int = 0
    """How many rows of headers are under the names."""

    @property
    def set_aside(self) -> Counter[str]:
        counts = {"title above the table": len(self.titles), "further header row": self.n_further}
        return Counter(counts | {"empty row": self.n_empty})


def find_header(lines: list[str], delimiter: str | None, names_date: Callable[[str], bool], origin: Origin) -> Header:
    """Try each delimiter, and keep the one under which the rows agree best with a header."""
    if not any(line.strip(DELIMITERS + ' "') for line in lines):
        raise origin.error("the file is empty", "Export or download it again")
    start = "".join(lines[:5]).lstrip()
    if re.match(r"<(!doctype|html|head|body|\?xml|!--|table|div|script|meta)", start, re.IGNORECASE):
        raise origin.error("this is a web page, not a table", "The download may have needed a login: fetch it again")
    if re.match(r'(\[\s*)?\{\s*"', start):
        raise origin.error("this is JSON, not a table", "Save the data as CSV or Parquet")
    if declared := _DECLARATION.fullmatch(lines[0].strip(" ")):
        lines = ["sep", *lines[1:]]
        delimiter = delimiter or declared[1]
    if delimiter is not None:
        delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter.isalnum() or delimiter in '"\r\n\0':
            cure = f'Set delimiter in {origin.section} to one character, such as ";" or "\\t"'
            raise origin.error(f"the delimiter cannot be {quoted(delimiter)}", cure)

    readings = [_reading(lines, candidate, names_date) for candidate in delimiter or DELIMITERS]
    found = [reading for reading in readings if reading]
    if not found:
        cure = f"A table has a date column and at least one more. If it has, set delimiter in {origin.section}"
        raise origin.error(f"no row of column names was found in the first {LINES_SEARCHED} lines", cure)
    _, header, filled = max(found, key=lambda reading: reading[0])
    if names := names_in_first_row(filled):
        row = replace(filled[0], cells=names)
        widths = frozenset({len(names), row.width})
        return Header(header.delimiter, names, row.line, row.line - 1, widths, [], row.line - 1, (row,))
    return _with_levels(header, filled, names_date)


def _reading(
    lines: list[str], delimiter: str, names_date: Callable[[str], bool]
) -> tuple[tuple[bool, int, int], Header, list[HeadRow]] | None:
    """The result of trying one delimiter: a score, the header, and the rows that are not empty."""
    filled = _filled_rows(lines, delimiter)
    rows = [row for row in filled if len(row.cells) > 1]
    if not rows:
        return None
    header = _choose(rows, names_date)
    body = Counter(row.width for row in rows if row.line > header.line)
    usual = [width for width, _ in body.most_common(1) if width > len(header.cells)]
    widths = frozenset({len(header.cells), header.width, *usual})
    score = (any(map(names_date, header.cells)), body[header.width], len(header.cells))
    titles = filled[: filled.index(header)]
    n_empty = header.line - 1 - sum(row.last_line - row.line + 1 for row in titles)
    texts = [f"{delimiter} ".join(row.cells) for row in titles]
    return score, Header(delimiter, header.cells, header.line, header.last_line, widths, texts, n_empty), filled


def _with_levels(header: Header, filled: list[HeadRow], names_date: Callable[[str], bool]) -> Header:
    """Extend the header with the header rows under the names, and with the columns that have data and no name."""
    at = len(header.titles)
    under = rows_under(filled[at], filled[at + 1 :], names_date)
    end = at + 1 + len(under)
    levels = [row for row in filled[:at] if len(row.cells) > 1][-MOST_LEVELS:] + filled[at:end]
    first = filled[end] if end < len(filled) else filled[at]
    # Where each security has its own dates, its name may stand over those, with a blank over its prices.
    dated = [could_be_date(cell) for cell in filter(None, first.cells[:_CELLS_SEARCHED])]
    has_pairs = dated[0] and sum(dated) > 1 and any("" in row.cells[1:] for row in filled[at:end])
    is_partial = describes(header.names[0]) or sum(map(bool, header.names)) < 2
    if not under and not has_pairs and not is_partial:
        return replace(header, levels=tuple(levels))

    aligned = [row for row in levels if row.width == first.width]
    reach = max(len(row.cells) for row in [*aligned, *filled[at : end + 1 if has_pairs else end]])
    widths = {width for width in (*header.widths, *(row.width for row in filled[at:end])) if width >= reach}
    # yfinance names the date in a last row of its own, which makes the rows above it titles.
    n_titles = end - 1 if under and is_date_name(under[-1].cells[0]) else at
    return replace(
        header,
        names=header.names + [""] * (reach - len(header.names)),
        last_line=filled[end - 1].last_line,
        widths=frozenset({reach, *widths}),
        titles=[f"{header.delimiter} ".join(row.cells) for row in filled[:n_titles]],
        n_empty=filled[end - 1].last_line - sum(row.last_line - row.line + 1 for row in filled[:end]),
        levels=tuple(levels),
        n_further=end - 1 - n_titles,
    )


def _filled_rows(lines: list[str], delimiter: str) -> list[HeadRow]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, line = [], 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(HeadRow(line, reader.line_num, len(row), cells))
            line = reader.line_num + 1
    except csv.Error:
        pass  # An overlong cell: either this is the wrong delimiter, or reading the rows will report it.
    return rows


def _choose(rows: list[HeadRow], names_date: Callable[[str], bool]) -> HeadRow:
    """The fullest row above the data that names a date column; failing that, the last full row of words above it."""
    reach = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    above: list[HeadRow] = []
    n_data = 0
    for row in rows:
        if not row.has_date:
            above.append(row)
        if len(row.cells) >= reach and (row.has_date or row.has_number):
            n_data += 1
        # Read past the first such row: "Exported,2020-01-31" and a header of PERMNOs also look like data.
        if n_data > 3:
            break
    if named := [row for row in above if any(map(names_date, row.cells)) or row.cells[0].lower() == FRED_CORNER]:
        return max(named, key=lambda row: len(row.cells))
    for row in rows[:3]:  # Dates across the top are not supported. Choosing this row lets the error say so.
        if len(row.cells) >= max(reach, 3) and all(map(is_written_date, row.cells[1:_CELLS_SEARCHED])):
            return row
    following = dict(zip((row.line for row in rows), rows[1:], strict=False))
    for row in above:  # Prefer a row with an empty first cell, above dates such as 202001, to prose with commas.
        after = following.get(row.line)
        if not row.cells[0] and after and len(row.cells) >= reach and _COMPACT_DATE.fullmatch(after.cells[0]):
            return row
    for row in above:
        after = following.get(row.line)
        # Tickers over pairs of columns leave the last cells empty.
        is_spaced = "" in row.cells[1:] and after is not None and could_be_date(after.cells[0])
        if (len(row.cells) >= reach or is_spaced) and after and (after.has_date or after.has_number):
            return row
    return rows[0]
