import gzip

import pytest

from quantfactor.schemas.dataset import FileSettings
from quantfactor.sources import open_source
from quantfactor.sources.formats import open_columns
from quantfactor.sources.meaning.shapes import is_of_one_security
from quantfactor.sources.tabular.table import Origin
from tests.sources.saving import workbook

YAHOO = "Date,Open,High,Low,Close,Adj Close,Volume\n2020-01-31,1,2,1,1300.5,1234.5,900\n"
YFINANCE = "Price,Close,High,Low,Open,Volume\nTicker,A,A,A,A,A\nDate,,,,,\n2020-01-31,1234.5,2,1,1,900\n"
ADJUSTED = {
    "yahoo": YAHOO,
    "with remarks": YAHOO.replace("Volume", "Remarks").replace("900", "checked"),
    "quantmod": "Index,A.Open,A.High,A.Low,A.Close,A.Volume,A.Adjusted\n2020-01-31,1,2,1,3,900,1234.5\n",
    "numbered": "date,1. open,2. high,3. low,4. close,5. adjusted close\n2020-01-31,1,2,1,3,1234.5\n",
    "one column": ",date,adj_close\n0,2020-01-31,1234.5\n",
}
UNADJUSTED = {
    "stooq": "Date,Open,High,Low,Close,Volume\n2020-01-31,1,2,1,1234.5,900\n",
    "nasdaq.com": "Date,Close/Last,Volume,Open,High,Low\n01/31/2020,$1234.50,900,$1,$2,$1\n",
    "investing.com": 'Date,Price,Open,High,Low,Vol.,Change %\n"01/31/2020","1,234.50","1","2","1","9M","1%"\n',
    "yfinance": YFINANCE,
    "yfinance by ticker": "Ticker,A,A,A,A\nPrice,Open,High,Low,Close\nDate,,,,\n2020-01-31,1,2,1,1234.5\n",
    "yfinance history": "Date,Open,High,Low,Close,Dividends,Stock Splits\n2020-01-31 00:00:00-05:00,1,2,1,1234.5,0,0\n",
    "yfinance in a workbook": workbook(a=[line.split(",") for line in YFINANCE.splitlines()]),
    "decimal commas": "Date;Close\n31.01.2020;1.234,5\n",
}


@pytest.mark.parametrize("style", ADJUSTED | UNADJUSTED)
def test_price_bars(files, style):
    reading = files.read((ADJUSTED | UNADJUSTED)[style])
    assert reading.rows == [("returns", "2020-01-31", 1234.5)]
    assert reading.frame.columns == ["entity", "date", "line", "value", "weight"]
    assert (reading.source.layout.format, reading.source.layout.values) == ("ticker", "prices")
    assert any("no adjusted close" in remark for remark in reading.source.remarks) == (style in UNADJUSTED)


@pytest.mark.parametrize(
    ("label", "entity"),
    [("data/BRK.B.csv.gz", "BRK.B"), ("data\\7203.T.CSV", "7203.T"), ("^GSPC", "^GSPC"), ("ZIP.zip", "ZIP")],
)
def test_the_entity_is_the_name_less_its_extensions(files, label, entity):
    source = open_source(files.write(gzip.compress(YAHOO.encode())), FileSettings(), label=label, section="")
    assert next(source.batches())["entity"].to_list() == [entity]


def test_a_column_of_returns(files):
    text = "date,ret\n202001,-5\n202002,\n"
    reading = files.read(text)
    assert (reading["value"], reading.source.layout.values) == ([-5, None], "returns")
    assert reading.source.set_aside == {"missing value": 1}
    reading = files.read(text, values="percent")
    assert (reading["value"], reading.source.layout.values) == ([-0.05, None], None)


def test_settings_choose_columns(files):
    reading = files.read(YAHOO, value="close", weight="High", characteristics=["Volume"])
    assert (reading["value"], reading["weight"], reading["z:Volume"]) == ([1300.5], [2], [900])
    assert (reading.source.layout.values, reading.source.remarks) == ("prices", [])
    both = "date,close,ret\n202001,10.5,0.1\n"
    assert (files.read(both)["value"], files.read(both, values="prices")["value"]) == ([0.1], [10.5])


def test_guessed_settings_read_the_file(files):
    guessed = files.guess(YAHOO).model_dump(exclude_none=True)
    assert files.read(YAHOO, **guessed)["value"] == [1234.5]


def test_refusals_name_the_cause(files):
    assert 'line 4, column Close: the price "-1" is negative' in files.refusal(YFINANCE.replace("1234.5", "-1"))
    assert 'or set values = "prices"' in files.refusal(YAHOO, values="returns")
    assert "entity has no meaning" in files.refusal(YAHOO, format="ticker", entity="Open")
    assert '"Date" is the date' in files.refusal(YAHOO, format="ticker", value="Date")
    assert 'the weight "-9" is negative' in files.refusal(YAHOO.replace("900", "-9"), weight="Volume")


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (YAHOO, {"entity": "Volume"}),
        ("Symbol,Date,Open,High,Low,Close\nA,2020-01-31,1,2,1,2\n", {}),
        ("Instrument,Date,Open,High,Low,Close\nA,2020-01-31,1,2,1,2\n", {}),
        ("firm_no,date,gain\n7,2020-01-31,.1\n", {"value": "gain"}),
        ("date,ret\n202001,.1\n202001,.2\n202001,.3\n", {}),
        ("date,OPEN,LOW\n2020-01-31,1.5,2.5\n", {}),
        ("date,OPEN,LOW,HIGH,IBM\n2020-01-31,1.5,2.5,3.5,4.5\n", {}),
        ("date,IBM\n2020-01-31,1.5\n", {}),
    ],
)
def test_long_and_wide_files_are_not_taken(files, text, settings):
    assert not is_of_one_security(open_columns(files.write(text), FileSettings(**settings), Origin("A.csv", "")))
