"""Read the columns of a user's polars or pandas frame as numbers, identifiers or dates, and name any bad cell."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from quantfactor.errors import InputError, suggest
from quantfactor.panel.calendar.timestamps import local_dates

# Spellings that begin with the year cannot be mistaken for one another. Each is rewritten as 2020-01-31.
_YEAR_FIRST = {
    r"^((?:1[6-9]|2[0-2])\d\d)$": "${1}-12-31",
    r"^(\d{4})(\d{2})(\d{2})$": "${1}-${2}-${3}",
    r"^(\d{4})[-/]?(\d{2})$": "${1}-${2}-01",
    r"^(\d{4})-?[mM](\d{1,2})$": "${1}-${2}-01",
    r"^(\d{4})[/.](\d{1,2})[/.](\d{1,2})$": "${1}-${2}-${3}",
    **{rf"^(\d{{4}})[- ]?[qQ]{quarter}$": f"${{1}}-{3 * quarter:02}-01" for quarter in range(1, 5)},
}
_YEAR_LAST = ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m-%d-%Y", "%d-%m-%Y", "%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y")
_STAMP = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d"
_OFFSET = r"(?:Z|[+-]\d\d:?\d\d)$"
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}\b|[A-Za-z]{3,9}[- ](19|20)\d\d$")
_START_OF_A_DATE = re.compile(r"1[6-9]\d\d|2[0-2]\d\d|\d\d?\s?[A-Za-z]{3}|[A-Za-z]{3} ")
_NO_DATE = "is not a date. Give the column a date type, or write it as 2020-01-31"


def is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc")


def is_frame(data: Any) -> bool:
    """Whether `data` is a polars frame, or a pandas frame or series."""
    return isinstance(data, pl.DataFrame | pl.LazyFrame) or is_pandas(data)


class FrameColumns(Mapping[str, pl.Series]):
    """A frame's columns by name. Each is converted when it is asked for, so an unused one may hold anything."""

    def __init__(self, frame: Any) -> None:
        if not is_frame(frame):
            raise InputError(f"Give a polars or pandas frame, not a {type(frame).__name__}; or use Panel.from_arrays.")
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        elif is_pandas(frame) and frame.ndim == 1:
            frame = frame.to_frame()
        self._frame = frame
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(frame.columns):
            self._positions.setdefault(str(name), []).append(position)

    def __getitem__(self, name: str) -> pl.Series:
        if name not in self._positions:
            raise InputError(f'The frame has no column "{name}". {suggest(name, self._positions)}')
        position, *others = self._positions[name]
        if others:
            raise InputError(f'The frame has {len(others) + 1} columns called "{name}". Give each its own name.')
        return self._column(name, position)

    def is_numeric(self, name: str) -> bool:
        """Whether the column has a numeric type. Of several with one name, the first decides."""
        return self._column(name, self._positions[name][0]).dtype.is_numeric()

    def _column(self, name: str, position: int) -> pl.Series:
        if isinstance(self._frame, pl.DataFrame):
            return self._frame.to_series(position)
        return from_pandas(name, self._frame.iloc[:, position])

    def __contains__(self, name: object) -> bool:
        return name in self._positions

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


def with_plain_names(frame: Any) -> Any:
    """Give each column of a pandas frame one distinct name, if its names repeat or have several levels."""
    if not is_pandas(frame) or frame.ndim == 1 or (frame.columns.nlevels == 1 and frame.columns.is_unique):
        return frame
    repeats = zip(frame.columns, frame.columns.duplicated(), strict=True)
    return frame.set_axis([f"{name}.{at}" if again else str(name) for at, (name, again) in enumerate(repeats)], axis=1)


def from_pandas(name: str, column: Any) -> pl.Series:
    """A pandas series as a polars one. Cells of mixed types become text."""
    if str(column.dtype).startswith("period"):
        return from_pandas(name, column.dt.end_time).dt.date()
    try:
        return pl.Series(pl.from_pandas(column)).alias(name)
    except (ValueError, TypeError, OverflowError, NotImplementedError, pl.exceptions.PolarsError):
        cells = [None if is_missing else str(cell) for cell, is_missing in zip(column, column.isna(), strict=True)]
        return pl.Series(name, cells, pl.String)


def numbers(column: pl.Series) -> pl.Series:
    """The column as doubles. True and False are 1 and 0, and NaN becomes null."""
    readable = column
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        readable = pl.repeat(None, len(column), dtype=pl.Float64, eager=True)
    elif is_text(column):
        readable = column.cast(pl.String).str.strip_chars().replace({"True": "1", "False": "0"})
    read = readable.cast(pl.Float64, strict=False)
    refuse(column, read.is_null() & column.is_not_null(), "is not a number. Correct it, or make it missing")
    refuse(column, read.is_infinite(), "is infinite. Correct it, or make it missing")
    return read.fill_nan(None)


