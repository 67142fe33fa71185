"""pandas makes the stamps, and says which local days they stand for."""

import pandas as pd
import polars as pl
import pytest

from quantfactor.errors import InputError
from quantfactor.panel.calendar.timestamps import local_dates

ZONES = ["Europe/Berlin", "Europe/London", "Asia/Tokyo", "Asia/Kolkata", "Asia/Shanghai", "Australia/Sydney"]


def days(frequency, periods=40):
    return pd.date_range("2024-03-01", periods=periods, freq=frequency)


def in_utc(local, zone):
    return pl.Series(local.tz_localize(zone).tz_convert("UTC"))


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("frequency", ["B", "D", "W-MON", "W-FRI", "MS", "BMS", "QS"])
def test_midnights_in_utc_are_refused_and_the_suggested_zone_gives_their_days(zone, frequency):
    stamps = in_utc(days(frequency), zone)
    with pytest.raises(InputError, match=f'timezone = "{zone}"'):
        local_dates(stamps, None)
    assert local_dates(stamps, zone).to_list() == list(days(frequency).date)
    assert local_dates(stamps.dt.replace_time_zone(None), zone).to_list() == list(days(frequency).date)


@pytest.mark.parametrize(("zone", "frequency"), [("Asia/Tokyo", "B"), ("Asia/Riyadh", "B"), ("Europe/Berlin", "MS")])
def test_midnights_that_have_lost_their_mark_of_utc_are_refused(zone, frequency):
    with pytest.raises(InputError, match=f'timezone = "{zone}"'):
        local_dates(in_utc(days(frequency), zone).dt.replace_time_zone(None), None)


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "BME"])
@pytest.mark.parametrize(
    ("zone", "clock"),
    [
        ("America/New_York", "00:00:00"),
        ("America/New_York", "16:00:00"),
        ("America/New_York", "17:00:00"),
        ("Europe/London", "16:00:00"),
        ("UTC", "23:00:00"),
        ("UTC", "23:59:59"),
        ("UTC", "00:00:00"),
    ],
)
def test_stamps_on_their_own_day_are_left_alone(zone, clock, frequency):
    stamps = in_utc(days(frequency) + pd.Timedelta(clock), zone)
    assert local_dates(stamps, None).to_list() == list(days(frequency).date)


@pytest.mark.parametrize("clock", ["12:00:00", "21:00:00"])
def test_customary_times_on_calendar_month_ends_are_left_alone(clock):
    assert local_dates(in_utc(days("ME") + pd.Timedelta(clock), "UTC"), None).to_list() == list(days("ME").date)


def test_midnights_that_stay_in_their_month_are_left_alone():
    assert local_dates(in_utc(days("ME"), "Europe/Berlin"), None).dt.month().to_list() == list(days("ME").month)


def test_a_stamp_with_a_zone_has_its_own_day_unless_another_zone_is_asked_for():
    stamps = pl.Series(days("B").tz_localize("Asia/Tokyo"))
    assert local_dates(stamps, None).to_list() == list(days("B").date)
    assert local_dates(stamps, "UTC").to_list() == list((days("B") - pd.Timedelta(days=1)).date)


@pytest.mark.parametrize("timezone", [None, "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("clock", ["00:00:00", "15:00:00"])
def test_a_local_time_is_not_taken_for_utc(timezone, clock):
    assert local_dates(pl.Series(days("B") + pd.Timedelta(clock)), timezone).to_list() == list(days("B").date)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
@pytest.mark.parametrize("frequency", ["B", "MS"])
def test_midnights_written_in_new_yorks_time_are_refused_too(zone, frequency):
    stamps = in_utc(days(frequency), zone).dt.convert_time_zone("America/New_York")
    with pytest.raises(InputError, match=f'timezone = "{zone}"'):
        local_dates(stamps, None)
    assert local_dates(stamps, zone).to_list() == list(days(frequency).date)


@pytest.mark.parametrize("frequency", ["B", "D", "ME"])
@pytest.mark.parametrize("clock", ["16:00:00", "17:00:00"])
def test_closes_in_their_own_zone_are_left_alone(frequency, clock):
    stamps = pl.Series((days(frequency) + pd.Timedelta(clock)).tz_localize("America/New_York"))
    assert local_dates(stamps, None).to_list() == list(days(frequency).date)
