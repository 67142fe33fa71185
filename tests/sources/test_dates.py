from datetime import date

import pandas as pd
import polars as pl
import pytest

from tests.sources.reading import HEADER
from tests.sources.saving import stata, workbook


def column(*cells: str) -> str:
    return HEADER + "".join(f'a,"{cell}",0.5\n' for cell in cells)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2020-01-30", "2020/1/30", "20200130", "20200130.0", "2020.01.30"], "2020-01-30"),
        (["30JAN2020", "30-Jan-2020", "January 30, 2020", "Thu, 30 Jan 2020", "30.01.2020"], "2020-01-30"),
        (["2020-01-30 23:59:59", "2020-01-30T23:00:00-05:00", "2020-01-30T00:00Z", "30JAN2020:00:00:00"], "2020-01-30"),
        (["1/30/2020", "01/30/2020 4:00 PM"], "2020-01-30"),
        (["202002", "2020-02", "2020m2", "Feb 2020", "2/2020", "02.2020"], "2020-02-29"),
        (["31 janv. 2020", "31. Januar 2020", "31 de enero de 2020", "31-gen-2020", "2020年1月31日"], "2020-01-31"),
        (["Août 2021", "aout 2021", "ago 2021", "2021年8月", "sierpień 2021", "2021 август"], "2021-08-31"),
        (["31-Dez-20", "31 déc. 20", "dic-20", "12/31/20"], "2020-12-31"),
        (["2020Q1", "2020-q1", "Q1 2020", "1Q2020", "2020T1"], "2020-03-31"),
    ],
)
def test_spellings(files, cells, expected):
    assert files.read(column(*cells))["date"] == [expected] * len(cells)


@pytest.mark.parametrize(
    ("cell", "expected", "remark"),
    [
        ("43861", "2020-01-31", "spreadsheet serial numbers"),
        ("720", "2020-01-31", "Stata's months"),
        ("01.02.2020", "2020-02-01", "day.month.year"),
    ],
)
def test_a_customary_reading_is_remarked_on(files, cell, expected, remark):
    reading = files.read(column(cell))
    assert reading["date"] == [expected]
    assert [remark in text for text in reading.source.remarks] == [True]


@pytest.mark.parametrize(("telling", "expected"), [("13/02/2020", "2020-02-01"), ("02/13/2020", "2020-01-02")])
def test_the_order_comes_from_the_whole_column(files, small_pieces, telling, expected):
    assert files.read(column(*["01/02/2020"] * 200, telling))["date"] == [expected] * 200 + ["2020-02-13"]


@pytest.mark.parametrize(
    ("cell", "problem", "date_format", "expected"),
    [
        ("01/02/2020", "may have the day or the month first", "%m/%d/%Y", "2020-01-02"),
        ("1/2/95", "has a year of two digits", "%m/%d/%y", "1995-01-02"),
        ("21945", "is a number that does not say which date", "stata_daily", "2020-01-31"),
        ("240", "is a number that does not say which date", "stata_quarterly", "2020-03-31"),
    ],
)
def test_an_unclear_date_is_asked_about_and_the_offered_cure_works(files, cell, problem, date_format, expected):
    message = files.refusal(column(cell))
    assert f'line 2, column date: "{cell}" {problem}' in message
    assert f'"{date_format}"' in message
    assert files.read(column(cell), date_format=date_format)["date"] == [expected]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2020-01-31", "2020-02-30"], '"2020-02-30" is not a date'),
        (["2020-01-31", "0202-02-28"], '"0202-02-28" is not a date'),
        (["202001", "202013"], '"202013" is not a date'),
        (["2020-01-31", ""], "the date is missing"),
        (["13/01/2020", "01/14/2020"], '"01/14/2020" is not a date with the day and month in the order'),
    ],
)
def test_bad_dates_are_refused(files, cells, expected):
    assert f"line 3, column date: {expected}" in files.refusal(column(*cells))


@pytest.mark.parametrize("date_format", ["dd/mm/yyyy", "%d/%M/%Y"])
def test_a_pattern_that_cannot_be_right_is_refused(files, date_format):
    assert f'date_format cannot be "{date_format}"' in files.refusal(column("31/03/2020"), date_format=date_format)


@pytest.mark.parametrize("cell", ["20,200,131", "20.200.131", "20\u00a0200\u00a0131"])
def test_a_compact_date_that_a_spreadsheet_grouped_in_thousands(files, cell):
    assert files.read(f'id,date,ret\nA,"{cell}",0.1\n')["date"] == ["2020-01-31"]


