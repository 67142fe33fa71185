"""A date in several columns."""

import io

import polars as pl
import pytest

from tests.sources.saving import in_workbook

MONTHS = ["2019-12-31", "2020-03-31"]
DAYS = ["2019-12-30", "2020-03-02"]


@pytest.mark.parametrize("save", [str, in_workbook, lambda text: pl.read_csv(io.StringIO(text))])
@pytest.mark.parametrize(
    ("names", "first", "second", "expected"),
    [
        ("year,month", "2019,12", "2020,3", MONTHS),
        ("Month,Year", "December,2019", "Mar,2020", MONTHS),
        ("Jahr,Monat", "2019,Dez", "2020,März", MONTHS),
        ("année,mois", "2019.0,12.0", "2020.0,3.0", MONTHS),
        ("año,mes", "2019,diciembre", "2020,marzo", MONTHS),
        ("年,月", "2019年,12月", "2020年,3月", MONTHS),
        ("Year,Period", "2019,M12", "2020,M03", MONTHS),
        ("year,quarter", "2019,4", "2020,1", MONTHS),
        ("qtr,yr", "Q4,2019", "Q1,2020", MONTHS),
        ("year,quarter,month", "2019,4,12", "2020,1,3", MONTHS),
        ("day,month,year", "30,12,2019", "2,3,2020", DAYS),
        ("Jahr,Monat,Tag", "2019,12,30", "2020,03,02", DAYS),
        ("year", "2019", "2020", ["2019-12-31", "2020-12-31"]),
        ("Jahr", "2019", "2020", ["2019-12-31", "2020-12-31"]),
    ],
)
def test_the_parts_make_one_date_and_nothing_else(files, save, names, first, second, expected):
    long = save(f"id,{names},ret,bm\nA,{first},0.1,1.5\nA,{second},0.2,2.5\n")
    for reading in (files.read(long), files.as_guessed(long)[1], files.read(long, date=names.split(",")[0])):
        assert (reading["date"], reading.source.layout.characteristics) == (expected, ("bm",))
    wide = files.as_guessed(save(f"{names},AAA\n{first},0.1\n{second},0.2\n"))[1]
    assert (wide["entity"], wide["date"]) == (["AAA", "AAA"], expected)


def test_a_column_of_whole_dates_comes_first_but_not_a_date_of_something_else(files):
    assert files.read("id,year,month,date,ret\nA,2020,1,2020-01-15,.1\n")["date"] == ["2020-01-15"]
    assert files.read("id,year,month,ret\nA,2020,2020-02,.1\n")["date"] == ["2020-02-29"]
    assert files.read("id,year,month,listed,ret\nA,2020,1,1999-05-04,.1\n")["date"] == ["2020-01-31"]


def test_a_year_that_is_written_once_spans_its_months(files):
    text = "Jahr;Monat;A\n2019;Nov;1,5\n;Dez;1,6\n2020;Jan;1,7\n;Feb;1,8\n"
    assert files.read(text)["date"] == ["2019-11-30", "2019-12-31", "2020-01-31", "2020-02-29"]


def test_a_ticker_called_day_is_no_part_of_the_date(files):
    assert files.read("year,month,DAY\n2020,1,0.5\n").rows == [("DAY", "2020-01-31", 0.5)]


def test_titles_units_and_notes_keep_their_lines(files):
    text = "Factors\nyear,month,A,B\n,,index,index\n2020,1,0.1,0.2\nSource: ours,,,\n"
    for reading in (files.read(text), files.as_guessed(text)[1]):
        assert (reading["line"], reading["date"]) == ([4, 4], ["2020-01-31"] * 2)


@pytest.mark.parametrize(
    ("cells", "shown"), [("2020,13", "year 2020, month 13"), ("2020,", "year 2020, month missing")]
)
def test_a_bad_part_is_named_with_its_line(files, cells, shown):
    text = f"id,year,month,ret\nA,2020,1,.1\nA,{cells},.1\nA,2020,3,.1\n"
    assert f'line 3, column date: "{shown}" is not a date' in files.refusal(text)
