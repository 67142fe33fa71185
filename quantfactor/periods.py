"""The calendar of a dataset: its frequency, and the dates of its periods."""

from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.columns import anything_known
from quantfactor.errors import InputError

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual"]
Resample = Literal["weekly", "monthly", "quarterly", "annual"]
# The key `calendar`: whether the entities share their trading days, each has its own, or the data are to show which.
Markets = Literal["auto", "shared", "own"]
Timing = Literal["same_period", "forward_return", "lagged_characteristics"]

MONTHS: dict[Frequency, int] = {"monthly": 1, "quarterly": 3, "annual": 12}
# Days between neighbouring dates, with room for weekends and holidays.
_GAPS: dict[Frequency, tuple[int, int]] = {
    "daily": (1, 4),
    "weekly": (5, 10),
    "monthly": (24, 38),
    "quarterly": (84, 98),
    "annual": (350, 380),
}
_SAMPLED_ENTITIES = 500
_STRAY_RATIO = 20
_LONGEST_GAP_YEARS = 25
_NEVER = 10**9


@dataclass(frozen=True)
class Calendar:
    """The periods of a dataset. Lags count positions in `dates`, which skips no month or quarter."""

    frequency: Frequency
    dates: tuple[date, ...]
    set_aside: dict[str, int] = field(default_factory=dict)

    def locate(self, written: pl.Series) -> pl.Series:
        """The position of each date as it was written; null for a stray date."""
        positions = pl.Series(range(len(self.dates)), dtype=pl.Int32)
        distinct = written.unique()
        ends = period_end(pl.lit(distinct), self.frequency)
        found = pl.select(ends.replace_strict(pl.Series(self.dates), positions, default=None)).to_series()
        return written.replace_strict(distinct, found, return_dtype=pl.Int32).cast(pl.Int32)

    def first_after(self, day: date) -> int:
        """The first period at whose end something dated `day` is known. It may lie outside the calendar.

        Before daily or weekly data begin, weekdays or weeks stand in for their dates.
        """
        first = self.dates[0]
        if self.frequency in MONTHS:
            return -(((first.year - day.year) * 12 + first.month - day.month) // MONTHS[self.frequency])
        if day < first:
            return -((first - day).days // 7 if self.frequency == "weekly" else int(np.busday_count(day, first)))
        # How many periods will end before a date that is yet to come cannot be known.
        return bisect_left(self.dates, day) if day <= self.dates[-1] else _NEVER

    def ahead(self, period: int, n_periods: int) -> tuple[date, ...]:
        """The dates of the `n_periods` after `period`."""
        dates = self.dates[max(period - 6, 0) : period + n_periods + 1]
        n_known = len(dates) - len(self.dates[period + 1 : period + n_periods + 1])
        while len(dates) < n_known + n_periods:
            dates += (Calendar(self.frequency, dates).following(len(dates) - 1),)
        return dates[n_known:]

    def following(self, period: int) -> date:
        """The date after `period`. Past the end it is the expected one, which a holiday may yet move."""
        if period + 1 < len(self.dates):
            return self.dates[period + 1]
        last = self.dates[-1]
        if self.frequency in MONTHS:
            return _shift_months(last, MONTHS[self.frequency])
        if self.frequency == "weekly":
            return last + timedelta(weeks=1)
        if any(day.weekday() >= 5 for day in self.dates[-7:]):
            return last + timedelta(days=1)
        return last + timedelta(days=3 if last.weekday() == 4 else 1)


def period_end(written: pl.Expr, frequency: Frequency) -> pl.Expr:
    """The last calendar day of a month or quarter; daily and weekly dates stay as they are."""
    if (months := MONTHS.get(frequency, 1)) > 1:
        written = written.dt.truncate(f"{months}mo").dt.offset_by(f"{months - 1}mo")
    return written.dt.month_end() if frequency in MONTHS else written


def build_calendar(rows: pl.LazyFrame, frequency: Frequency | None, timing: Timing) -> Calendar:
    """The calendar of rows that have an `entity`, a `date` as written and a `value`."""
    if rows.select("date").head(1).collect().is_empty():
        raise InputError("There is no row with a value. Check the files and their column settings.")
    frequency = frequency or detect_frequency(rows)
    return _regular_calendar(rows, frequency, timing) if frequency in MONTHS else _own_calendar(rows, frequency)


def detect_frequency(rows: pl.LazyFrame) -> Frequency:
    """The frequency that fits most of the gaps between an entity's neighbouring dates."""
    sampled = rows.select("entity").unique().sort("entity").head(_SAMPLED_ENTITIES)
    keys = rows.select("entity", "date").join(sampled, on="entity", how="semi").unique().sort("entity", "date")
    gaps = keys.select(pl.col("date").diff().over("entity").dt.total_days()).collect().to_series().drop_nulls()
    if gaps.is_empty():
        gaps = rows.select(pl.col("date").unique().sort().diff().dt.total_days()).collect().to_series().drop_nulls()
    if gaps.is_empty():
        # A single date fits any frequency, and the next one to arrive settles it.
        return "monthly"
    votes = {name: gaps.is_between(*bounds).sum() for name, bounds in _GAPS.items()}
    likeliest = max(votes, key=lambda name: votes[name])
    if not votes[likeliest]:
        raise InputError(
            f"The dates are typically {np.median(gaps.to_numpy()):.0f} days apart, which is not daily, weekly, "
            'monthly or quarterly. Check the dates, or set frequency, such as frequency = "monthly".'
        )
    return likeliest


def _regular_calendar(rows: pl.LazyFrame, frequency: Frequency, timing: Timing) -> Calendar:
    """Every month or quarter from the first to the last, and the one beyond that the timing reaches."""
    written = rows.group_by("date").agg(pl.col("value").count()).collect()
    seen = written.group_by(period_end(pl.col("date"), frequency)).sum().sort("date")
    _refuse_long_gaps(seen["date"].to_list())
    months = MONTHS[frequency]
    first, last = seen["date"][0], seen["date"][-1]
    if timing == "lagged_characteristics":
        first = _shift_months(first, -months)
    if timing == "forward_return" and seen["value"][-1]:
        last = _shift_months(last, months)
    dates = [first]
    while dates[-1] < last:
        dates.append(_shift_months(dates[-1], months))
    return Calendar(frequency, tuple(dates))


def _own_calendar(rows: pl.LazyFrame, frequency: Frequency) -> Calendar:
    """The dataset's own dates, less each that has under a twentieth of the previous period's entities."""
    known = anything_known(rows.collect_schema().names())
    sizes = rows.group_by("date").agg(pl.col("entity").filter(known).n_unique(), pl.len()).sort("date").collect()
    _refuse_long_gaps(sizes["date"].to_list())
    dates: list[date] = []
    previous = n_stray = 0
    for day, n_entities, n_rows in sizes.iter_rows():
        if n_entities * _STRAY_RATIO < previous:
            n_stray += n_rows
        else:
            dates.append(day)
            previous = n_entities
    reason = "stray date: under a twentieth of the previous period's entities"
    return Calendar(frequency, tuple(dates), {reason: n_stray} if n_stray else {})


def _refuse_long_gaps(dates: list[date]) -> None:
    """A mistyped year would otherwise become the newest period, behind centuries of empty ones."""
    for before, after in pairwise(dates):
        if after.year - before.year > _LONGEST_GAP_YEARS:
            raise InputError(
                f"No row is dated between {before} and {after}, a gap of over {_LONGEST_GAP_YEARS} years. "
                "Correct the mistyped date, or make two datasets."
            )


def _shift_months(day: date, months: int) -> date:
    """The end of the month that lies `months` after that of `day`."""
    year, month = divmod(day.year * 12 + day.month + months, 12)
    return date(year, month + 1, 1) - timedelta(days=1)
