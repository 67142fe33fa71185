"""Turn R's data frames and time series, as the rdata package parses them, into columns."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from .epochs import FURTHEST_DAY, last_months, stamp_text
from .spellings import is_written_date, unambiguous
from .table import fold

NamedColumns = list[tuple[str, pl.Series]]

_VECTORS = ("LGL", "INT", "REAL", "STR")
# R marks a string as Latin-1 or UTF-8 with one of these bits.
_ENCODING_BITS = {1 << 2: "cp1252", 1 << 3: "utf-8"}
_DEEPEST_LIST = 3
_SECONDS_PER_DAY = 86_400


class UndatedError(Exception):
    """A time series counts periods that are not years, quarters or months. The argument is their number in a year."""


@dataclass(frozen=True)
class RObject:
    """A parsed object. `encoding` is that of its text where R has not marked one."""

    parsed: Any
    encoding: str

    @property
    def kind(self) -> str:
        return str(self.parsed.info.type.name)

    def child(self, parsed: Any) -> "RObject":
        return RObject(parsed.referenced_object or parsed, self.encoding)

    def pairs(self) -> Iterator[tuple[str, "RObject"]]:
        """The named items of a pairlist, which is how R stores a workspace and an object's attributes."""
        node = self
        while node.kind == "LIST":
            item, rest = node.parsed.value
            yield self._text(self.child(node.parsed.tag).parsed.value) or "", self.child(item)
            node = self.child(rest)

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return dict(self.child(self.parsed.attributes).pairs()) if self.parsed.attributes else {}

    @property
    def items(self) -> list["RObject"]:
        return [self.child(item) for item in self.parsed.value] if self.kind == "VEC" else []

    def words(self, *attributes: str) -> list[str]:
        """The text in the first of these attributes that has any."""
        found = (self.attributes[name].strings() for name in attributes if name in self.attributes)
        return [word or "" for word in next(filter(None, found), [])]

    def strings(self) -> list[str | None]:
        return [self._text(item) for item in self.parsed.value] if self.kind == "STR" else []

    def _text(self, characters: Any) -> str | None:
        if characters.value is None:
            return None
        encoding = next((name for bit, name in _ENCODING_BITS.items() if characters.info.gp & bit), self.encoding)
        try:
            return str(characters.value.decode(encoding))
        except (UnicodeError, LookupError):
            return str(characters.value.decode("cp1252", errors="replace"))

    def numbers(self) -> pl.Series:
        return pl.Series(np.ma.filled(np.ma.asarray(self.parsed.value).astype(float), np.nan)).fill_nan(None)


def tables(name: str, item: RObject, depth: int = 0) -> dict[str, RObject]:
    """The object if it is a table, or else the tables in it if it is a list, named as R would: `prices$daily`."""
    is_series = not {"index", "tsp", "positions", "dimnames"}.isdisjoint(item.attributes)
    is_flat = "dim" not in item.attributes or len(item.attributes["dim"].parsed.value) == 2
    if "data.frame" in item.words("class") or (item.kind in _VECTORS and is_series and is_flat):
        return {name: item}
    found: dict[str, RObject] = {}
    if depth < _DEEPEST_LIST and not item.words("class"):  # A fitted model is a list too, and keeps its data.
        names = item.words("names")
        for at, part in enumerate(item.items):
            own = names[at] if names and names[at] else str(at + 1)
            found |= tables(f"{name}${own}" if name else own, part, depth + 1)
    return found


def columns_of(name: str, table: RObject) -> NamedColumns:
    """Each column is Float64 or text. Dates that R keeps beside the columns come first."""
    if table.kind == "VEC":
        row_names = table.attributes.get("row.names")
        columns = _frame_columns(table)
    else:
        row_names, column_names = table.attributes["dimnames"].items if "dimnames" in table.attributes else (None, None)
        cells = _plain_cells(table)
        height, width = table.attributes["dim"].parsed.value if "dim" in table.attributes else (len(cells), 1)
        names = column_names.strings() if column_names else []
        names = names or ([name or "value"] if width == 1 else [f"V{at + 1}" for at in range(width)])
        columns = [(name or "", cells.slice(at * int(height), int(height))) for at, name in enumerate(names)]
    dates = _index(table, len(columns[0][1]) if columns else 0)
    if dates is not None:
        return [("" if any(fold(name) == "date" for name, _ in columns) else "date", dates), *columns]
    labels = pl.Series(row_names.strings() if row_names else [], dtype=pl.String).str.strip_prefix("X")
    first = labels[0] if len(labels) else None
    is_dated = first and (is_written_date(first) or unambiguous(first) or (first.isdigit() and len(first) == 4))
    return [("", labels), *columns] if is_dated else columns


