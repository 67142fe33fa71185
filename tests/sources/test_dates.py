import pytest

from tests.sources.reading import HEADER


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
        (["2020Q1", "2020-q1", "Q1 2020", "1Q2020"], "2020-03-31"),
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
        ("1/31/95", "has a year of two digits", "%m/%d/%y", "1995-01-31"),
        ("Jan-95", "has a year of two digits", "%b-%y", "1995-01-31"),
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
