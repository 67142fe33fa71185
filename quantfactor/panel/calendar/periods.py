"""The calendar of a dataset: its frequency, and the dates of its periods."""

from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.arrays import Positions

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual"]
Resample = Literal["weekly", "monthly", "quarterly", "annual"]
# The key `calendar`: whether the entities share their trading days, each has its own, or the data decide.
Markets = Literal["auto", "shared", "own"]
Timing = Literal["same_period", "forward_return", "lagged_characteristics"]

MONTHS: dict[Frequency, int] = {"monthly": 1, "quarterly": 3, "annual": 12}
# From a Monday to a Friday, as when a holiday has moved the end of a week.
_SHORTEST_WEEK = 4
_NEVER = 10**9


@dataclass(frozen=True)
class Calendar:
    """The periods of a dataset. Lags count positions in `dates`, which skips no month, quarter or year.

    In daily and weekly data, two rows of an entity that are up to `closure` days apart have no true gap between them.
    Where the calendar `is_shared`, such a gap is missing data; otherwise the entity's market was closed. From the date
    `closes_from` on, an absent entity is taken to be closed, and before it to have left. A resampled calendar has the
    files' own as its `source`. `set_aside` counts, by reason, the rows whose dates are not in the calendar.
    """

    frequency: Frequency
    dates: tuple[date, ...]
    set_aside: dict[str, int] = field(default_factory=dict)
    closure: int = 0
    is_shared: bool = False
    closes_from: date | None = None
    source: "Calendar | None" = None

    @property
    def bridged(self) -> int:
        """The most days that one return may span, where other entities traded in between."""
        return 0 if self.is_shared else self.closure

    @property
    def longest_absence(self) -> int:
        """For how many days after an entity's last row the next may still come within a closure."""
        return max(self.closure - (1 if self.frequency == "daily" else _SHORTEST_WEEK), 0)

    @property
    def n_carried(self) -> int:
        """The most periods over which an absent entity stays in the universe."""
        return self.longest_absence if self.closes_from else 0

    @property
    def first_carried(self) -> int:
        """The first period in which an absent entity is taken to be closed."""
        return bisect_left(self.dates, self.closes_from or date.max)

    @cached_property
    def days(self) -> Positions:
        """Each period's date as a number of days."""
        return np.array([day.toordinal() for day in self.dates], np.int64)

    def day_of(self, period: pl.Expr) -> pl.Expr:
        return pl.lit(pl.Series(self.days)).gather(period)

    def holding(self, period: pl.Expr) -> pl.Expr:
        """The period that contains a period of the `source`. It is one past the last for a period that is not over."""
        if self.source is None:
            return period
        return pl.lit(pl.Series(self.days.searchsorted(self.source.days), dtype=pl.Int32)).gather(period)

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
            return shift_months(last, MONTHS[self.frequency])
        if self.frequency == "weekly":
            return last + timedelta(weeks=1)
        if any(day.weekday() >= 5 for day in self.dates[-7:]):
            return last + timedelta(days=1)
        return last + timedelta(days=3 if last.weekday() == 4 else 1)


def period_end(written: pl.Expr, frequency: Frequency) -> pl.Expr:
    """The last calendar day of a month, quarter or year; daily and weekly dates stay as they are."""
    if (months := MONTHS.get(frequency, 1)) > 1:
        written = written.dt.truncate(f"{months}mo").dt.offset_by(f"{months - 1}mo")
    return written.dt.month_end() if frequency in MONTHS else written


def shift_months(day: date, months: int) -> date:
    """The end of the month that lies `months` after that of `day`."""
    year, month = divmod(day.year * 12 + day.month + months, 12)
    return date(year, month + 1, 1) - timedelta(days=1)