def identifiers(column: pl.Series) -> pl.Series:
    column = _whole(column)
    if column.dtype.is_nested() or column.dtype == pl.Object:
        refuse(column, column.is_not_null(), "cannot name an entity. Use text or whole numbers")
    refuse(column, column.is_null(), "leaves the row without an entity. Fill it in, or remove the row")
    return column.cast(pl.String)


def dates(column: pl.Series, timezone: str | None = None) -> pl.Series:
    """The column as dates. A year alone stands for its last day."""
    read = _read_dates(column, timezone)
    refuse(column, read.is_null(), _NO_DATE)
    return read


def holds_dates(column: pl.Series, years: bool) -> bool:
    """Whether a column is meant as dates. Numbers such as 2020 may be anything, so they count only with `years`."""
    if isinstance(column.dtype, pl.Date | pl.Datetime):
        return True
    cells = _whole(column).drop_nulls()
    if cells.is_empty() or not (cells.dtype.is_integer() or is_text(cells)):
        return False
    first = str(cells[0]).strip()
    if _LIKE_A_DATE.match(first):
        return True
    may_be_date = bool(_START_OF_A_DATE.match(first)) and (years or len(first) != 4)
    return may_be_date and not _read_dates(cells, None).has_nulls()


def refuse(column: pl.Series, faulty: pl.Series, fault_and_cure: str) -> None:
    """Raise an InputError that names the first `faulty` cell of the column, if there is one."""
    if faulty.any():
        row = faulty.arg_true()[0]
        cell = column.slice(row, 1).to_list()[0]
        raise InputError(f"Row {row}, column {column.name}: {cell!r} {fault_and_cure}.")


def is_text(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum)


def _whole(column: pl.Series) -> pl.Series:
    """Floats that are all whole, as integers. pandas turns integers into floats as soon as one is missing."""
    if not column.dtype.is_float():
        return column
    column = column.fill_nan(None)
    return column.cast(pl.Int64, strict=False) if (column == column.round()).all() else column


def _read_dates(column: pl.Series, timezone: str | None) -> pl.Series:
    """The column as dates, with null where a cell cannot be read."""
    if isinstance(column.dtype, pl.Datetime):
        return local_dates(column, timezone)
    if column.dtype == pl.Date:
        return column
    if not (column.dtype.is_numeric() or is_text(column)):
        return pl.repeat(None, len(column), dtype=pl.Date, eager=True)
    cells = _whole(column).cast(pl.String)
    distinct = cells.drop_nulls().unique(maintain_order=True)
    read = _read_text(distinct.str.strip_chars(), timezone)
    return cells.replace_strict(distinct, read, default=None, return_dtype=pl.Date).cast(pl.Date)


def _read_text(text: pl.Series, timezone: str | None) -> pl.Series:
    if text.str.contains(_STAMP).any():
        return _read_stamps(text, timezone)
    if text.str.contains(r"^\d{4}").any():
        for pattern, spelling in _YEAR_FIRST.items():
            text = text.str.replace(pattern, spelling)
        return text.str.to_date("%Y-%m-%d", strict=False)
    # "Jan 2020" is read as its first day. A year of two digits leaves the century open.
    full = text.str.replace(r"^([A-Za-z]{3})[a-z]*[- ](\d{4})$", "1 ${1} ${2}")
    full = full.set(~full.str.contains(r"\d{4}$"), None)
    best, *others = sorted((full.str.to_date(form, strict=False) for form in _YEAR_LAST), key=pl.Series.null_count)
    if not best.has_nulls() and any(not each.has_nulls() and not each.equals(best) for each in others):
        raise InputError(
            f"Column {text.name}: dates such as {text[-1]!r} may have the day or the month first. "
            "Give the column a date type, or write it as 2020-01-31."
        )
    return best


def _read_stamps(text: pl.Series, timezone: str | None) -> pl.Series:
    """The dates of time stamps in text. A stamp with a nonzero offset is taken to be in its market's time."""
    offsets = text.str.extract(f"({_OFFSET})").str.replace("Z", "+00:00").str.replace(":", "")
    written = text.str.head(10).str.to_date("%Y-%m-%d", strict=False)
    if timezone is None and (offsets != "+0000").any():
        return written
    clock = text.str.head(16).str.replace("T", " ")
    if offsets.has_nulls():
        stamps = clock.str.to_datetime("%Y-%m-%d %H:%M", strict=False)
    else:
        stamps = (clock + offsets).str.to_datetime("%Y-%m-%d %H:%M%z", strict=False)
    return local_dates(stamps, timezone).fill_null(written)
