import sys

import numpy as np
import pandas as pd
import pytest

from tests.sources.saving import readstat, stata

PANEL = pd.DataFrame(
    {"permno": [10001, 10002], "date": pd.to_datetime(["2020-01-31"] * 2), "ret": [0.1 + 0.2, None], "bm": [1.5, 2]}
).assign(comnam=["Nestlé", ""])


def one_date(count: float) -> pd.DataFrame:
    return pd.DataFrame({"id": ["a"], "date": [count], "ret": [0.5]})


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_stata_gives_what_csv_gives(files, version, byteorder):
    from_text = files.read(PANEL.to_csv(index=False))
    reading = files.read(stata(PANEL, version=version, byteorder=byteorder, convert_dates={"date": "td"}))
    assert reading.frame.drop("line").equals(from_text.frame.drop("line"))
    assert reading.source.layout == from_text.source.layout
    assert (reading.source.position, reading["line"]) == ("row", [1, 2])


@pytest.mark.parametrize(
    ("kind", "display", "count", "expected"),
    [
        ("dta", "%td", 21945, "2020-01-31"),
        ("dta", "%tdCCYY-NN-DD", -1, "1959-12-31"),
        ("dta", "%d", 21945, "2020-01-31"),
        ("dta", "%tc", 21945 * 86_400_000 + 86_399_999, "2020-01-31"),
        ("dta", "%tc", -1, "1959-12-31"),
        ("dta", "%tw", 3121, "2020-01-08"),
        ("dta", "%tm", 721, "2020-02-29"),
        ("dta", "%-tm", -1, "1959-12-31"),
        ("dta", "%tq", 240, "2020-03-31"),
        ("dta", "%th", 120, "2020-06-30"),
        ("dta", "%ty", 2020, "2020-12-31"),
        ("dta", "%12.0g", 202001, "2020-01-31"),
        ("xport", "DATE9.", 21945, "2020-01-31"),
        ("xport", "YYMMDDN8.", -12237, "1926-07-01"),
        ("xport", "DATETIME20.", 21945 * 86_400 + 60, "2020-01-31"),
        ("xport", "BEST12.", 20200131, "2020-01-31"),
    ],
)
def test_dates_follow_the_display_format(files, kind, display, count, expected):
    assert files.read(readstat(kind, one_date(count), variable_format={"date": display}))["date"] == [expected]


def test_a_count_that_no_format_explains_is_not_guessed(files):
    assert "does not say which date it stands for" in files.refusal(readstat("xport", one_date(21945)))
    business = readstat("dta", one_date(700), variable_format={"date": "%tbnyse"})
    assert 'row 1, column date: "700 (%tbnyse)" is not a date' in files.refusal(business)


def test_single_precision_gives_the_digits_that_were_typed(files):
    frame = one_date(202001).assign(id=np.float32(123456792), ret=np.float32(0.054))
    assert files.read(stata(frame)).rows == [("123456792", "2020-01-31", 0.054)]


def test_special_missing_values_are_missing(files):
    frame = pd.DataFrame({"id": ["a", "b"], "date": 202001, "ret": [0.5, "b"]})
    assert files.read(readstat("dta", frame, missing_user_values={"ret": ["b"]}))["value"] == [0.5, None]
    transport = readstat("xport", frame.assign(ret=[0.5, None]))
    assert transport.count(b"." + bytes(7)) == 1
    assert files.read(transport.replace(b"." + bytes(7), b"C" + bytes(7)))["value"] == [0.5, None]


@pytest.mark.parametrize("version", [114, 118])
def test_encoded_text_is_read_by_its_labels_and_described_codes_are_not(files, version):
    frame = pd.DataFrame({"id": pd.Categorical(["MSFT", "IBM"]), "date": 202001, "ret": 0.5, "venue": [1, 2]})
    reading = files.read(stata(frame, version=version, value_labels={"venue": {1: "NYSE", 2: "AMEX"}}))
    assert (reading["entity"], reading["z:venue"]) == (["MSFT", "IBM"], [1, 2])
    assert reading.source.remarks == ['column "id" is read by its value labels, not by its codes']


@pytest.mark.parametrize("kind", ["dta", "xport"])
@pytest.mark.parametrize("n_rows", [1, 2, 3, 5, 6, 20])
def test_chunks_cover_every_row_once(files, monkeypatch, kind, n_rows):
    monkeypatch.setattr("quantfactor.sources.tabular.statistical.FIRST_CELLS", 6)
    monkeypatch.setattr("quantfactor.sources.tabular.statistical.CELLS_PER_CHUNK", 9)
    frame = pd.DataFrame({"permno": range(1, n_rows + 1), "date": 202001, "ret": 0.5})
    reading = files.read(readstat(kind, frame))
    assert reading["line"] == list(map(int, reading["entity"])) == list(range(1, n_rows + 1))


def test_an_empty_or_cut_off_file_is_refused(files):
    frame = pd.DataFrame({"permno": range(200), "date": 202001, "ret": 0.5})
    for content in (stata(frame, version=114), stata(frame, version=118), readstat("xport", frame)):
        for length in (70, len(content) - 1001):
            assert "file is cut off or damaged" in files.refusal(content[:length])
    assert "there are column names but no rows" in files.refusal(stata(frame.head(0)))
    assert "the SAS file is cut off or damaged" in files.refusal(bytes(12) + b"\xc2\xea\x81\x60" + bytes(300))


def test_undecodable_text_names_the_setting(files):
    content = stata(one_date(202001).assign(id="Nestle"), version=118).replace(b"Nestle", b"N\xe9stle")
    assert "Set encoding in [datasets.stocks]" in files.refusal(content)
    for encoding in ("cp1252", "latin-1", "iso8859_15"):
        assert files.read(content, encoding=encoding)["entity"] == ["Néstle"]


def test_a_missing_library_names_the_extra(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "pip install pyreadstat" in files.refusal(stata(PANEL))
