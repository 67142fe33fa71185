"""Join a caller's arguments: series on their periods, and entities on their labels.

Only arguments with neither dates nor labels are matched by position.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Positions
from quantfactor.errors import InputError
from quantfactor.panel.calendar.frequencies import detect_frequency
from quantfactor.panel.calendar.periods import MONTHS, Frequency, period_end
from quantfactor.panel.frames.labelled import Labelled, real_dates


def join(*tables: Labelled) -> list[Labelled]:
    """The tables with a row for each period that any of them spans, oldest first, and NaN where one has none.

    A table without dates takes those of a dated one that has as many rows. If none has dates, nothing changes.
    """
    dated = [table for table in tables if table.dates is not None]
    if not dated:
        return list(tables)
    tables = tuple(replace(each, dates=_borrowed_dates(each, dated)) if each.dates is None else each for each in tables)
    frequency, numbers = number_periods(tables)
    every = sorted(set().union(*numbers))
    periods = every if frequency in (None, "daily") else range(every[0], every[-1] + 1)
    placed = (take(table.values, positions(own, periods)) for table, own in zip(tables, numbers, strict=True))
    return [Labelled(table.name, values, None, table.columns) for table, values in zip(tables, placed, strict=True)]


def on_dates(table: Labelled, periods: Sequence[date | int], owner: str = "the panel") -> Labelled:
    """The table with a row for each of the `periods` of `owner`."""
    wanted = Labelled(owner, np.empty(len(periods)), real_dates(periods))
    if table.dates is None:
        return table
    if wanted.dates is None:
        _borrowed_dates(wanted, [table])
        return table
    _, (wanted_numbers, own) = number_periods([wanted, table])
    return replace(table, values=take(table.values, positions(own, wanted_numbers)), dates=wanted.dates)


def number_periods(tables: Sequence[Labelled]) -> tuple[Frequency | None, list[list[int]]]:
    """The frequency that dated tables share, and the number of each row's period. Each must overlap the first."""
    dates = [table.dates or () for table in tables]
    known = [(table.name, frequency_of(own)) for table, own in zip(tables, dates, strict=True) if len(set(own)) > 1]
    first, frequency = known[0] if known else ("", None)
    for name, other in known:
        if other != frequency:
            raise InputError(
                f"{first} is {frequency or 'irregular'} and {name} is {other or 'irregular'}, so their periods cannot "
                "be matched. Give both one frequency; Panel.from_wide compounds returns with resample=."
            )
    numbers = [[_period_number(day, frequency) for day in own] for own in dates]
    for table, days, own in zip(tables, dates, numbers, strict=True):
        if (rows := first_repeat(own)) is not None:
            raise InputError(
                f"{table.name} has two rows for one period: row {rows[0]}, {days[rows[0]]}, and row {rows[1]}, "
                f"{days[rows[1]]}. Give one row for each period, and a column for each series."
            )
        if set(own).isdisjoint(numbers[0]):
            raise InputError(
                f"{tables[0].name} ({_span(dates[0])}) and {table.name} ({_span(days)}) share no period. "
                "Give data that cover the same dates."
            )
    return frequency, numbers


def frequency_of(dates: Sequence[date]) -> Frequency | None:
    """The frequency of the dates, or None if they fit none."""
    try:
        return detect_frequency(pl.LazyFrame({"date": list(dates)}).with_columns(entity=pl.lit(""), value=0.0))
    except InputError:
        return None


def period_ends(dates: Sequence[date]) -> list[date]:
    """The dates as a dataset stores them: a month, quarter or year as its last day."""
    frequency = frequency_of(dates) if len(dates) > 1 else None
    return pl.select(period_end(pl.lit(pl.Series(dates)), frequency or "daily")).to_series().to_list()


def positions(own: Sequence[Hashable], wanted: Sequence[Hashable]) -> Positions:
    """Where each of `wanted` is in `own`, or -1."""
    place = {key: position for position, key in enumerate(own)}
    return np.array([place.get(key, -1) for key in wanted], dtype=np.int64)


def take(values: Floats, rows: Positions) -> Floats:
    """Those rows, with NaN for row -1."""
    taken = values[rows]
    taken[rows < 0] = np.nan
    return taken


def first_repeat(keys: Sequence[Hashable]) -> tuple[int, int] | None:
    """The positions of the first key that comes twice."""
    seen: dict[Hashable, int] = {}
    for position, key in enumerate(keys):
        if seen.setdefault(key, position) != position:
            return seen[key], position
    return None


def check_labels(name: str, labels: Sequence[str]) -> None:
    if (rows := first_repeat(labels)) is not None:
        raise InputError(
            f"{name} has the label {labels[rows[0]]} twice, at {rows[0]} and {rows[1]}, so it cannot be matched. "
            "Give each its own label, or pass arrays that are in one order."
        )


def _borrowed_dates(plain: Labelled, dated: Sequence[Labelled]) -> tuple[date, ...]:
    """Dates for an undated table, from a dated one of equal length. They must ascend, or the match is ambiguous."""
    cure = "Give it dates too: pass the fit in place of its factors, a dated frame, or a panel from Panel.from_wide"
    fitting = [table for table in dated if len(table.values) == len(plain.values)]
    if not fitting:
        other = dated[0]
        raise InputError(
            f"{plain.name} has {len(plain.values)} rows and no dates, so it cannot be joined to the "
            f"{len(other.values)} dated rows of {other.name}. {cure}."
        )
    in_order = [table for table in fitting if all(one < other for one, other in pairwise(table.dates or ()))]
    if not in_order:
        raise InputError(
            f"{plain.name} has no dates, and those of {fitting[0].name} do not run from oldest to newest, so their "
            f"rows cannot be matched. {cure}."
        )
    _, numbers = number_periods(in_order)
    for table, own in zip(in_order, numbers, strict=True):
        if own != numbers[0]:
            raise InputError(
                f"{plain.name} has no dates, and {in_order[0].name} and {table.name} cover different periods, so "
                f"their rows cannot be matched. {cure}."
            )
    return in_order[0].dates or ()


def _period_number(day: date, frequency: Frequency | None) -> int:
    """A number that rises by one from each period to the next. Weeks run from Monday to Sunday."""
    if frequency is not None and frequency in MONTHS:
        return (12 * day.year + day.month - 1) // MONTHS[frequency]
    return (day.toordinal() - 1) // 7 if frequency == "weekly" else day.toordinal()


def _span(dates: Sequence[date]) -> str:
    return f"{min(dates)} to {max(dates)}" if dates else "empty"
