"""Building a dataset's calendar from the dates of its rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Positions
from quantfactor.errors import InputError
from quantfactor.panel.calendar.frequencies import check_frequency, detect_frequency, is_higher
from quantfactor.panel.calendar.periods import (
    MONTHS,
    Calendar,
    Frequency,
    Markets,
    Resample,
    Timing,
    period_end,
    shift_months,
)
from quantfactor.panel.rows.columns import anything_known

STRAY = "stray date: under a twentieth of the previous period's entities"
# The most days between two rows of an entity whose market was closed. Taiwan's new year takes 13.
_LONGEST_CLOSURE = 14
_STRAY_RATIO = 20
# It suggests a closure if two of up to this many entities go missing together, or three of twice as many, and so on.
_CLOSED_RATIO = 12
_LONGEST_GAP_YEARS = 25
_FRIDAY = 4


@dataclass(frozen=True)
class CalendarRules:
    """The keys `frequency`, `resample` and `calendar` (here `markets`), and the timing.

    `check_frequency` explains `picks_one`. A resampled period that ends on or before `ended` is known to be over.
    """

    frequency: Frequency | None = None
    timing: Timing = "same_period"
    resample: Resample | None = None
    markets: Markets = "auto"
    picks_one: bool = False
    ended: date | None = None


def build_calendar(rows: pl.LazyFrame, rules: CalendarRules) -> Calendar:
    """The calendar of rows that have an `entity`, a `date` as written and a `value`."""
    if rows.select("date").head(1).collect().is_empty():
        raise InputError("There is no row with a value. Check the files and their column settings.")
    if rules.frequency:
        check_frequency(rows, rules.frequency, rules.picks_one)
    frequency = rules.frequency or detect_frequency(rows)
    if rules.resample and is_higher(rules.resample, frequency):
        raise InputError(
            f'resample is "{rules.resample}", and the data are {frequency}. It can only lower the frequency: remove it.'
        )
    if frequency in MONTHS:
        calendar = _regular_calendar(rows, frequency, rules.timing)
    else:
        calendar = _trading_calendar(rows, frequency, rules)
    # Weeks are converted even to weeks, since markets end them on different days.
    if rules.resample is None or (rules.resample == frequency and frequency in MONTHS):
        return calendar
    return _resampled(rows, calendar, rules.resample, rules.ended)


def describe_calendar(calendar: Calendar) -> Iterator[str]:
    """Notes for the run's summary on how the calendar was built."""
    if calendar.source:
        yield f"resampled from {calendar.source.frequency} data"
    if calendar.closes_from and calendar.closure:
        yield (
            f"from {calendar.closes_from}, an entity that is absent for under {calendar.closure} days is taken to be "
            'closed, as on its market\'s holidays; if all share one market, set calendar = "shared"'
        )
    if STRAY in calendar.set_aside and not calendar.is_shared and not calendar.closes_from:
        yield 'dates with very few entities are set aside; if their markets were open, set calendar = "own"'


def doubt_calendar(calendar: Calendar) -> Iterator[str]:
    """Warnings that the calendar may lose real returns, or look ahead."""
    if STRAY in calendar.set_aside and calendar.closes_from:
        yield (
            f"Dates with very few entities are set aside, with {calendar.set_aside[STRAY]:,} of the rows, though "
            'the entities trade on different days. If those markets were open, set calendar = "own".'
        )
    source = calendar.source
    weeks = source.dates if source and source.frequency == "weekly" and calendar.frequency in MONTHS else ()
    if weeks and all(day.weekday() in (0, 6) for day in weeks):
        yield (
            "Each week is resampled by its date, and all are Mondays or Sundays. If a date is the start of its week, "
            "a period takes in days of the next, which looks ahead: date each week by its last day."
        )


def _regular_calendar(rows: pl.LazyFrame, frequency: Frequency, timing: Timing) -> Calendar:
    """Every month, quarter or year from the first to the last, and one more if the timing moves data there."""
    written = rows.group_by("date").agg(pl.col("value").count()).collect()
    seen = written.group_by(period_end(pl.col("date"), frequency)).sum().sort("date")
    _refuse_long_gaps(seen["date"].to_list())
    months = MONTHS[frequency]
    first, last = seen["date"][0], seen["date"][-1]
    if timing == "lagged_characteristics":
        first = shift_months(first, -months)
    if timing == "forward_return" and seen["value"][-1]:
        last = shift_months(last, months)
    return Calendar(frequency, _every(months, first, last))


def _every(months: int, first: date, last: date) -> tuple[date, ...]:
    dates = [first]
    while dates[-1] < last:
        dates.append(shift_months(dates[-1], months))
    return tuple(dates)


