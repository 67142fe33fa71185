"""Convert the dates of Stata, SAS, R and Parquet files to text.

Stata and SAS store a date as a count from January 1960. Only the column's display format gives the unit.
"""

import re
from datetime import time

import polars as pl

_DAYS_BEFORE_1970 = 3653
# A count further than this from 1970 is not a date. R's Inf, which marks an open end, is one such.
FURTHEST_DAY = 500_000
_MILLISECONDS_PER_DAY = 86_400_000
_STATA_PER_DAY = {"d": 1, "c": 86_400_000, "C": 86_400_000}
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|EURDFDT|(?:[BE]|IS)8601(?:D[NTXZ]|LX)")
_SAS_DAYS = re.compile(
    r"DATE|YYMM|MMDDYY|DDMMYY|MMYY|MONYY|YYMON|YYQ|YEAR|JULIAN|WORDDAT|WEEKDAT|NLDATE|EURDF|(?:[BE]|IS)8601DA"
)


def stata_dates(counts: pl.Series, display: str) -> pl.Series | None:
    """The dates as text, or None if the format, such as %td or %tm, is not that of a date."""
    if not (match := re.match(r"%-?(?:t([a-zC])|d)", display)):
        return None
    unit = match[1] or "d"
    if unit in _STATA_PER_DAY:
        return _days(counts, _STATA_PER_DAY[unit])
    steps = counts.floor().cast(pl.Int32, strict=False).cast(pl.Int64)
    if unit in _STATA_MONTHS:
        return last_months(steps, _STATA_MONTHS[unit], 1960)
    if unit == "y":
        return steps.cast(pl.String) + "-12"
    if unit == "w":  # Every year has 52 weeks from 1 January, each named here by its first day.
        day = (1960 + steps // 52).cast(pl.String) + "-" + (steps % 52 * 7 + 1).cast(pl.String)
        return day.str.to_date("%Y-%j", strict=False).cast(pl.String)
    # A business calendar is defined in another file. Return text that the date parser will refuse.
    return steps.cast(pl.String) + f" ({display})" if unit == "b" else None


def sas_dates(counts: pl.Series, display: str) -> pl.Series | None:
    """The dates as text, or None if the format, such as DATE9. or YYMMDDN8., is not that of a date."""
    if _SAS_SECONDS.match(display.upper()):
        return _days(counts, 86_400)
    return _days(counts, 1) if _SAS_DAYS.match(display.upper()) else None


def stamp_text(stamps: pl.Series) -> pl.Series:
    """Time stamps as a CSV file would hold them, so that the same parser reads both."""
    distinct = stamps.drop_nulls().unique()
    if isinstance(stamps.dtype, pl.Datetime) and stamps.dtype.time_zone:
        pattern = "%Y-%m-%d %H:%M:%S%:z"
    else:
        pattern = "%Y-%m-%d" if (distinct.dt.time() == time(0)).all() else "%Y-%m-%d %H:%M:%S"
    return stamps.replace_strict(distinct, distinct.dt.to_string(pattern), default=None, return_dtype=pl.String)


def last_months(counts: pl.Series, n_months: int, first_year: int) -> pl.Series:
    """As text, the last month of each period of `n_months`. Period 0 begins `first_year`."""
    last = (counts + 1) * n_months - 1
    return (first_year + last // 12).cast(pl.String) + "-" + (last % 12 + 1).cast(pl.String)


def _days(counts: pl.Series, per_day: int) -> pl.Series:
    """Counts since 1960 as dates. A count that is too large stays a number, since it may be a date such as 20200131."""
    whole = counts.floor().cast(pl.Int64, strict=False)
    days = whole // per_day - _DAYS_BEFORE_1970
    days = days.set((days.abs() > FURTHEST_DAY).fill_null(False), None)
    milliseconds = days * _MILLISECONDS_PER_DAY + whole % per_day * (_MILLISECONDS_PER_DAY // per_day)
    return stamp_text(milliseconds.cast(pl.Datetime("ms"))).fill_null(counts.cast(pl.String))
