"""What each column holds, measured once on a bounded sample of the rows."""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import polars as pl

from ...schemas.dataset import FileSettings
from ..cells import NO_ENTITY
from ..tabular.numbers import NumberStyle, filled, readable
from ..tabular.rows import DatedRows
from ..tabular.table import Table

_MOST_CELLS = 1_000_000
_FEWEST_ROWS = 60
_MOST_CHUNKS = 2
_MOST_KEYS = 3_000_000
_ENOUGH_NUMBERS = 20
# Vendors' codes for a missing number, which would pass for the column's scale.
_MISSING_CODES = [-55.0, -66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -9999.0]


class _TopRows(NamedTuple):
    """The first rows of a file: their dates, and each other column's cells with one series for each chunk."""

    dates: pl.Series
    cells: dict[int, list[pl.Series]]
    is_whole_file: bool


class Profile:
    """A sample of a file's columns, read on first use, so that it costs nothing when the names decide everything.

    The sample is the top of the file, which may hold only one date or one entity. So `keys` reads further to test
    whether a key is unique, and `long` reads further if a column is empty at the top.
    """

    def __init__(self, table: Table, date: int, settings: FileSettings) -> None:
        self.rows = DatedRows(table, date, settings)
        self._table, self._settings = table, settings
        self._numbers: dict[int, pl.Series] = {}
        self._keys: dict[tuple[int, ...], pl.DataFrame] = {}

    @property
    def dates(self) -> pl.Series:
        return self._sample.dates

    def text(self, column: int) -> pl.Series:
        """The trimmed cells, null where missing."""
        return _trimmed(pl.concat(part.cast(pl.String) for part in self._sample.cells[column]))

    def numbers(self, column: int) -> pl.Series:
        """The cells as numbers, null where a cell is not one."""
        if column not in self._numbers:
            self._numbers[column] = pl.concat(map(self._parse, self._sample.cells[column]))
        return self._numbers[column]

    def is_numeric(self, column: int) -> bool:
        return 2 * self.numbers(column).count() > len(filled(self.text(column), self._settings.missing_values))

    def is_whole(self, column: int) -> bool:
        numbers = self.numbers(column).drop_nulls()
        return bool(((numbers == numbers.floor()) & (numbers >= 0)).all())

    def is_label(self, column: int) -> bool:
        """Whether the column holds text or whole numbers, as one of identifiers does."""
        top = self._parse(self._sample.cells[column][0].head(_FEWEST_ROWS))
        if 2 * (top != top.floor()).sum() > len(top):  # Most columns hold fractions, and need no closer look.
            return False
        return self.text(column).count() > 0 and (not self.is_numeric(column) or self.is_whole(column))

    def sampled_keys(self, columns: Sequence[int]) -> pl.DataFrame:
        """The date, and a hash of each cell of `columns`. The result's columns are named by their positions."""
        return pl.DataFrame({"date": self.dates} | {str(column): _hashed(self.text(column)) for column in columns})

    def keys(self, columns: Sequence[int]) -> pl.DataFrame:
        """As `sampled_keys`, for the first few million rows."""
        if self._sample.is_whole_file:
            return self.sampled_keys(columns)
        if tuple(columns) not in self._keys:
            parts: list[pl.DataFrame] = []
            for dates, chunk in self.rows.chunks(columns):
                hashes = {str(column): _hashed(_trimmed(chunk.columns[column])) for column in columns}
                parts.append(pl.DataFrame({"date": dates} | hashes))
                if sum(map(len, parts)) >= _MOST_KEYS:
                    break
            self._keys[tuple(columns)] = pl.concat(parts)
        return self._keys[tuple(columns)]

    def entities(self, key: Sequence[int]) -> pl.Series:
        """A number for each row's entity. With no `key`, the file holds one."""
        if not key:
            return pl.repeat(0, len(self.dates), eager=True)
        return self.sampled_keys(key).drop("date").hash_rows()

    def long(self, column: int, key: Sequence[int]) -> pl.DataFrame:
        """One column of a long file, as rows of series, date and number. If it is empty at the top, read further."""
        rows = pl.DataFrame({"series": self.entities(key), "date": self.dates, "number": self.numbers(column)})
        if rows["number"].count() < _ENOUGH_NUMBERS and not self._sample.is_whole_file:
            rows = self._further(column, key)
        return rows.drop_nulls("number")

    def wide(self, columns: Sequence[int]) -> pl.DataFrame:
        """Some columns of a wide file, as rows of series, date and number."""
        parts, start = [], 0
        for cells in zip(*(self._sample.cells[column] for column in columns), strict=True):
            dates = self.dates.slice(start, len(cells[0]))
            start += len(dates)
            for dtype in {each.dtype for each in cells}:
                alike = {column: each for column, each in zip(columns, cells, strict=True) if each.dtype == dtype}
                place = pl.int_range(len(dates) * len(alike), eager=True)
                part = {
                    "series": pl.Series(list(alike)).gather(place // max(len(dates), 1)),
                    "date": dates.gather(place % max(len(dates), 1)),
                    "number": self._parse(pl.concat(alike.values())),
                }
                parts.append(pl.DataFrame(part).drop_nulls("number"))
        return pl.concat(parts)

    def _further(self, column: int, key: Sequence[int]) -> pl.DataFrame:
        parts = []
        for dates, chunk in self.rows.chunks([column, *key]):
            keys = pl.DataFrame({"none": dates.is_null()} | {str(each): chunk.columns[each] for each in key})
            part = {"series": keys.hash_rows(), "date": dates, "number": self._parse(chunk.columns[column])}
            parts.append(pl.DataFrame(part).drop_nulls("number"))
            if sum(map(len, parts)) >= _ENOUGH_NUMBERS:
                break
        return pl.concat(parts)

    def _parse(self, cells: pl.Series) -> pl.Series:
        numbers = self._style.parse(cells)[0]
        return numbers.set((numbers.is_in(_MISSING_CODES) | numbers.is_infinite()).fill_null(False), None)

    @cached_property
    def _style(self) -> NumberStyle:
        """The decimal mark under which more cells are numbers. A real ambiguity is reported when the file is read."""
        missing = self._settings.missing_values
        written = [parts[0] for parts in islice(self._sample.cells.values(), 100) if parts[0].dtype == pl.String]
        if self._settings.decimal or not written:
            return NumberStyle(self._settings.decimal or ".", missing)
        cells = pl.concat(written).drop_nulls()
        cells = cells.gather_every(len(cells) // 5000 + 1).str.strip_chars()
        is_in_doubt = cells.str.contains(r",|\..*\.").any()
        is_comma = is_in_doubt and readable(cells, ",").sum() > readable(cells, ".").sum()
        return NumberStyle("," if is_comma else ".", missing)

    @cached_property
    def _sample(self) -> _TopRows:
        every = [column for column in range(len(self._table.names)) if column != self.rows.date]
        room = max(_FEWEST_ROWS, _MOST_CELLS // len(self._table.names))
        chunks = self.rows.chunks(numbers=every) if self._table.delimiter is None else self.rows.chunks(every)
        days: list[pl.Series] = []
        cells: dict[int, list[pl.Series]] = {column: [] for column in every}
        for dates, chunk in chunks:
            days.append(dates.head(room))
            for column in every:
                cells[column].append(chunk.columns[column].head(room))
            room -= len(dates)
            if room <= 0 or (len(days) == _MOST_CHUNKS and not chunk.is_last):
                return _TopRows(pl.concat(days), cells, is_whole_file=False)
        return _TopRows(pl.concat(days), cells, is_whole_file=True)


def _trimmed(cells: pl.Series) -> pl.Series:
    cells = cells.str.strip_chars()
    return cells.set(cells.is_in(NO_ENTITY).fill_null(False), None)


def _hashed(cells: pl.Series) -> pl.Series:
    return cells.hash().set(cells.is_null(), None)