def _trading_calendar(rows: pl.LazyFrame, frequency: Frequency, rules: CalendarRules) -> Calendar:
    """The dataset's own dates, less strays. Each date is judged by the dates up to it, so nothing looks ahead."""
    known = anything_known(rows.collect_schema().names())
    observed = pl.col("entity").hash().filter(known), pl.col("value").filter(known)
    by_date = rows.group_by("date").agg(*observed, pl.len()).sort("date").collect()
    _refuse_long_gaps(by_date["date"].to_list())
    attendance = _Attendance(by_date["entity"].explode().drop_nulls().unique().sort())
    n_stray, closes_from = 0, None
    for day, entities, values, n_rows in zip(*by_date.get_columns(), strict=True):
        present, values = attendance.locate(entities, values)
        if attendance.is_stray(present, rules):
            attendance.pass_over(present, values)
            n_stray += n_rows
            continue
        shows_closure = attendance.add(day, present, values)
        if closes_from is None and (rules.markets == "own" or (rules.markets == "auto" and shows_closure)):
            closes_from = day
    dates = tuple(attendance.dates)
    set_aside = {STRAY: n_stray} if n_stray else {}
    return Calendar(frequency, dates, set_aside, _LONGEST_CLOSURE, rules.markets == "shared", closes_from)


class _Attendance:
    """When each entity was last seen, and which keep their own trading days, as dates are added in order."""

    def __init__(self, entities: pl.Series) -> None:
        self.dates: list[date] = []
        self._entities = entities.to_numpy()
        self._last_seen = np.zeros(len(entities), np.int64)
        self._last_value = np.full(len(entities), np.nan)
        self._has_own_days = np.zeros(len(entities), np.bool_)
        self._n_previous = self._n_usual = 0

    def locate(self, entities: pl.Series, values: pl.Series) -> tuple[Positions, Floats]:
        """The distinct entities of a date, and the value of each. Duplicates give their largest value."""
        present, places = np.unique(self._entities.searchsorted(entities.to_numpy()), return_inverse=True)
        largest = np.full(len(present), np.nan)
        np.fmax.at(largest, places, values.to_numpy())
        return present, largest

    def is_stray(self, present: Positions, rules: CalendarRules) -> bool:
        """A date with few entities is a stray, unless they are known to trade on other days than the rest."""
        if not self._is_thin(present):
            return False
        if not len(present):
            return True
        if rules.markets == "own" or rules.resample:
            return False
        return rules.markets == "shared" or bool(self._has_own_days[present].mean() < 0.5)

    def pass_over(self, present: Positions, values: Floats) -> None:
        """Note who traded on a stray date. The last price or a zero return may be padding, but no other value is."""
        self._has_own_days[present] |= (np.nan_to_num(values) != 0) & (values != self._last_value[present])

    def add(self, day: date, present: Positions, values: Floats) -> bool:
        """Whether the day shows a closure: an entity comes back from one, or several go missing together."""
        today = day.toordinal()
        seen = self._last_seen[present]
        yesterday = self.dates[-1].toordinal() if self.dates else today
        is_back = (seen < yesterday) & (today - seen <= _LONGEST_CLOSURE)
        n_missing = self._n_previous - int(np.count_nonzero(seen == yesterday))
        shows_closure = bool(is_back.any()) or (n_missing - 1) * _CLOSED_RATIO >= self._n_previous
        self._has_own_days[present[is_back]] = True
        self._last_seen[present], self._last_value[present] = today, values
        self._n_previous = len(present)
        self._n_usual = self._n_usual if self._is_thin(present) else len(present)
        self.dates.append(day)
        return shows_closure

    def _is_thin(self, present: Positions) -> bool:
        return len(present) * _STRAY_RATIO < self._n_usual


def _resampled(rows: pl.LazyFrame, source: Calendar, frequency: Resample, ended: date | None) -> Calendar:
    """The calendar of the longer periods that are over. One is over if the next expected date falls after it."""
    if frequency == "weekly":
        ends = tuple(dict.fromkeys(day + timedelta((_FRIDAY - day.weekday()) % 7) for day in source.dates))
    else:
        first, last = pl.select(period_end(pl.lit(pl.Series(source.dates).gather([0, -1])), frequency)).to_series()
        ends = _every(MONTHS[frequency], first, last)
    sizes = rows.group_by("date").len().collect()
    sizes = sizes.with_columns(period=source.locate(sizes["date"])).drop_nulls()
    expected = source.following(sizes.select(pl.col("period").max()).item())
    dates = tuple(end for end in ends if end < expected or (ended and end <= ended))
    if not dates:
        raise InputError(
            f"The data end on {source.dates[-1]}, so their first {frequency} period, to {ends[0]}, is not over. "
            "Add later rows, or remove resample."
        )
    set_aside = dict(source.set_aside)
    if n_waiting := int(sizes.filter(pl.col("date") > dates[-1])["len"].sum()):
        set_aside[f"in a {frequency} period that is not over"] = n_waiting
    closure = source.closure if frequency == "weekly" else 0
    return replace(source, frequency=frequency, dates=dates, set_aside=set_aside, closure=closure, source=source)


def _refuse_long_gaps(dates: list[date]) -> None:
    """A mistyped year would otherwise become the newest period, behind centuries of empty ones."""
    for before, after in pairwise(dates):
        if after.year - before.year > _LONGEST_GAP_YEARS:
            raise InputError(
                f"No row is dated between {before} and {after}, a gap of over {_LONGEST_GAP_YEARS} years. "
                "Correct the mistyped date, or make two datasets."
            )
