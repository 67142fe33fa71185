"""How often a dataset's entities are observed, judged by the gaps between their dates."""

from datetime import date

import numpy as np
import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.calendar.periods import MONTHS, Frequency, period_end

# Days between neighbouring dates, with room for weekends and holidays. The highest frequency comes first.
GAPS: dict[Frequency, tuple[int, int]] = {
    "daily": (1, 4),
    "weekly": (5, 10),
    "monthly": (24, 38),
    "quarterly": (84, 98),
    "annual": (350, 380),
}
_SAMPLED_ENTITIES = 500
_REGULAR_SHARE = 0.6
_FEWEST_GAPS = 3


def is_higher(one: Frequency, other: Frequency) -> bool:
    return GAPS[one] < GAPS[other]


def neighbouring_dates(rows: pl.LazyFrame) -> pl.DataFrame:
    """Each `date` of a sample of entities, with the same entity's date `before` and the `gap` between them in days.

    Rows with no value are left out if the others are then more regular: vendors add empty rows for dividends.
    """
    sampled = rows.select("entity").unique().sort("entity").head(_SAMPLED_ENTITIES)
    keys = rows.select("entity", "date", has_value=pl.col("value").is_not_null())
    found = keys.join(sampled, on="entity", how="semi").unique().collect().sort("entity", "date")
    every, valued = _neighbours(found), _neighbours(found.filter("has_value"))
    return valued if len(valued) and _vote(valued["gap"])[1] > _vote(every["gap"])[1] else every


def detect_frequency(rows: pl.LazyFrame) -> Frequency:
    """The frequency that fits most of the gaps between an entity's neighbouring dates."""
    days = rows.select(pl.col("date").unique().sort()).collect()
    gaps = neighbouring_dates(rows)["gap"]
    if gaps.is_empty():
        gaps = _with_gaps(days.with_columns(before=pl.col("date").shift()).drop_nulls())["gap"]
    if gaps.is_empty():
        # A single date fits any frequency, and the next one to arrive settles it.
        return "monthly"
    likeliest, share = _vote(gaps)
    if share < _REGULAR_SHARE and _fill_the_week(days["date"].to_list()):
        # A sample of daily rows has gaps of every length.
        return "daily"
    if not share:
        raise InputError(
            f"The dates are typically {np.median(gaps.to_numpy()):.0f} days apart, which is not daily, weekly, "
            "monthly, quarterly or annual. Check the dates, or set frequency to the period that one row describes."
        )
    return likeliest


def check_frequency(rows: pl.LazyFrame, frequency: Frequency, picks_one: bool) -> None:
    """Refuse a frequency that the dates contradict.

    With `picks_one`, the user has chosen one price or level of each month by `duplicates`, which is a way to resample.
    """
    pairs = neighbouring_dates(rows)
    if len(pairs) < _FEWEST_GAPS:
        return
    found, share = _vote(pairs["gap"])
    if frequency in MONTHS:
        too_close = period_end(pl.col("date"), frequency) == period_end(pl.col("before"), frequency)
    else:
        too_close = pl.col("gap") < GAPS[frequency][0]
    if pairs.select(too_close.mean()).item() > 0.5 and not (picks_one and frequency in MONTHS):
        dates = f"are {found}" if share and is_higher(found, frequency) else "are closer together"
        raise InputError(
            f'frequency is "{frequency}", but the dates {dates}. frequency says what the files hold, and converts '
            f'nothing.\nTo convert them, remove frequency and set resample = "{frequency}".'
        )
    if share > _REGULAR_SHARE and (pairs["gap"] > GAPS[frequency][1]).all():
        raise InputError(
            f'frequency is "{frequency}", but the dates are {found}.\n'
            "Remove frequency. Neither it nor resample can give the data a higher frequency."
        )


def _neighbours(keys: pl.DataFrame) -> pl.DataFrame:
    pairs = keys.select("date", before=pl.col("date").shift().over("entity"))
    return _with_gaps(pairs.filter(pl.col("before") < pl.col("date")))


def _with_gaps(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs.with_columns(gap=(pl.col("date") - pl.col("before")).dt.total_days())


def _vote(gaps: pl.Series) -> tuple[Frequency, float]:
    """The frequency that most gaps fit, and their share."""
    votes = {name: gaps.is_between(*bounds).sum() for name, bounds in GAPS.items()}
    likeliest = max(votes, key=lambda name: votes[name])
    return likeliest, float(votes[likeliest]) / len(gaps)


def _fill_the_week(days: list[date]) -> bool:
    """Whether these sorted dates are at least a third of the weekdays that they span, and more than a few."""
    return len(days) > 10 and 3 * len(days) > int(np.busday_count(days[0], days[-1]))
