"""Numbers as a user gives them, with the dates and labels that they carry."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats, as_floats
from quantfactor.errors import InputError
from quantfactor.panel.calendar.timestamps import ShiftedDatesError
from quantfactor.panel.frames import cells
from quantfactor.panel.frames.cells import FrameColumns, is_frame, is_pandas
from quantfactor.panel.rows.sections import CrossSection

_DATE_NAME = re.compile(
    r"(?:\w*_|data|trade|m)?dates?|(?:mth|dly)?caldt|yyyy(?:mm(?:dd)?)?|ym|eom|f?year|yr|(?:year_?)?month|quarter|"
    r"week|day|period|time|datum|fecha|unnamed: 0|",
    re.IGNORECASE,
)
_UNNAMED = "(the index)"


@dataclass(frozen=True, eq=False)
class Labelled:
    """The numbers in one of a caller's arguments, with a row per period.

    `name` is the argument's name, for messages. `dates` label the rows and `columns` the columns; an array has neither.
    """

    name: str
    values: Floats
    dates: tuple[date, ...] | None = None
    columns: tuple[str, ...] | None = None

    @property
    def matrix(self) -> Floats:
        return self.values[:, None] if self.values.ndim == 1 else self.values

    @property
    def vector(self) -> Floats:
        """The values, without the second axis if there is one column."""
        return self.values[:, 0] if self.values.shape[1:] == (1,) else self.values

    def names(self, given: Sequence[str] | None, noun: str) -> tuple[str, ...]:
        """A name for each column: as `given`, or its own, or x1, x2, ..."""
        width = self.matrix.shape[1]
        default = self.columns or tuple(f"x{number}" for number in range(1, width + 1))
        names = default if given is None else tuple(map(str, given))
        if not len(set(names)) == len(names) == width:
            raise InputError(f"names must give {width} different names, one per {noun}, not {names}.")
        return names


def labelled(name: str, data: Any) -> Labelled:
    """Series with a row per period: an array, a frame, a Panel's values, or a fit's factors."""
    if is_frame(data):
        try:
            return replace(as_given(cells.with_plain_names(data)), name=name)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    if hasattr(data, "sections"):
        return _panel_values(name, data.sections)
    if hasattr(data, "dates") and hasattr(data, "factors"):
        return Labelled(name, as_numbers(name, data.factors), real_dates(data.dates))
    values = as_numbers(name, data)
    if not values.ndim:
        raise InputError(f"{name} must have a row for each period. Give an array or a frame, not {data!r}.")
    return Labelled(name, values)


def as_given(frame: Any) -> Labelled:
    """`wide_table`, for functions without a `timezone` argument. Advice to set one then says where it exists."""
    try:
        return wide_table(frame)
    except ShiftedDatesError as error:
        raise InputError(f"{error} Panel.from_wide takes timezone; elsewhere, convert the dates first.") from error


def wide_table(frame: Any, date: str | None = None, timezone: str | None = None, years: bool = False) -> Labelled:
    """A frame's dates, from the column `date` or wherever it has them, and its other columns as numbers.

    With `years`, an unnamed index of numbers such as 2020 holds dates too.
    """
    if is_pandas(frame) and frame.ndim == 2 and frame.columns.nlevels > 1:
        raise InputError('The frame has several levels of columns. Choose one field, as in frame["Close"].')
    columns = dict(FrameColumns(frame))
    if not any(map(len, columns.values())):
        raise InputError("The frame is empty. Give a row for each period, and a column for each series.")
    written = take_dates(frame, columns, date, years)
    days = None if written is None else cells.dates(written, timezone)
    if days is not None and {"factor", "value"} <= set(columns):
        return _tidy_factors(days, columns)
    if not columns:
        raise InputError("The frame has no column of numbers. Give one for each series.")
    values = np.column_stack([cells.numbers(column).to_numpy() for column in columns.values()])
    own_dates = None if days is None else tuple(days)
    if is_pandas(frame) and frame.ndim == 1:
        return Labelled("frame", values[:, 0], own_dates)
    return Labelled("frame", values, own_dates, tuple(columns))


def index_labels(index: Any) -> tuple[str, ...] | None:
    """The labels of a pandas index as text, or None where it merely counts from 0."""
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    return tuple(map(label_text, index))


def label_text(label: object) -> str:
    """A label as text, so that 10001, 10001.0 and "10001" are one entity."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def real_dates(periods: Sequence[date | int]) -> tuple[date, ...] | None:
    """The periods if they are dates; None if they are the row numbers of an array."""
    return tuple(day for day in periods if isinstance(day, date)) or None


def as_numbers(name: str, array: ArrayLike) -> Floats:
    """A copy of the caller's data as doubles. NaN is missing, and infinity is refused."""
    values = np.array(as_floats(name, array))
    if np.isinf(values).any():
        at = np.argwhere(np.isinf(values))[0].tolist()
        raise InputError(f"{name}{at} is infinite. Correct it, or make it NaN to mark it missing.")
    return values


def take_dates(frame: Any, columns: dict[str, pl.Series], date: str | None, years: bool) -> pl.Series | None:
    """The dates as written, if the frame has any. Every column that holds them is taken out of `columns`."""
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)] if is_pandas(frame) else []
    index = [cells.from_pandas(str(level.name or _UNNAMED), level.to_series()) for level in levels]
    if date is None:
        found = [level for level in index if cells.holds_dates(level, years or bool(_DATE_NAME.fullmatch(level.name)))]
    else:
        found = [level for level in index if level.name == date] or [FrameColumns(frame)[date]]
    # A numeric column can hold the dates only if it is named so, and the index has none. Otherwise it is a series.
    named = [] if found else [name for name in columns if _DATE_NAME.fullmatch(name)]
    worded = [name for name, column in columns.items() if not column.dtype.is_numeric()]
    dated = [
        columns.pop(name) for name in dict.fromkeys(named + worded) if cells.holds_dates(columns[name], name in named)
    ]
    written = max(found or dated, key=pl.Series.n_unique, default=None)
    if written is None:
        return None
    columns.pop(written.name, None)
    month = next((name for name in columns if name.casefold() == "month"), None)
    if written.name.casefold() == "year" and written.dtype.is_numeric() and month:
        return written.cast(pl.Float64) * 100 + cells.numbers(columns.pop(month))
    return written


def _tidy_factors(days: pl.Series, columns: dict[str, pl.Series]) -> Labelled:
    """Pivot the rows of a fit's `factors_frame()`, or of the table `factors`, to a column per factor."""
    rows = pl.DataFrame({"date": days, "factor": columns["factor"], "value": cells.numbers(columns["value"])})
    if rows.select("date", "factor").is_duplicated().any():
        raise InputError("A factor has several rows for one date. Keep those of one study, window and quantile.")
    wide = rows.sort("factor", "date").pivot("factor", index="date").sort("date")
    return Labelled("frame", wide.drop("date").to_numpy(), tuple(wide["date"]), tuple(wide.columns[1:]))


def _panel_values(name: str, sections: Sequence[CrossSection]) -> Labelled:
    """A panel's values, with a column per entity. As in a project, French's risk-free rate RF is left out."""
    entities = pl.concat([section.entities for section in sections]).unique().sort()
    values = np.full((len(sections), len(entities)), np.nan)
    for row, section in zip(values, sections, strict=True):
        row[entities.search_sorted(section.entities).to_numpy()] = section.values
    kept = (entities != "RF") | (len(entities) == 1)
    days = real_dates([section.date for section in sections])
    return Labelled(name, values[:, kept.to_numpy()], days, tuple(entities.filter(kept)))