@pytest.fixture
def in_march_2026(monkeypatch):
    monkeypatch.setattr("quantfactor.sources.tabular.centuries.today", lambda: date(2026, 3, 15))


@pytest.mark.parametrize("is_told", [False, True])
@pytest.mark.parametrize("pattern", ["%d-%b-%y", "%m/%d/%y", "%d.%m.%y", "%b-%y", "%y/%m/%d"])
@pytest.mark.parametrize(("start", "end"), [("1962", "1964"), ("1963", "2021"), ("1925", "2021"), ("1998", "2026-04")])
def test_years_of_two_digits_are_never_in_the_future(files, in_march_2026, start, end, pattern, is_told):
    days = pd.date_range(start, end, freq="QE")
    reading = files.read(column(*days.strftime(pattern)), date_format=pattern if is_told else None)
    assert reading["date"] == list(days.strftime("%Y-%m-%d"))
    assert reading.source.remarks == [f"years of two digits are read as {days[0].year} to {days[-1].year}"]


def test_a_later_month_of_this_year_is_of_the_last_century(files, in_march_2026):
    assert files.read(column("31-Jul-26"))["date"] == ["1926-07-31"]


def test_a_century_of_two_digit_years_is_refused(files, in_march_2026):
    cells = pd.date_range("1926-01", "2026-01", freq="YE").strftime("%d-%b-%y")
    assert "Export the dates with years of four digits" in files.refusal(column(*cells))


def test_a_year_that_may_come_first_is_asked_about(files, in_march_2026):
    text = column("20/01/13", "20/01/14", "20/01/15")
    assert '"%d/%m/%y" or "%y/%m/%d"' in files.refusal(text)
    assert files.read(text, date_format="%y/%m/%d")["date"][0] == "2020-01-13"


def test_a_pattern_reads_months_in_other_languages(files):
    assert files.read(column("31-Dez-20", "31-mag-20"), date_format="%d-%b-%y")["date"] == ["2020-12-31", "2020-05-31"]


def test_an_index_is_not_taken_for_a_month_and_a_year(files):
    assert files.read("date,SET50,MAG10\n2020-01-31,0.1,0.2\n")["entity"] == ["SET50", "MAG10"]


CONTAINERS = {
    "text": lambda frame: frame.to_csv(index=False),
    "ISO text": lambda frame: frame.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S.000Z"),
    "Parquet": pl.from_pandas,
    "workbook": lambda frame: workbook(a=[list(frame), *_without_zone(frame).astype(object).to_numpy().tolist()]),
    "Stata": lambda frame: stata(_without_zone(frame), convert_dates={"date": "tc"}),
}


def _without_zone(frame):
    return frame.assign(date=frame["date"].dt.tz_localize(None))


def stamped(days, zone):
    return pd.DataFrame({"id": "a", "date": days.tz_localize(zone).tz_convert("UTC"), "ret": 0.5})


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("frequency", ["B", "MS"])
def test_midnights_in_utc_are_refused_until_timezone_is_set(files, container, frequency):
    days = pd.date_range("2024-01-01", periods=6, freq=frequency)
    content = CONTAINERS[container](stamped(days, "Europe/Berlin"))
    assert 'set timezone = "Europe/Berlin"' in files.refusal(content)
    assert files.read(content, timezone="Europe/Berlin")["date"] == list(days.strftime("%Y-%m-%d"))
    assert files.read(content, timezone="UTC")["date"][0] == "2023-12-31"


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("timezone", [None, "America/New_York"])
@pytest.mark.parametrize("hour", [0, 16])
def test_new_yorks_midnights_and_closes_keep_their_days(files, container, timezone, hour):
    days = pd.bdate_range("2024-03-04", periods=10)
    content = CONTAINERS[container](stamped(days + pd.Timedelta(hours=hour), "America/New_York"))
    assert files.read(content, timezone=timezone)["date"] == list(days.strftime("%Y-%m-%d"))


def test_timezone_converts_any_offset_and_leaves_plain_dates(files):
    text = column("2024-01-08 8:00 PM -05:00", "2024-01-10T01:30:00+09:00", "2024-01-11", "2024-01-12 23:30")
    assert files.read(text, timezone="Europe/Berlin")["date"] == [
        "2024-01-09",
        "2024-01-09",
        "2024-01-11",
        "2024-01-12",
    ]
