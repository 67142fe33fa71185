"""The day that a time stamp belongs to.

A daily bar is often stamped with its market's midnight. Written in a zone further west, as Berlin's is in UTC, it falls
on the day before: weeks start on Sunday and a month's first day lands in the month before.
"""

from datetime import time
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from quantfactor.errors import InputError, suggest

# A market for each history of offsets. Of those that fit equally well, the first is suggested.
_ZONES = (
    *("UTC", "Europe/Berlin", "Europe/London", "Asia/Tokyo", "Asia/Shanghai", "Asia/Kolkata", "Australia/Sydney"),
    *("Africa/Johannesburg", "Europe/Helsinki", "Asia/Jerusalem", "Africa/Cairo", "Africa/Lagos", "Asia/Riyadh"),
    *("Europe/Moscow", "Europe/Istanbul", "Asia/Tehran", "Asia/Dubai", "Asia/Karachi", "Asia/Kathmandu", "Asia/Dhaka"),
    *("Asia/Bangkok", "Australia/Adelaide", "Australia/Brisbane", "Pacific/Auckland"),
)
# Stamps with more distinct times of day than this are times of trades, not the midnights of a few markets.
_MOST_TIMES = 12
# New York's close, and the noon that programs write so that no zone changes the day.
_CUSTOMARY_TIMES = {time(12), time(20), time(21)}
_AFTER_EVERY_CLOSE = time(18)
_FRIDAY = 5


class ShiftedDatesError(InputError):
    """Time stamps look like a market's midnights written in another zone, and no `timezone` was given."""


def check_timezone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        advice = suggest(timezone, sorted(available_timezones()), most=0)
        advice = advice if advice.startswith("Did") else 'Give a name such as "Europe/Berlin".'
        raise InputError(f'timezone cannot be "{timezone}". {advice}') from None


def local_dates(stamps: pl.Series, timezone: str | None) -> pl.Series:
    """The date of each stamp: in `timezone` if one is given, and otherwise as written.

    Stamps with no zone are local times already, unless they are plainly the midnights of `timezone` written in UTC.
    Without `timezone`, stamps that look like such midnights raise an error that suggests a zone.
    """
    if timezone is None:
        distinct = stamps.unique()
        offsets = distinct.dt.base_utc_offset() + distinct.dt.dst_offset() if _zone(stamps) else None
        if zone := midnight_zone(distinct.dt.replace_time_zone(None), offsets):
            problem, cure = explain_midnights(zone)
            raise ShiftedDatesError(f"The dates {problem}. Set {cure}.")
        return stamps.dt.date()
    if _zone(stamps) is None and not are_midnights(stamps, timezone):
        return stamps.dt.date()
    return _in_zone(stamps, timezone).dt.date()


def explain_midnights(zone: str) -> tuple[str, str]:
    """The problem and the cure, for stamps that `midnight_zone` has found a zone for."""
    return (
        f"look like midnights in {zone} written in a zone further west, which puts each on the day before",
        f'timezone = "{zone}", or the zone of your market. To keep the days as written, '
        'give the zone that they are written in, such as "UTC"',
    )


def midnight_zone(clocks: pl.Series, offsets: pl.Series | None) -> str | None:
    """A zone whose midnights some stamps seem to be, if taking their dates as written would misplace them.

    `clocks` are the stamps as written, with no zone. `offsets` are their durations ahead of UTC, if they have any.
    """
    stamps = _distinct(clocks, offsets)
    times = stamps["clock"].dt.time().unique()
    if len(times) > _MOST_TIMES or not (times >= time(10)).any():
        return None
    zone = max(_ZONES, key=lambda zone: (len(_early_midnights(stamps, zone)), len(_midnights(stamps, zone))))
    early = _early_midnights(stamps, zone)
    if early.is_empty() or _are_closing_times(early) or not _changes_periods(early):
        return None
    days = early.dt.weekday()
    if len(days) > 2 and (days > _FRIDAY).any() and not (days == _FRIDAY).any() and not _are_far_apart(early):
        return zone
    # The days of the week are inconclusive, so decide by the time of day.
    hours = set(early.dt.time())
    if not stamps["clock"].equals(stamps["utc"]):
        return zone if min(hours) >= _AFTER_EVERY_CLOSE else None
    # A local clock would not move with daylight saving time, as midnights do in UTC.
    is_utc = offsets is not None or len(hours) > 1
    return zone if is_utc and not hours <= _CUSTOMARY_TIMES else None


def are_midnights(clocks: pl.Series, timezone: str) -> bool:
    """Whether stamps with no zone are the midnights of `timezone` in UTC, and not local times such as a 15:00 close."""
    early = _early_midnights(_distinct(clocks, None), timezone)
    return not early.is_empty() and clocks.dt.time().n_unique() <= _MOST_TIMES and not _are_closing_times(early)


def _zone(stamps: pl.Series) -> str | None:
    return stamps.dtype.time_zone if isinstance(stamps.dtype, pl.Datetime) else None


def _in_zone(stamps: pl.Series, zone: str) -> pl.Series:
    return (stamps if _zone(stamps) else stamps.dt.replace_time_zone("UTC")).dt.convert_time_zone(zone)


def _distinct(clocks: pl.Series, offsets: pl.Series | None) -> pl.DataFrame:
    """Each stamp once: its `clock` as written, and its time in `utc`."""
    return pl.DataFrame({"clock": clocks, "utc": clocks if offsets is None else clocks - offsets}).drop_nulls().unique()


def _midnights(stamps: pl.DataFrame, zone: str) -> pl.DataFrame:
    return stamps.filter(_in_zone(stamps["utc"], zone).dt.time() == time(0))


def _early_midnights(stamps: pl.DataFrame, zone: str) -> pl.Series:
    """The clocks of those midnights of `zone` that are written on the day before."""
    clocks, moments = _midnights(stamps, zone).get_columns()
    return clocks.filter(_in_zone(moments, zone).dt.date() > clocks.dt.date())


def _are_closing_times(stamps: pl.Series) -> bool:
    """Whether the stamps fall on weekdays, as closing times do. As a midnight, a Friday's would start a Saturday."""
    days = stamps.dt.weekday()
    n_weekend, n_fridays = (days > _FRIDAY).sum(), (days == _FRIDAY).sum()
    if _are_far_apart(stamps):
        return not n_weekend and not _are_month_ends(stamps).all()
    return n_weekend < n_fridays / 2


def _changes_periods(stamps: pl.Series) -> bool:
    """Whether an error of a day would move a stamp to another period. In monthly data it does only at a month's end."""
    return not _are_far_apart(stamps) or bool(_are_month_ends(stamps).any())


def _are_far_apart(stamps: pl.Series) -> bool:
    """Whether the data are monthly or rarer. Entities may be dated a few days apart within one month."""
    months = stamps.dt.date().unique().dt.truncate("1mo")
    gaps = stamps.dt.date().unique().sort().diff().dt.total_days()
    return bool((gaps >= 24).sum() >= max(1, (months.n_unique() - 1) / 2))


def _are_month_ends(stamps: pl.Series) -> pl.Series:
    return stamps.dt.date() == stamps.dt.date().dt.month_end()
