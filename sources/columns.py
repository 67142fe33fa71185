"""Find the column for a role, such as the date, by the name in the settings or by the usual names."""

import re
from collections.abc import Collection
from functools import cached_property, partial

import polars as pl

from quantfactor.errors import InputError, suggest

from ..schemas.dataset import FileSettings
from . import names
from .meaning.profile import Profile
from .tabular.numbers import is_missing, is_number
from .tabular.spellings import could_be_date, is_written_date
from .tabular.split_dates import is_year_or_month
from .tabular.table import AmbiguityError, Table, fold, quoted

SAMPLE_ROWS = 2000
_MOST_CANDIDATES = 8
_COMPACT_DAY = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_PARTS_OF_YEAR = (frozenset({"month", "mm", "quarter", "qtr", "week"}),)


class Columns:
    """A table's columns, with a sample of their cells for the choices that names alone cannot decide.

    `keys` holds each column's name without case, spaces or punctuation. Columns are referred to by position.
    """

    def __init__(self, table: Table, settings: FileSettings) -> None:
        self.table, self.settings = table, settings
        self.keys = [names.key(name) for name in table.names]
        self._positions = {fold(name): column for column, name in reversed(list(enumerate(table.names)))}

    def error(self, problem: str, cure: str) -> InputError:
        return self.table.origin.error(problem, cure, line=self.table.header_line)

    def named(self, name: str, setting: str) -> int:
        """The column that a setting names."""
        if fold(name) not in self._positions:
            advice = suggest(name, filter(None, self.table.names))
            cure = f"{advice} Correct {setting} in {self.table.origin.section}"
            raise self.error(f"there is no column {quoted(name)}", cure)
        return self._positions[fold(name)]

    def candidates(self, ranks: names.Ranks, among: Collection[int] | None = None) -> list[int]:
        """The columns whose names are in the first of `ranks` that any column matches."""
        for rank in ranks:
            if found := [at for at, key in enumerate(self.keys) if key in rank and (among is None or at in among)]:
                return found
        return []

    @cached_property
    def terms(self) -> list[str]:
        return names.terms(self.table.names)

    def matching(self, ranks: names.Ranks, among: Collection[int]) -> list[int]:
        """Like `candidates`; if that finds none, also accept a usual name with a unit or a prefix."""
        found = ([column for column in sorted(among) if self.terms[column] in rank] for rank in ranks)
        return self.candidates(ranks, among) or next(filter(None, found), [])

    @cached_property
    def profile(self) -> Profile:
        """What the columns hold, from many more rows than `sample` has."""
        return Profile(self.table, self.date, self.settings)

    def undecided(self, problem: str, cure: str, provisional: dict[str, str]) -> AmbiguityError:
        """The error for a file that can be read in two ways."""
        return AmbiguityError(self.table.origin.message(problem, cure, line=self.table.header_line), provisional)

    def only(self, found: list[int], setting: str) -> int:
        """The single column in `found`. With none or several, raise an error that asks for `setting`."""
        section = self.table.origin.section
        if not found:
            cure = f"{suggest('', filter(None, self.table.names))} Name it with {setting} in {section}"
            if setting == "value" and self.settings.value_kind != "prices" and names.PRICES & set(self.terms):
                cure += ', or set values = "prices"'
            elif setting == "value":
                cure += '. A file of characteristics alone has format = "signals"'
            raise self.error(f"no column has a usual name for the {setting}", cure)
        if len(found) > 1:
            shown = [quoted(self.table.names[column]) for column in found[:_MOST_CANDIDATES]]
            which = f"both {shown[0]} and {shown[1]}" if len(found) == 2 else f"any of {', '.join(shown)}"
            which += f" and {len(found) - len(shown):,} more" if len(found) > len(shown) else ""
            cure = f"Set {setting} = {shown[0]} or {setting} = {shown[1]} in {section}"
            if len(found) > 2:
                cure = f"Name the right one with {setting} in {section}"
            raise self.undecided(f"{which} could be the {setting}", cure, {setting: self.table.names[found[0]]})
        return found[0]

    @cached_property
    def date(self) -> int:
        """The date column."""
        given = self.settings.date
        column = self.only(self.date_candidates(), "date") if given is None else self.named(given, "date")
        if self.keys[column] in ("year", "yyyy", "yr") and (parts := self.candidates(_PARTS_OF_YEAR)):
            year, part = (quoted(self.table.names[at]) for at in (column, parts[0]))
            cure = "Join them into one column of dates such as 2020-01, 2020Q1 or 2020-01-31"
            raise self.error(f"the date is split over the columns {year} and {part}", cure)
        return column

    def date_candidates(self) -> list[int]:
        """The possible date columns, by name and by contents: DAY and TIME are tickers, and `month` may be 1 to 12."""
        header = self.table.names
        usual = [column for column, key in enumerate(self.keys) if any(key in rank for rank in names.DATE)]
        if found := self.candidates(names.DATE[:3]):
            return [column for column in found if self._mostly_dates(column)] or found
        dated = [column for column in usual if self._mostly_dates(column)]
        unnamed = [column for column, name in enumerate(header) if names.is_unnamed(name)]
        written = [column for column in dict.fromkeys([*dated, *unnamed, 0]) if self._mostly_dates(column, True)]
        if written:
            found = self.candidates(names.DATE, written) or written[:1]
        else:
            found = self.candidates(names.DATE, dated) or [at for at in unnamed if self._mostly_dates(at)][:1]
        if not self.candidates(names.DATE, found) and (dates := list(filter(is_written_date, header[:50]))):
            if len(dates) > 2:
                cure = "Transpose the table, so that it has a row for each date and a column for each series"
                raise self.error(f"the dates run across the top, from {quoted(dates[0])}, and not down a column", cure)
            cure = "Start the file with a row of column names, and let the dates run down a column"
            raise self.error(f"the date {quoted(dates[0])} stands where a column name should", cure)
        return found or self.candidates(names.DATE) or self._written_dates()

    def _written_dates(self) -> list[int]:
        """The columns of written dates, whatever their names; or else those of numbers such as 20200131."""
        first = range(min(len(self.keys), 200))
        written = [column for column in first if self._mostly_dates(column, True)]
        return written or [at for at in first if self.sample(at) and all(map(_COMPACT_DAY.fullmatch, self.sample(at)))]

    def sample(self, column: int) -> list[str]:
        """The trimmed cells of a column in the first rows."""
        return [cell.strip() if cell else "" for cell in self._sample[column].to_list()] if self._sample else []

    def dated_sample(self, column: int) -> list[str]:
        """Like `sample`, without the rows that are notes or repeated headers."""
        return [cell for cell, is_dated in zip(self.sample(column), self._is_dated, strict=True) if is_dated]

    def holds_identifiers(self, column: int) -> bool:
        """Whether most of the sampled rows have text or a whole number here."""
        cells = self.dated_sample(column)
        fitting = (cell == "NA" or not self.is_gap(cell) for cell in cells if not is_number(cell) or is_whole(cell))
        return sum(fitting) > 0.9 * len(cells)

    def numbers_rows(self, column: int) -> bool:
        """Whether this is a row index that has gained a name, as `X` does in R and `index` in pandas."""
        if column > self.date:
            return False
        cells = self.dated_sample(column)
        least = 1 if self.keys[column] in ("", "index", "level0", "row") else 3
        return len(cells) >= least and any(cells == list(map(str, range(n, n + len(cells)))) for n in (0, 1))

    def is_calendar(self, column: int) -> bool:
        """Whether a column is named and filled like a date or a part of one. DAY is also a ticker."""
        if self.keys[column] not in names.CALENDAR:
            return is_year_or_month(self.table.names[column], partial(self.dated_sample, column))
        cells = list(filter(None, self.dated_sample(column)))
        return bool(cells) and all((is_whole(cell) and cell.strip("0.,")) or is_written_date(cell) for cell in cells)

    def is_gap(self, cell: str) -> bool:
        """Whether a cell is one of `missing_values`, a usual word such as NA, a dash or a spreadsheet's error."""
        return is_missing(cell) or cell in self.settings.missing_values or bool(re.fullmatch(r"\W+|#.*[!?]", cell))

    @cached_property
    def _sample(self) -> dict[int, pl.Series]:
        height = max(10, min(SAMPLE_ROWS, 100_000 // len(self.keys)))
        for chunk in self.table.chunks(range(len(self.keys))):
            if len(chunk.lines):
                return {column: cells.head(height) for column, cells in chunk.columns.items()}
        return {}

    @cached_property
    def _is_dated(self) -> list[bool]:
        return [re.search(r"\d", cell) is not None for cell in self.sample(self.date)]

    def _mostly_dates(self, column: int, written: bool = False) -> bool:
        cells = list(filter(None, self.sample(column)))[:100]
        if cells[:2] in (["0", "1"], ["1", "2"]):  # A row index.
            return False
        return sum(map(is_written_date if written else could_be_date, cells)) >= len(cells) / 2 > 0


def is_whole(cell: str) -> bool:
    return re.fullmatch(r"\d+(?:[.,]0+)?|\d+E\d+", cell) is not None
