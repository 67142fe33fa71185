"""One sheet of a workbook as a table."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import Any

import polars as pl

from quantfactor.errors import InputError

from ...schemas.dataset import FileSettings
from .header import LINES_SEARCHED, Header, find_header
from .numbers import without_point
from .spellings import could_be_date, is_written_date
from .table import Chunk, Origin, fold, listing, quoted
from .workbook import NUMBER, SheetRow, filled_rows, open_sheets

CELLS_PER_BLOCK = 500_000
_ABOUT = re.compile(r"read[-_ ]?me", re.IGNORECASE)


class SheetTable:
    """The cells are read once and kept, since parsing a workbook is slow and a sheet is of bounded size."""

    def __init__(self, path: Path, settings: FileSettings, origin: Origin, names_date: Callable[[str], bool]) -> None:
        self.origin = origin = replace(origin, position="row")
        self.delimiter: str | None = None
        self.remarks: list[str] = []
        with open_sheets(path, origin) as sheets:
            if settings.sheet is None:
                sheet = _only_table(sheets, origin, names_date, self.remarks)
            else:
                sheet = _named(sheets, settings.sheet, origin)
            header = _header(sheet, _top(sheet, origin), origin, names_date)
            body = (row for row in filled_rows(sheet, origin) if row[0] > header.last_line)
            self._rows, self._columns = _gather(body, len(header.names))
        self.names = header.names + [""] * (len(self._columns) - len(header.names))
        self.header_line: int | None = header.line
        self.titles = header.titles
        self.set_aside = header.set_aside
        self.levels = header.levels
        self._n_empty = self._rows[-1] - header.last_line - len(self._rows) if len(self._rows) else 0

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        columns = {column: self._columns[column].str.strip_prefix(NUMBER) for column in text}
        columns |= {column: _numbers(self._columns[column]) for column in numbers if column not in columns}
        yield Chunk(self._rows, columns, self._cells, n_empty=self._n_empty, is_last=True)

    def _cells(self, row: int) -> list[str]:
        position = self._rows.search_sorted(row)
        return [_shown(cells[position]) for cells in self._columns]


def _shown(cell: str | None) -> str:
    return (cell or "").removeprefix(NUMBER)


def _numbers(cells: pl.Series) -> pl.Series:
    is_number, bare = cells.str.starts_with(NUMBER), cells.str.strip_prefix(NUMBER)
    if (is_number & ~cells.str.ends_with("%")).all():
        return bare.cast(pl.Float64)
    return without_point(bare).zip_with(is_number.fill_null(False), bare)


def _gather(rows: Iterable[SheetRow], least_width: int) -> tuple[pl.Series, list[pl.Series]]:
    """The row numbers, and the cells by column. Converting a block at a time limits the memory in Python strings."""
    numbers: list[int] = []
    columns = [pl.Series(dtype=pl.String) for _ in range(least_width)]
    block: list[list[str | None]] = []

    def flush() -> None:
        n_earlier = len(numbers) - len(block)
        by_column = list(zip_longest(*block))
        for column in range(max(len(columns), len(by_column))):
            if column == len(columns):
                columns.append(pl.repeat(None, n_earlier, dtype=pl.String, eager=True))
            cells = by_column[column] if column < len(by_column) else [None] * len(block)
            columns[column].append(pl.Series(cells, dtype=pl.String))
        block.clear()

    for number, cells in rows:
        numbers.append(number)
        block.append(cells)
        if len(block) * max(len(cells), len(columns)) >= CELLS_PER_BLOCK:
            flush()
    flush()
    return pl.Series(numbers, dtype=pl.Int64), columns


def _top(sheet: Any, origin: Origin) -> dict[int, list[str]]:
    """The filled rows among which the header is looked for, by number."""
    rows = takewhile(lambda row: row[0] <= LINES_SEARCHED, filled_rows(sheet, origin))
    return {number: [" ".join(_shown(cell).split()) for cell in cells] for number, cells in rows}


def _header(sheet: Any, top: dict[int, list[str]], origin: Origin, names_date: Callable[[str], bool]) -> Header:
    """Find the header by writing the rows as CSV lines, so that the rules for text files apply."""
    if all(len(cells) < 2 for cells in top.values()):
        problem = f"the sheet {quoted(sheet.title)} has no table in its first {LINES_SEARCHED} rows"
        cure = f"Give each column its own cells, or set sheet in {origin.section} to another"
        raise origin.error(problem, cure)
    width = max(map(len, top.values()))
    rows = ([*top.get(number, []), *[""] * width][:width] for number in range(1, max(top) + 1))
    lines = [",".join('"' + cell.replace('"', '""') + '"' for cell in cells) for cells in rows]
    return find_header(lines, ",", names_date, origin)


def _named(sheets: list[Any], wanted: str | int, origin: Origin) -> Any:
    """The sheet with this name or number. Numbers count from 1, and one such as 2020 may be a name."""
    by_name = [sheet for sheet in sheets if fold(sheet.title) == fold(str(wanted))]
    by_name.sort(key=lambda sheet: sheet.title != wanted)
    by_number = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
    if found := (by_number + by_name if isinstance(wanted, int) else by_name + by_number):
        return found[0]
    raise origin.error(f"there is no sheet {quoted(wanted)}", _choose_among(sheets, origin))


def _only_table(sheets: list[Any], origin: Origin, names_date: Callable[[str], bool], remarks: list[str]) -> Any:
    filled = [sheet for sheet in sheets if next(filled_rows(sheet, origin), None)]
    if not filled:
        raise origin.error("the workbook is empty", "Export or download it again")
    if len(filled) == 1:
        return filled[0]
    shown = [sheet for sheet in filled if sheet.sheet_state == "visible" and not _ABOUT.fullmatch(sheet.title)]
    tables = shown if len(shown) == 1 else [sheet for sheet in shown if _holds_table(sheet, origin, names_date)]
    if len(tables) != 1:
        problem = f"{len(tables)} sheets hold a table" if tables else "no sheet clearly holds a table with dates"
        raise origin.error(problem, _choose_among(tables or filled, origin))
    remarks.append(f"the sheet {quoted(tables[0].title)} is read; set sheet for another")
    return tables[0]


def _holds_table(sheet: Any, origin: Origin, names_date: Callable[[str], bool]) -> bool:
    """Whether dates run down a column. A cover sheet may have a date or two, but among other facts."""
    top = _top(sheet, origin)
    try:
        header = _header(sheet, top, origin, names_date)
    except InputError:
        return False
    body = [cells for number, cells in top.items() if number > header.last_line and len(cells) > 1]
    for column, (name, *cells) in enumerate(zip_longest(header.names, *body, fillvalue="")):
        is_named = names_date(name)
        n_dates = sum(map(could_be_date if is_named or column == 0 else is_written_date, cells[:20]))
        if n_dates >= (1 if is_named else 2) and n_dates >= len(cells[:20]) / 2:
            return True
    return False


def _choose_among(sheets: list[Any], origin: Origin) -> str:
    return f"Set sheet in {origin.section} to one of {listing([sheet.title for sheet in sheets])}"
