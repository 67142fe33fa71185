"""The calendar day of a timestamp."""

from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from quantfactor.errors import InputError, suggest


def check_timezone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        advice = suggest(timezone, sorted(available_timezones()), most=0)
        advice = advice if advice.startswith("Did") else 'Give a name such as "Europe/Berlin".'
        raise InputError(f'timezone cannot be "{timezone}". {advice}') from None


def local_dates(stamps: pl.Series, timezone: str | None) -> pl.Series:
    """The day of each timestamp in `timezone`, or else in its own zone."""
    return (stamps.dt.convert_time_zone(timezone) if timezone else stamps).dt.date()
