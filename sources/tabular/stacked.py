"""Give one row of names to a table that has several rows of headers, or a column of dates for each security."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from ...schemas.dataset import FileSettings
from . import vocabulary as words
from .date_columns import date_columns, may_have_several
from .grids import UNNAMED_FIELD, SeriesColumn, asked_for, present
from .header_levels import Level, fields_and_entities, identifying, split, split_affixes
from .header_rows import FRED_CORNER, LOST_FORMULA, HeadRow
from .numbers import is_number
from .reshaped import Computed, Selection, in_percent
from .spellings import is_written_date
from .split_dates import is_year_name
from .table import Table, first_cells, fold, listing, remark
from .text import TextTable

_RETURN = re.compile(r"(?<![a-z])(?:ret|returns?)(?![a-z])", re.IGNORECASE)
# Over a whole table, these may as well mean a bond's yield.
_RETURN_OR_YIELD = re.compile("rendite|rendement|rendimento|rentabilidad|retorno|收益率|回报率", re.IGNORECASE)

# A row of headers: its line, and a cell for each column of the table.
_Written = tuple[int | None, list[str]]


def with_one_header(
    table: Table, levels: Sequence[HeadRow], settings: FileSettings, names_date: Callable[[str], bool]
) -> Table:
    """The table itself if one row names its columns, and otherwise a plain table made from it."""
    width = len(table.names)
    if settings.format == "french" or fold(table.names[0]) == FRED_CORNER:
        return table
    if levels and levels[-1].cells[0] == LOST_FORMULA:
        remark(table, f"{table.origin.position} {levels[-1].line} is left out: it shows {LOST_FORMULA} for its date")
        levels = levels[:-1]
    rows = [(row.line, row.cells + [""] * (width - len(row.cells))) for row in levels if len(row.cells) <= width]
    written: list[_Written] = list(rows)
    if len(rows) < 2:
        written = [(table.header_line, table.names)]
        if asked_for(settings).isdisjoint(map(fold, table.names)):
            written = _from_tuples(table.names) or written
    if len(written) == 1 and not may_have_several(table.names) and not _has_joined_names(table.names):
        return table
    return _Heading(table, written, settings, names_date).resolve()


def _from_tuples(names: list[str]) -> list[_Written] | None:
    """pandas writes a column's several names as one: ('Close', 'IBM')."""
    if sum(name.startswith("(") for name in names) < max(1, len(names) - 1):
        return None
    try:
        parsed = [ast.literal_eval(name) if name.startswith("(") else (name,) for name in names]
    except (ValueError, SyntaxError, TypeError):
        return None
    if not all(isinstance(parts, tuple) for parts in parsed):
        return None
    depth = max(map(len, parsed))
    return [(None, [str(parts[at]).strip() if at < len(parts) else "" for parts in parsed]) for at in range(depth)]


def _has_joined_names(names: list[str]) -> bool:
    """Whether the names beside a first or last column of dates each hold a security and a field."""
    levels = [Level("", tuple(cells)) for cells in (names[1:], names[:-1]) if cells]
    return any(len(split(level)) > 1 or split_affixes(level) is not None for level in levels)


def _may_stand_in(level: Level, repeating: Level) -> bool:
    """Whether a row may name the series, alone or in part, in place of one that repeats a name."""
    is_labelled = words.is_row_label(level.label)
    return is_labelled or not level.is_distinct or (not level.label and repeating.n_distinct == 1)


