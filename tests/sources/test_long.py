import polars as pl
import pytest

from tests.sources.reading import HEADER


def test_usual_names_give_each_column_its_part(files):
    reading = files.read("GVKEY,date,RET,mktcap,bm,name\n10001,20200131,0.05,120.5,0.7,Acme\n10002,20200131,,,,Bolt\n")
    assert reading.frame.schema == {
        "entity": pl.String,
        "date": pl.Date,
        "line": pl.Int64,
        "value": pl.Float64,
        "weight": pl.Float64,
        "z:bm": pl.Float64,
    }
    assert reading.rows == [("10001", "2020-01-31", 0.05), ("10002", "2020-01-31", None)]
    assert (reading["line"], reading["weight"], reading["z:bm"]) == ([2, 3], [120.5, None], [0.7, None])
    assert reading.source.set_aside == {"missing value": 1}
    assert reading.source.layout.ignored == {"name": "it holds text"}
    assert reading.source.position == "line"


def test_a_bad_cell_is_named_and_an_empty_one_is_not(files):
    assert files.refusal(HEADER + "a,2020-01-31,.01\nb,2020-01-31,\nc,2020-01-31,oops\n") == (
        'returns.csv, line 4, column ret: "oops" is not a number.\n'
        'Correct the cells, or list "oops" under missing_values in [datasets.stocks].'
    )


def test_a_late_letter_loses_no_row(files):
    text = HEADER + "".join(f"{n},2020-01-31,0.01\n" for n in range(30_000)) + "x,2020-01-31,C\n"
    assert 'line 30002, column ret: "C" is not a number' in files.refusal(text)
    reading = files.read(text, missing_values=["C"])
    assert reading["value"] == [0.01] * 30_000 + [None]
    assert reading.source.set_aside == {"missing value": 1}


def test_codes_and_other_returns_are_no_characteristics_unless_listed(files):
    text = (
        "X,permno,gvkey,date,year,ret,retx,ret_exc_lead1m,fwd_1m,siccd,ret_12_1,fwd_pe,blank\n"
        "1,7,1004,202001,2020,.1,.1,.2,.2,3711,.3,15,\n"
        "2,8,1005,202001,2020,.1,.1,.2,.2,3711,.3,15,\n"
        "3,9,1006,202001,2020,.1,.1,.2,.2,3711,.3,15,\n"
    )
    layout = files.read(text, format="long").source.layout
    assert layout.characteristics == ("ret_12_1", "fwd_pe")
    assert set(layout.ignored) == {"X", "gvkey", "year", "retx", "ret_exc_lead1m", "fwd_1m", "siccd", "blank"}
    assert files.read(text, characteristics=["SICCD"])["z:SICCD"] == [3711.0] * 3


def test_a_characteristic_that_starts_late_is_kept(files, small_pieces):
    rows = [f"{n},202001,.1,1,2,3,{n if n >= 290 else ''}\n" for n in range(300)]
    assert files.read("id,date,ret,a,b,c,late\n" + "".join(rows))["z:late"] == [None] * 290 + list(range(290, 300))


def test_a_sparse_column_is_surveyed_alone_once_the_others_are_settled(files, monkeypatch):
    monkeypatch.setattr("quantfactor.sources.tabular.decoding.FIRST_PIECE", 20_000)
    rows = [f"{n},202001,.1,1,2,3,{'5' if n == 1999 else ''}\n" for n in range(2000)]
    reading = files.read("id,date,ret,a,b,c,late\n" + "".join(rows))
    assert reading.source.layout.characteristics == ("a", "b", "c", "late")
    assert reading["z:late"] == [None] * 1999 + [5]


def test_a_characteristic_full_of_spreadsheet_errors_is_not_taken_for_text(files):
    text = "id,date,ret,bm\na,202001,.1,#DIV/0!\nb,202001,.1,#VALUE!\nc,202001,.1,0.5\n"
    assert 'line 2, column bm: "#DIV/0!" is not a number (1 more like it)' in files.refusal(text)
    assert files.read(text, missing_values=["#DIV/0!", "#VALUE!"])["z:bm"] == [None, None, 0.5]


@pytest.mark.parametrize(
    ("cell", "entity"),
    [
        ("00036110", "00036110"),
        ("12345E10", "12345E10"),
        ("NA", "NA"),
        ("BRK.B", "BRK.B"),
        ("10001.0", "10001"),
        ('"10,000"', "10000"),
        ('"10,001.00"', "10001"),
        ('"=""007"""', "007"),
        (" IBM ", "IBM"),
    ],
)
def test_identifiers_are_text(files, cell, entity):
    assert files.read(f"permno,date,ret\n{cell},2020-01-31,0.1\n")["entity"] == [entity]


def test_doubtful_identifiers_stay_as_written_with_a_remark(files):
    reading = files.read(HEADER + "IBM,202001,.1\nibm,202002,.1\n1.23E+14,202001,.1\n")
    assert reading["entity"] == ["IBM", "ibm", "1.23E+14"]
    alike, rounded = reading.source.remarks
    assert '"IBM" and "ibm" are read as two entities' in alike
    assert '"1.23E+14" looks rounded' in rounded


def test_a_zero_price_is_missing_and_counted(files):
    reading = files.read("id,date,price\na,202001,10\na,202002,0\na,202003,\n", values="prices")
    assert reading["value"] == [10, None, None]
    assert reading.source.set_aside == {"zero price": 1, "missing value": 1}


def test_an_empty_weight_setting_means_none(files):
    reading = files.read("id,date,ret,me\na,202001,.1,-5\n", weight="")
    assert (reading["weight"], reading["z:me"]) == ([None], [-5])


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("id,date,price\na,202001,-1\n", {"values": "prices"}, 'line 2, column price: the price "-1" is negative'),
        ("id,date,ret,me\na,202001,.1,-5\n", {}, 'line 2, column me: the weight "-5" is negative'),
        (HEADER + "a,202001,.1\n,202001,.1\n", {}, "line 3, column id: the entity is missing"),
        (HEADER + "a,202001,.1\n", {"value": "rett"}, 'Did you mean "ret"? Correct value in [datasets.stocks]'),
        (HEADER + "a,202001,.1\n", {"value": "id", "entity": "id"}, '"id" is both the entity and the value'),
        (HEADER + "a,202001,.1\n", {"characteristics": ["ret", "RET"]}, '"RET" is listed twice'),
        ("id,ticker,date,ret\n1,a,202001,.1\n", {}, 'both "id" and "ticker" could be the entity'),
        ("ticker,date,close\na,202001,10\n", {"values": "returns"}, 'or set values = "prices"'),
        ("id,date,ret,RET\na,202001,.1,.2\n", {}, 'columns 3 and 4 are both called "RET"'),
        ("id,year,week,ret\na,2020,1,.1\n", {}, 'the date is split over the columns "year" and "week"'),
    ],
)
def test_refusals_name_the_cause(files, text, settings, expected):
    assert expected in files.refusal(text, **settings)


def test_reading_twice_counts_once(files):
    reading = files.read("Returns\n" + HEADER + "a,202001,\n")
    assert pl.concat(reading.source.batches()).equals(reading.frame)
    assert reading.source.set_aside == {"title above the table": 1, "missing value": 1}


def test_an_identifier_grouped_by_no_break_spaces_is_its_digits(files):
    text = "id,date,ret\n10\u00a0001,2020-01-31,0.1\n10\u202f002,2020-01-31,0.2\nA\u00a0B,2020-01-31,0.3\n"
    assert files.read(text)["entity"] == ["10001", "10002", "A\u00a0B"]
