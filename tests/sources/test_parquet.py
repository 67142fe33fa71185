from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest

DAY = date(2020, 1, 31)


def test_parquet_gives_what_csv_gives(files):
    table = pl.DataFrame(
        {"permno": [7.0, 8.0], "date": [DAY, DAY], "ret": [0.1, float("nan")], "me": [5, None], "sector": ["a", "b"]}
    )
    from_text = files.read(table.write_csv())
    reading = files.read(table)
    assert reading.rows == [("7", "2020-01-31", 0.1), ("8", "2020-01-31", None)]
    assert reading.frame.drop("line").equals(from_text.frame.drop("line"))
    assert reading.source.layout == from_text.source.layout
    assert (reading.source.position, reading["line"]) == ("row", [1, 2])


@pytest.mark.parametrize(
    "dates",
    [
        pl.Series([20200131]),
        pl.Series([202001.0]),
        pl.Series(["31JAN2020"], dtype=pl.Categorical),
        pl.Series([datetime(2020, 1, 31, 23)]).dt.replace_time_zone("America/New_York"),
    ],
)
def test_dates_of_any_type(files, dates):
    assert files.read(pl.DataFrame({"id": ["a"], "date": dates, "ret": [0.1]}))["date"] == ["2020-01-31"]


@pytest.mark.parametrize("value", [1.1, Decimal("1.10"), "1,1"])
def test_percent_of_any_type(files, value):
    table = pl.DataFrame({"id": ["a"], "date": [DAY], "ret": [value]})
    assert files.read(table, values="percent")["value"] == [0.011]


@pytest.mark.parametrize("index", [pd.to_datetime(["2020-03-31"]), pd.period_range("2020Q1", periods=1, freq="Q")])
def test_a_pandas_index_is_the_date(files, index):
    content = pd.DataFrame({"A": [0.1], "B": [0.2]}, index=index).to_parquet()
    assert files.read(content).rows == [("A", "2020-03-31", 0.1), ("B", "2020-03-31", 0.2)]


def test_faults_name_the_row_in_any_batch(files, monkeypatch):
    monkeypatch.setattr("quantfactor.sources.tabular.parquet.ROWS_PER_CHUNK", 2)
    table = pl.DataFrame({"id": list("abcde"), "date": [DAY] * 5, "ret": [0.1] * 4 + [float("inf")]})
    assert 'row 5, column ret: "inf" is not a finite number' in files.refusal(table)
    assert "row 3, column date: the date is missing" in files.refusal(
        table.with_columns(ret=0.1, date=pl.Series([DAY, DAY, None, DAY, DAY]))
    )


def test_an_empty_or_cut_off_file_is_refused(files):
    table = pl.DataFrame({"id": ["a"], "date": [DAY], "ret": [0.1]})
    assert "there are column names but no rows" in files.refusal(table.clear())
    assert "the Parquet file is cut off or damaged" in files.refusal(files.write(table).read_bytes()[:-20])


def test_damaged_text_is_refused(files):
    content = pd.DataFrame({"id": ["Acme"], "date": [DAY], "ret": [0.1]}).to_parquet(compression=None)
    assert "the Parquet file is cut off or damaged" in files.refusal(content.replace(b"Acme", b"A\xffme"))


@pytest.mark.parametrize(("values", "kept"), [("returns", 1e8), ("percent", 1e6)])
def test_a_missing_code_is_found_in_single_precision(files, values, kept):
    table = pl.DataFrame({"id": ["a", "b"], "date": DAY, "ret": pl.Series([-99.99, 1e8], dtype=pl.Float32)})
    assert files.read(table, values=values, missing_values=["-99.99", "99999999", "C"])["value"] == [None, kept]
