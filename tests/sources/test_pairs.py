"""A column of dates for each security."""

import io

import pandas as pd
import pytest

from tests.sources.saving import in_workbook

ROWS = [
    ("AAA", "2020-01-31", 10),
    ("AAA", "2020-02-28", 11),
    ("AAA", "2020-03-31", 12),
    ("BBB", "2020-03-31", 20),
    ("BBB", "2020-04-30", 30),
]
APART = "2020-01-31,10,,2020-03-31,20\n2020-02-28,11,,2020-04-30,30\n2020-03-31,12,,,\n"
CLOSE = APART.replace(",,2020", ",2020").replace(",,,", ",,")
FIELDS = "2020-01-31,5,10,,2020-03-31,7,20\n2020-02-28,6,11,,2020-04-30,8,30\n2020-03-31,4,12,,,,\n"
LAYOUTS = {
    "tickers over the dates": "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n" + APART,
    "tickers over the prices": ",AAA,,,BBB\nDate,PX_LAST,,Date,PX_LAST\n" + APART,
    "no blank column": "AAA,,BBB,\nDate,PX_LAST,Date,PX_LAST\n" + CLOSE,
    "no row of fields": "AAA,,,BBB,\n" + APART,
    "no row of fields or blank column": "AAA,,BBB,\n" + CLOSE,
    "blanks over the dates": ",AAA,,BBB\n" + CLOSE,
    "one row": "Date,AAA,Date,BBB\n" + CLOSE,
    "numbered dates": "Date,AAA,Date.1,BBB\n" + CLOSE,
    "dates in two languages": "Date,AAA,Datum,BBB\n" + CLOSE,
    "dates under another name": "date,AAA,period,BBB\n" + CLOSE,
    "with a row index": ",Date,AAA,Date.1,BBB\n" + "".join(f"{n},{row}\n" for n, row in enumerate(CLOSE.split())),
    "dates named for the security": "AAA date,AAA,BBB date,BBB\n" + CLOSE,
    "joined names": "Date AAA,Price AAA,Date BBB,Price BBB\n" + CLOSE,
    "ticker and field in one row": "AAA,PX_LAST,BBB,PX_LAST\n" + CLOSE,
    "with the request": "Security,AAA,,Security,BBB\nStart Date,2020-01-31,,Start Date,2020-03-31\n"
    "Period,M,,Period,M\nCurrency,USD,,Currency,EUR\n,,,,\nDate,PX_LAST,,Date,PX_LAST\n" + APART,
    "two fields": "AAA,,,,BBB,,\nDate,PX_VOLUME,PX_LAST,,Date,PX_VOLUME,PX_LAST\n" + FIELDS,
    "short last line": "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n" + APART.replace(",,,", ""),
    "padded with errors": "Date,AAA,Date,BBB\n" + CLOSE.replace("12,,", "12,#N/A N/A,#N/A N/A"),
    "compact dates": "Date,AAA,Date,BBB\n" + CLOSE.replace("-", ""),
    "serial numbers": "AAA,,BBB,\n43861,10,43921,20\n43889,11,43951,30\n43921,12,,\n",
    "no header": "AAA,2020-01-31,10,,BBB,2020-03-31,20\n,2020-02-28,11,,,2020-04-30,30\n,2020-03-31,12,,,,\n",
    "an unknown security": "AAA,,XXX,,BBB,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST\n"
    "2020-01-31,10,#N/A Invalid Security,,2020-03-31,20\n2020-02-28,11,,,2020-04-30,30\n2020-03-31,12,,,,\n",
    "an unknown security first": "XXX,,AAA,,BBB,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST\n"
    "#N/A Invalid Security,,2020-01-31,10,2020-03-31,20\n,,2020-02-28,11,2020-04-30,30\n,,2020-03-31,12,,\n",
    "dates for each field": "AAA,,AAA,,BBB,\nDate,PX_LAST,Date,PX_VOLUME,Date,PX_LAST\n"
    "2020-01-31,10,2020-02-28,5,2020-03-31,20\n2020-02-28,11,2020-03-31,6,2020-04-30,30\n2020-03-31,12,,,,\n",
}


@pytest.mark.parametrize("save", [str, in_workbook])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_security_is_read_against_its_own_dates(files, layout, save):
    content = save(LAYOUTS[layout])
    guessed, reading = files.as_guessed(content)
    assert (sorted(reading.rows), guessed.values) == (ROWS, "prices")
    assert sorted(files.read(content, values="prices").rows) == ROWS


def test_pairs_that_pandas_has_read_and_saved_as_parquet(files):
    content = io.BytesIO()
    pd.read_csv(io.StringIO(LAYOUTS["one row"]), parse_dates=[0, 2]).to_parquet(content)
    assert sorted(files.read(content.getvalue(), values="prices").rows) == ROWS


def test_the_order_of_day_and_month_comes_from_every_security(files):
    text = "Date,AAA,Date,BBB\n01/02/2020,10,13/02/2020,20\n"
    assert files.read(text, values="prices")["date"] == ["2020-02-01", "2020-02-13"]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("2020-04-30", "2020-04-31", 'line 4, column Date: "2020-04-31" is not a date'),
        ("2020-04-30", "", "line 4, column Date: the date is missing"),
        (",30", ",-30", 'line 4, column PX_LAST of BBB: the price "-30" is negative'),
        ("AAA,,,BBB,\n", "", "no row names a security for each"),
    ],
)
def test_faults_are_named(files, old, new, expected):
    assert expected in files.refusal(LAYOUTS["tickers over the dates"].replace(old, new), values="prices")


def test_pairs_cannot_be_made_wide(files):
    assert "its own column of dates.\nRemove format" in files.refusal(LAYOUTS["one row"], format="wide")


def test_a_second_date_of_another_meaning_makes_no_pair(files):
    text = "date,ret,report_date,eps\n2020-01-31,0.1,2019-11-05,2\n2020-02-29,0.2,2020-02-04,3\n"
    assert files.read(text, format="ticker", value="ret")["date"] == ["2020-01-31", "2020-02-29"]