class _Heading:
    """The rows of headers, and the first cells under them.

    `above` and `sample` hold each column's header cells and data cells. `dates`, `failed` and `columns` are the
    positions of the date columns, of vendors' error messages and of the series.
    """

    def __init__(
        self, table: Table, written: list[_Written], settings: FileSettings, names_date: Callable[[str], bool]
    ) -> None:
        self.table, self.settings, self.names_date = table, settings, names_date
        self.written = [(line, ["" if words.is_blank(cell) else cell for cell in cells]) for line, cells in written]
        self.sample = first_cells(table)
        self._drop_row_numbers()
        self._lift_tickers()
        self.above: list[tuple[str, ...]] = list(zip(*(cells for _, cells in self.written), strict=True))
        self.dates = date_columns(table.names, self.above, self.sample)
        self.failed = [
            at for at, cells in enumerate(self.above) if any(map(words.is_failure, [*cells, *self.sample[at][:1]]))
        ]
        self.columns = [at for at in range(len(table.names)) if at not in self.dates and self._holds_series(at)]

    def _drop_row_numbers(self) -> None:
        """Ignore a pandas index before the dates, and move the header labels that stand over it to the dates."""
        numbers, labels = self.sample[0], [cells[0] for _, cells in self.written]
        is_index = not any(labels) or any(words.key(label) in words.FIELD_LABELS for label in labels)
        if is_index and len(self.sample) > 1 and numbers == list(map(str, range(len(numbers)))):
            self.sample[0] = []
            for _, cells in self.written:
                cells[:2] = ["", cells[1] or cells[0]]

    def _lift_tickers(self) -> None:
        """Make a header row of tickers that stand alone in their columns, each left of its first date."""
        lone = [
            column
            for column, (cells, beside) in enumerate(pairwise(self.sample))
            if len(cells) > 1 and cells[0] and not any(cells[1:]) and not is_number(cells[0])
            if not is_written_date(cells[0]) and is_written_date(beside[0])
        ]
        if len(lone) > 1:
            tickers = [""] * len(self.sample)
            for column in lone:
                tickers[column + 1] = self.sample[column][0]
                self.sample[column] = []
                for _, cells in self.written:
                    cells[column] = ""
            self.written.insert(0, (None, tickers))

    def _holds_series(self, column: int) -> bool:
        """Whether a column is data, and not a spacer, a failed request, or remarks such as the Bundesbank's flags."""
        if column in self.failed or (len(self.dates) > 1 and self._date_of(column) in self.failed):
            return False
        if any(map(words.is_comment, self.above[column])) and not any(map(is_number, self.sample[column])):
            return False
        return any(self.above[column]) or any(self.sample[column])

    def _date_of(self, column: int) -> int:
        return max((date for date in self.dates if date < column), default=self.dates[0])

    @property
    def is_settled(self) -> bool:
        """Whether the row just above the data gives each column a name of its own, and not a unit."""
        line, cells = self.written[-1]
        level = Level(cells[0], tuple(cells[at] for at in self.columns))
        is_names = line is not None and line == self.table.header_line
        return is_names and len(self.dates) < 2 and not self.failed and level.is_distinct and not level.describes

    def resolve(self) -> Table:
        if not self.columns:
            return self.table
        levels = self._levels()
        grid = fields_and_entities(self._split(levels), asked_for(self.settings)) if self.dates else None
        if grid and self._are_not_prices(grid[0]):
            grid = None
        if self.is_settled or (len(self.written) == 1 and len(self.dates) < 2):
            return self._settled(levels[-1], grid)
        if isinstance(self.table, TextTable) and self.dates:
            # A line may stop after its date on a day with no data, or where the securities to its right have ended.
            self.table.admit([1, *(width for date in self.dates[1:] for width in (date - 1, date))])
        if self.failed:
            numbers = ", ".join(str(column + 1) for column in self.failed[:10])
            remark(self.table, f"columns that hold the vendor's error in place of data are left out: {numbers}")
        if grid:
            fields, entities = grid
            if entities.n_distinct == 1 and len(self.dates) == 1 and not fields.is_derived:
                return self._named(fields)
            return self._long(entities.cells, fields.cells)
        names = self._names(levels)
        if len(self.dates) > 1:
            if names is None:
                problem = "there are several columns of dates, and no row names a security for each"
                cure = "Put each security's name above its columns"
                raise self.table.origin.error(problem, cure, line=self.table.header_line)
            return self._long(names.cells, [UNNAMED_FIELD] * len(self.columns))
        return self.table if names is None else self._named(names)

    def _are_not_prices(self, fields: Level) -> bool:
        """Whether the header says prices, but so many numbers are negative that they must be returns."""
        return all(words.price_rank(field) is not None for field in fields.cells) and self._are_signed

    @cached_property
    def _are_signed(self) -> bool:
        numbers = [cell for column in self.columns for cell in self.sample[column] if is_number(cell)]
        return sum(cell.startswith("-") for cell in numbers) > max(1, len(numbers) / 10)

    def _levels(self) -> list[Level]:
        """The header rows over the series. With several date columns, the cells above those make a row too."""
        levels = []
        for line, cells in self.written:
            label = cells[self.dates[0]] if self.dates else ""
            if len(self.dates) > 1:
                over_dates = tuple(cells[self._date_of(column)] for column in self.columns)
                if len(set(over_dates)) > 1 and not any(map(words.is_date_name, over_dates)):
                    levels.append(Level("", over_dates, line))
                    label = ""
            levels.append(Level(label, self._unmerged(cells), line))
        return levels

    def _unmerged(self, cells: list[str]) -> tuple[str, ...]:
        """Repeat the text of each merged cell across its columns. A merged cell never spans a date column."""
        filled: list[str] = []
        for at, column in enumerate(self.columns):
            is_spanned = at and self.dates and self._date_of(column) == self._date_of(self.columns[at - 1])
            filled.append(cells[column] or (filled[-1] if is_spanned else ""))
        return tuple(filled)

    def _split(self, levels: list[Level]) -> list[Level]:
        parts = [part for level in levels for part in split(level)]
        if len(parts) == len(levels) and (affixed := split_affixes(levels[-1])):
            return [*levels[:-1], *affixed]
        return parts

    def _settled(self, names: Level, grid: tuple[Level, Level] | None) -> Table:
        """The table when the last header row names each column. It is reshaped only if the headers also give fields."""
        settings = self.settings
        names_a_column = not asked_for(settings).isdisjoint(map(fold, names.cells))
        if grid is None or settings.format not in ("auto", "long") or names_a_column:
            return self.table
        fields, entities = grid
        is_in_names = names.line == entities.line or (fields.is_derived and names.line == fields.line)
        if not is_in_names or not any(map(words.is_value, fields.cells)):
            return self.table
        if entities.is_distinct:
            is_one_price = len(self.columns) == 1 and not fields.is_derived
            return self.table if is_one_price else self._long(names.cells, fields.cells)
        return self._long(entities.cells, fields.cells)

    def _names(self, levels: list[Level]) -> Level | None:
        """The row that names the series, preferably the one that names the date. No title may mask a repeat in it."""
        for level, (_, cells) in zip(levels, self.written, strict=False):
            if len(self.dates) < 2 and any(map(self.names_date, cells)):
                own = replace(level, cells=tuple(cells[column] for column in self.columns))
                if own.is_distinct and not own.describes:
                    return own
                if cells is self.written[-1][1] and all(own.cells) and not own.describes:
                    return identifying([each for each in levels if _may_stand_in(each, own)])
        return identifying(levels)

    def _date_name(self) -> str:
        cells = [cell for cell in self.above[self.dates[0]] if cell]
        asked = [cell for cell in cells if fold(cell) == fold(self.settings.date or "")]
        usual = [cell for cell in cells if words.is_date_name(cell) or is_year_name(cell)]
        return (asked or usual[-1:] or ["Date"])[0]

    def _long(self, entities: Sequence[str], fields: Sequence[str]) -> Table:
        series = [
            SeriesColumn(column, self._date_of(column), entity, field)
            for column, entity, field in zip(self.columns, entities, fields, strict=True)
        ]
        return present(self.table, self._date_name(), series, self.settings)

    def _named(self, names: Level) -> Table:
        table = self.table
        place = "the header" if names.line is None else f"{table.origin.position} {names.line}"
        if not all(map(words.is_field, names.cells)):
            remark(table, f"of several rows of headers, the names are taken from {place}: {listing(names.cells, 3)}")
        columns: list[tuple[str, int | Computed]] = [(self._date_name(), date) for date in self.dates]
        columns += [(name, self._in_units(at)) for name, at in zip(names.cells, self.columns, strict=True)]
        return Selection(table, columns)

    def _in_units(self, column: int) -> int | Computed:
        """Read a column of returns as percent if its header says so. Other columns in percent may be rates."""
        if self.settings.values in ("levels", "prices") or not any(map(words.is_percent, self.above[column])):
            return column
        if self._is_all_percent:
            is_return = self._are_signed or any(map(_RETURN.search, [*self.above[column], *self.table.titles]))
        else:
            is_return = any(_RETURN.search(cell) or _RETURN_OR_YIELD.search(cell) for cell in self.above[column])
        if is_return:
            remark(self.table, "the returns are read as percent, which the header gives as their unit")
            return in_percent(column)
        if self._is_all_percent and self.settings.values != "percent":
            remark(self.table, 'the header says percent: set values = "percent" for returns, or "levels" for rates')
        return column

    @cached_property
    def _is_all_percent(self) -> bool:
        return all(any(map(words.is_percent, self.above[column])) for column in self.columns)
