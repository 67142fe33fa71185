"""A frame's column of dates places its rows, and is never fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Positions
from quantfactor.errors import InputError
from quantfactor.panel.frames import cells
from quantfactor.panel.frames.cells import FrameColumns, is_frame, is_pandas
from quantfactor.panel.frames.joining import join
from quantfactor.panel.frames.labelled import Labelled, take_dates

_LAST_YEAR = 9999
_CURE = "Give it a column of dates too, or name the columns of one frame with data=frame"


@dataclass(frozen=True, eq=False)
class DatedArgument:
    """An argument's `values` without the columns of dates that were `taken` out, and its dates as `written`."""

    values: Any
    written: pl.Series | None = None
    taken: tuple[pl.Series, ...] = ()

    @property
    def has_only_years(self) -> bool:
        """Whether its dates are a column of numbers such as 2020, which may as well be a trend."""
        return len(self.taken) == 1 and self.taken[0].dtype.is_numeric() and (self.taken[0] <= _LAST_YEAR).all()


def split_dates(data: Any) -> DatedArgument:
    """Find a frame's dates as the rest of the library does. Anything else has none."""
    if not is_frame(data):
        return DatedArgument(data)
    frame: Any = data.collect() if isinstance(data, pl.LazyFrame) else data
    every = dict(FrameColumns(cells.with_plain_names(frame)))
    kept = dict(every) if len(frame.shape) == 2 else {}
    written = take_dates(frame, kept, None, years=False)
    if len(frame.shape) == 1 or len(kept) == len(every):
        return DatedArgument(frame, written)
    places = [place for place, name in enumerate(every) if name in kept]
    values = frame.iloc[:, places] if is_pandas(frame) else frame.select(pl.nth(places))
    return DatedArgument(values, written, tuple(column for name, column in every.items() if name not in kept))


def without_dates(given: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """The arguments without their columns of dates, and joined on those; and a note on numbers that look like dates."""
    parts = {name: split_dates(each) for name, each in given.items()}
    x, others = parts["x"], [part for name, part in parts.items() if name != "x"]
    for name, part in parts.items():
        refuse_times(name, part.values)
        if part.taken and not part.values.shape[1]:
            raise InputError(f"{name} holds only dates, which cannot be fitted. Give a column of numbers.")
    if not any(part.taken for part in parts.values()):
        return dict(given), None
    if x.has_only_years and all(part.written is None for part in others):
        return dict(given), f"Fitted as a trend, since no other argument has dates: {x.taken[0].name}."
    numeric = ", ".join(column.name for column in x.taken if column.dtype.is_numeric())
    note = f"Read as dates, and not fitted: {numeric}." if numeric else None
    values = {name: part.values for name, part in parts.items()}
    if all(map(is_pandas, values.values())) and not any(part.taken for part in others):
        has_dated_index = split_dates(x.values).written is not None
        if all((part.written is not None) == has_dated_index for part in others):
            return values, note  # The indexes match these rows.
    _check_indexes(parts)
    return {name: _take(name, values[name], rows) for name, rows in _shared_rows(parts).items()}, note


def refuse_times(name: str, values: Any) -> None:
    """Refuse dates, times and durations where numbers belong, since they would be cast in some arbitrary unit."""
    is_table = is_frame(values) and len(values.shape) == 2
    for kind in values.dtypes if is_table else [getattr(values, "dtype", None)]:
        if kind.is_temporal() if isinstance(kind, pl.DataType) else getattr(kind, "kind", "") in ("m", "M"):
            raise InputError(
                f"{name} holds dates or times, which cannot be fitted. Convert them, as to a count of days."
            )


def _check_indexes(parts: Mapping[str, DatedArgument]) -> None:
    """An undated pandas argument will go by position, so its index must not say otherwise."""
    indexes = [part.values.index for part in parts.values() if part.written is not None and is_pandas(part.values)]
    for name, part in parts.items():
        if part.written is None and is_pandas(part.values) and not all(map(part.values.index.equals, indexes)):
            raise InputError(f"{name} has neither the dates nor the index of the other arguments. {_CURE}.")


def _shared_rows(parts: Mapping[str, DatedArgument]) -> dict[str, Positions]:
    """Each argument's rows for the periods that all have, in the order of x."""
    tables = [
        Labelled(name, np.arange(len(part.values), dtype=float), _days(part.written)) for name, part in parts.items()
    ]
    first, *others = (table for table in tables if table.dates is not None)
    # Equal dates may repeat, as a panel's do, unless their times of day show that the rows differ.
    written = [part.written for part in parts.values() if part.written is not None]
    stamps = [each for each in written if each.dtype == pl.Datetime]
    if all(table.dates == first.dates for table in others) and all(
        each.dt.epoch().equals(stamps[0].dt.epoch()) for each in stamps
    ):
        is_sorted = all(earlier <= later for earlier, later in pairwise(first.dates or ()))
        for table in tables:
            if table.dates is None and not (is_sorted and len(table.values) == len(first.values)):
                raise InputError(
                    f"{table.name} has no dates, so {first.name} must have as many rows, oldest first. {_CURE}."
                )
        return {table.name: table.values.astype(np.int64) for table in tables}
    rows = np.array([table.values for table in join(*tables)])
    rows = rows[:, ~np.isnan(rows).any(axis=0)].astype(np.int64)
    return dict(zip(parts, rows[:, np.argsort(rows[0])], strict=True))


def _days(written: pl.Series | None) -> tuple[date, ...] | None:
    return None if written is None else tuple(cells.dates(written))


def _take(name: str, values: Any, rows: Positions) -> Any:
    """Those rows, without labels that would have them matched again. Only x stays a frame, for its names."""
    if name == "x" and is_frame(values):
        return values.iloc[rows] if is_pandas(values) else values[rows]
    taken = np.asarray(values)[rows]
    return taken[:, 0] if name != "x" and is_frame(values) and taken.shape[1:] == (1,) else taken
