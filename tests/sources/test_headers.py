"""Several rows of headers, as pandas and the vendors write them."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.sources.saving import in_workbook

DAYS = pd.date_range("2024-01-08", periods=4, name="Date")
TICKERS = ["AAA", "LOW", "BRK-B"]


def download(fields=("Adj Close", "Close", "High", "Low", "Open", "Volume"), tickers=TICKERS):
    columns = pd.MultiIndex.from_product([fields, tickers], names=["Price", "Ticker"])
    numbers = np.arange(len(DAYS) * len(columns)).reshape(len(DAYS), -1) + 10.25
    return pd.DataFrame(numbers, DAYS, columns)


def saved(frame, container):
    content = io.BytesIO()
    getattr(frame, f"to_{container}")(content)
    return content.getvalue()


def prices(frame, field):
    cells = frame[field].stack().dropna()
    return sorted((ticker, str(day.date()), price) for (day, ticker), price in cells.items())


ARRANGEMENTS = {
    "fields over tickers": lambda frame: frame,
    "tickers over fields": lambda frame: frame.swaplevel(axis=1).sort_index(axis=1),
    "levels with no names": lambda frame: frame.rename_axis(columns=[None, None]),
    "tickers over fields with no names": lambda frame: (
        frame.swaplevel(axis=1).sort_index(axis=1).rename_axis(index=None, columns=[None, None])
    ),
    "dates as a column": lambda frame: frame.reset_index(),
    "joined by a point": lambda frame: frame.set_axis([f"{name}.{field}" for field, name in frame.columns], axis=1),
    "joined field first": lambda frame: frame.set_axis(list(map("_".join, frame.columns)), axis=1),
}


@pytest.mark.parametrize("container", ["csv", "excel", "parquet"])
@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_a_grid_gives_each_ticker_its_adjusted_close(files, arrangement, container):
    frame = download()
    frame.loc[DAYS[0], (slice(None), "LOW")] = np.nan
    guessed, reading = files.as_guessed(saved(ARRANGEMENTS[arrangement](frame), container))
    assert sorted(reading.rows) == prices(frame, "Adj Close")
    assert guessed.values == "prices"
    assert reading.source.set_aside["missing value"] == 1


@pytest.mark.parametrize("container", ["csv", "excel", "parquet"])
def test_the_close_serves_without_an_adjusted_one_and_value_chooses_another_field(files, container):
    frame = download(("Close", "High", "Low", "Open", "Volume"))
    content = saved(frame, container)
    assert sorted(files.as_guessed(content)[1].rows) == prices(frame, "Close")
    assert sorted(files.read(content, format="wide", values="prices").rows) == prices(frame, "Close")
    assert sorted(files.read(content, value="open", values="prices").rows) == prices(frame, "Open")


def test_a_failed_ticker_that_alone_has_an_adjusted_close_costs_the_others_nothing(files):
    frame = download(("Close", "Open"))
    frame[[("Adj Close", "GONE"), ("Close", "GONE"), ("Open", "GONE")]] = np.nan
    assert sorted(files.as_guessed(saved(frame, "csv"))[1].rows) == prices(frame, "Close")


@pytest.mark.parametrize("container", ["csv", "excel", "parquet"])
def test_a_grid_of_one_ticker_is_a_file_per_ticker(files, container):
    frame = download(tickers=["AAA"])
    reading = files.read(saved(frame, container))
    assert (reading.source.layout.format, reading["value"]) == ("ticker", frame["Adj Close", "AAA"].tolist())


def test_a_fault_in_a_grid_names_its_line_field_and_ticker(files):
    text = saved(download(("Close", "Open")), "csv").decode()
    assert 'line 5, column Close of LOW: "oops" is not' in files.refusal(text.replace("17.25", "oops"), values="prices")
    assert 'line 5, column Date: "2024-01-32" is not' in files.refusal(text.replace("01-09", "01-32"), values="prices")
    assert "line 5: the row has 8 cells, and the header has 7" in files.refusal(
        text.replace("17.25", "17,25"), values="prices"
    )
    words = text.replace("2024-01-10", "Second block,,,,,,\n2024-01-10")
    assert "line 6: the row holds words where data should be" in files.refusal(words, values="prices")
    noted = files.read(text + "\nSource: Yahoo,,,,,,\n", values="prices")
    assert noted.source.set_aside == {"title above the table": 2, "empty row": 1, "note below the table": 1}
    assert noted["line"] == [4, 4, 4, 5, 5, 5, 6, 6, 6, 7, 7, 7]


DATA = "2020-01-31,0.1,0.2\n2020-02-28,0.11,0.15\n"
PRICED = {
    "Datastream": "Name,AAA,BBB\nCode,900001(RI),900003(RI)\nCURRENCY,U$,U$\n",
    "Datastream in two currencies": "Name,AAA,BBB\nCode,900001(P),900003(P)\nCURRENCY,U$,E\n",
    "Datastream with its request": "Start,2020-01-31,\nEnd,2020-02-28,\nFrequency,M,\n"
    "Name,AAA - TOT RETURN IND,BBB - TOT RETURN IND\nCode,U:AAA(RI)~U$,U:BBB(RI)~U$\nCURRENCY,U$,U$\n",
    "Datastream with two kinds of price": "Name,AAA - TOT RETURN IND,BBB\nCode,1(RI),2(P)\nCURRENCY,U$,U$\n",
    "Bloomberg": "Start Date,1/31/2020,\nEnd Date,,\n,,\n,AAA,BBB\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n",
    "Bloomberg without its add-in": ",AAA,BBB\n,#NAME?,#NAME?\nDates,PX_LAST,PX_LAST\n#NAME?,0.3,#NAME?\n",
    "Bloomberg's total return": ",AAA,BBB\nDates,TOT_RETURN_INDEX_GROSS_DVDS,TOT_RETURN_INDEX_GROSS_DVDS\n",
    "Refinitiv": ",AAA,BBB\nTimestamp,TRDPRC_1,TRDPRC_1\n",
    "Refinitiv's labels": "Instrument,AAA,BBB\n,Price Close,Price Close\nDate,,\n",
    "a field over the names": ",Close,Close\nDate,AAA,BBB\n",
    "a field under the names": "Date,AAA,BBB\n,Close,Close\n,USD,EUR\n",
}
NAMED = {
    "units under": "date,AAA,BBB\n,USD,USD\n",
    "labels under": "date,AAA,BBB\n,Alpha Inc,Beta Ltd\nCurrency,USD,EUR\n",
    "codes under": "Date,AAA,BBB\nPERMNO,10001,10002\n",
    "a note under": "Date,AAA,BBB\nnot seasonally adjusted\n\n",
    "currencies last": ",AAA,BBB\n,USD,EUR\n",
    "in German": "Bezeichnung,AAA,BBB\nWährung,EUR,EUR\n",
    "Federal Reserve": '"Series Description",One year,Ten years\n"Unit:",Index,Index\n"Multiplier:",1,1\n'
    '"Currency:",NA,NA\n"Unique Identifier: ",H15/AAA,H15/BBB\n"Time Period",AAA,BBB\n',
    "Reserve Bank of Australia": "F1 RATES\nTitle,Cash rate,Bill rate\nDescription,The target,Bank bills\n"
    "Frequency,Monthly,Monthly\nUnits,Index,Index\n\nSource,RBA,ASX\nPublication date,02-Mar-2020,02-Mar-2020\n"
    "Series ID,AAA,BBB\n",
    "European Central Bank": 'Data Source in SDW: null\n,AAA,BBB\n,"Rate, dollar","Rate, pound"\n'
    "Collection:,Average,Average\nPeriod\\Unit:,[US dollar ],[UK pound ]\n",
}
ROWS = [
    ("AAA", "2020-01-31", 0.1),
    ("BBB", "2020-01-31", 0.2),
    ("AAA", "2020-02-28", 0.11),
    ("BBB", "2020-02-28", 0.15),
]


@pytest.mark.parametrize("save", [str, in_workbook])
@pytest.mark.parametrize("vendor", PRICED)
def test_numbers_under_a_price_field_are_prices_however_small(files, vendor, save):
    content = save(PRICED[vendor] + DATA)
    guessed, reading = files.as_guessed(content)
    assert (reading.rows, guessed.values) == (ROWS, "prices")
    assert files.read(content, values="prices").rows == files.read(content, format="wide").rows == ROWS


@pytest.mark.parametrize("save", [str, in_workbook])
@pytest.mark.parametrize("vendor", NAMED)
def test_the_row_that_identifies_the_series_gives_their_names(files, vendor, save):
    content = save(NAMED[vendor] + DATA)
    reading = files.read(content, values="levels")
    assert reading.rows == files.as_guessed(content, values="levels")[1].rows == ROWS
    n_above = NAMED[vendor].count("\n")
    assert reading["line"][0] == n_above + 1
    assert sum(reading.source.set_aside.values()) == n_above - 1


def test_datastream_gives_prices_and_market_values_and_leaves_out_a_failed_request(files):
    text = (
        "Name,AAA - TOT RETURN IND,AAA - MARKET VALUE,#ERROR,BBB - TOT RETURN IND,BBB - MARKET VALUE\n"
        "Code,1(RI),1(MV),,2(RI),2(MV)\n"
        '2020-01-31,0.1,50,"$$ER: E100,INVALID CODE",0.2,60\n2020-02-28,0.11,55,,0.15,45\n'
    )
    reading = files.as_guessed(text)[1]
    assert (reading.rows, reading["weight"]) == (ROWS, [50, 60, 55, 45])
    assert any("vendor's error" in remark for remark in reading.source.remarks)
    assert files.read(text, value="MV", values="levels")["value"] == [50, 60, 55, 45]


def test_the_bundesbanks_flags_and_footnote_are_no_series(files):
    text = (
        '"";BBK01.A;BBK01.A_FLAGS\n"";Rendite / Tageswerte;\nEinheit;PROZENT;\nStand vom;22.03.2019 12:23:54 Uhr;\n'
        '2019-03-20;.;Kein Wert vorhanden\n2019-03-21;-0,41;\n"";Bemerkung: nur Ultimowerte;\n'
    )
    assert files.read(text, values="levels").rows == [("BBK01.A", "2019-03-21", -0.41)]


def test_returns_worked_out_under_a_header_of_prices_are_not_prices(files):
    text = "Date,A - TOT RETURN IND,B - TOT RETURN IND\n2020-01-31,-0.1,-0.02\n2020-02-28,-0.03,0.04\n"
    assert files.guess(text).values == "returns"


def test_two_rows_that_only_together_name_a_series_are_joined(files):
    text = ",GDP,GDP,CPI,CPI\n,US,DE,US,DE\n2020-03-31,1.5,2.5,3.5,4.5\n"
    assert files.read(text, values="levels")["entity"] == ["GDP US", "GDP DE", "CPI US", "CPI DE"]


@pytest.mark.parametrize("values", [None, "percent"])
def test_a_long_file_with_labels_and_units_under_its_names(files, values):
    text = "permno2,date,ret\nStock code,Trading month,Monthly return\n,,percent\n10001,2020-01,5\n10002,2020-01,-2\n"
    reading = files.read(text, entity="permno2", values=values)
    assert reading.rows == [("10001", "2020-01-31", 0.05), ("10002", "2020-01-31", -0.02)]
    assert (reading["line"], reading.source.set_aside) == ([4, 5], {"further header row": 2})


def test_small_returns_over_a_unit_of_percent_are_percent_and_rates_stay_as_written(files):
    text = "Date,AAA,BBB\n,%,%\n2020-01-31,0.1,-0.2\n2020-02-28,-0.3,0.2\n"
    assert files.as_guessed(text)[1]["value"] == [0.001, -0.002, -0.003, 0.002]
    assert files.read(text, values="levels")["value"] == [0.1, -0.2, -0.3, 0.2]


def test_datastreams_codes_alone_say_that_the_numbers_are_prices(files):
    guessed, reading = files.as_guessed("Name,AAA,BBB\nCode,1(RI),2(RI)\n" + DATA)
    assert (guessed.values, reading["entity"][:2]) == ("prices", ["1(RI)", "2(RI)"])


def test_a_column_of_remarks_and_an_empty_first_column_are_no_securities(files):
    text = ",Price,Close,Close,Remarks\n,Ticker,AAA,BBB,\n,Date,,,\n,2020-01-31,0.1,0.2,checked\n"
    assert files.as_guessed(text)[1].rows == ROWS[:2]


def test_bloombergs_returns_are_in_percent(files):
    text = ",AAA,BBB\nDates,CHG_PCT_1D,CHG_PCT_1D\n2020-01-31,0.1,-0.2\n"
    assert files.as_guessed(text)[1]["value"] == [0.001, -0.002]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,AAA,BBB\noops,0.1,0.2\n" + DATA, 'line 2, column date: "oops" is not a date'),
        ("date,AAA,BBB\n,0.1,0.2\n" + DATA, "line 2, column date: the date is missing"),
        ("id,date,ret\nAAA,,\nAAA,2020-01-31,0.1\n", "line 2, column date: the date is missing"),
        ("date,AAA,BBB\n" + DATA + "Currency,USD,USD\n" + DATA, "line 4: the row holds words where data should be"),
        (",Tech,Oil,Banks\ndate,AAA,BBB,AAA\n2020-01-31,1,2,3\n", 'columns 2 and 4 are both called "AAA"'),
        ("Returns, monthly, all\ndate,AAA,AAA\n" + DATA, 'columns 2 and 3 are both called "AAA"'),
    ],
)
def test_a_damaged_row_is_not_taken_for_a_header(files, text, expected):
    assert expected in files.refusal(text)