def _frame_columns(frame: RObject) -> NamedColumns:
    cells = [_cells(item) if item.kind in _VECTORS else None for item in frame.items]
    height = min((len(column) for column in cells if column is not None), default=0)
    # A list or a matrix in one column.
    nested = pl.repeat("<list>", height, eager=True)
    plain = [column if column is not None and len(column) == height else nested for column in cells]
    return list(zip(frame.words("names"), plain, strict=True))


def _plain_cells(vector: RObject) -> pl.Series:
    if vector.kind == "STR":
        return pl.Series(vector.strings(), dtype=pl.String)
    numbers = vector.numbers()
    return numbers.cast(pl.Boolean).cast(pl.String) if vector.kind == "LGL" else numbers


def _cells(vector: RObject) -> pl.Series:
    classes = set(vector.words("class"))
    if "integer64" in classes:  # The bits of a whole number, kept in a double. The lowest stands for NA.
        whole = pl.Series(np.asarray(vector.parsed.value).view(np.int64))
        return whole.set(whole == np.iinfo(np.int64).min, None).cast(pl.Float64)
    cells = _plain_cells(vector)
    if cells.dtype == pl.String:
        return cells
    if "factor" in classes:
        return pl.Series(vector.attributes["levels"].strings(), dtype=pl.String).gather(cells.cast(pl.Int64) - 1)
    if classes & {"yearmon", "yearqtr"}:
        return _periods(cells, 12 if "yearmon" in classes else 4)
    if classes & {"Date", "dates", "yearmonth", "yearquarter", "yearweek"}:
        return _days(cells)
    return _moments(cells, vector.words("tzone")) if "POSIXct" in classes else cells


def _index(series: RObject, height: int) -> pl.Series | None:
    """The dates of a ts, timeSeries, xts or zoo object."""
    about = series.attributes
    if series.kind == "VEC":
        return None
    if "tsp" in about:
        start, _, frequency = about["tsp"].numbers()
        return _periods(pl.Series(start + np.arange(height) / frequency), frequency)
    if "positions" in about:
        return _moments(about["positions"].numbers(), [])
    if "index" not in about:
        return None
    index = about["index"]
    if "xts" not in series.words("class"):
        is_regular = "frequency" in about and not index.words("class")
        return _periods(index.numbers(), about["frequency"].numbers()[0]) if is_regular else _cells(index)
    # xts keeps every kind of date as seconds. Old versions count a day from its local midnight.
    classes = index.words("tclass") or series.words("tclass", ".indexCLASS")
    days = _days((index.numbers() / _SECONDS_PER_DAY).round())
    if span := {"yearmon": "0mo", "yearqtr": "2mo"}.get(classes[0] if classes else ""):
        return days.str.to_date().dt.offset_by(span).dt.month_end().cast(pl.String)
    if "Date" in classes:
        return days
    return _moments(index.numbers(), index.words("tzone") or series.words("tzone", ".indexTZ"))


def _periods(years: pl.Series, per_year: float) -> pl.Series:
    if per_year not in (1, 2, 4, 12):
        raise UndatedError(per_year)
    counts = (years * per_year + 0.01).floor().cast(pl.Int64, strict=False)
    return last_months(counts, 12 // int(per_year), 0)


def _days(days: pl.Series) -> pl.Series:
    days = days.set((days.abs() > FURTHEST_DAY).fill_null(False), None)
    return days.floor().cast(pl.Int32).cast(pl.Date).cast(pl.String)


def _moments(seconds: pl.Series, zones: list[str]) -> pl.Series:
    """POSIXct times as text, in the time zone stored with them, or else in UTC."""
    seconds = seconds.set((seconds.abs() > FURTHEST_DAY * _SECONDS_PER_DAY).fill_null(False), None)
    stamps = (seconds * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms")).dt.replace_time_zone("UTC")
    with suppress(pl.exceptions.PolarsError):
        stamps = stamps.dt.convert_time_zone(zones[0]) if any(zones) else stamps
    return stamp_text(stamps)
