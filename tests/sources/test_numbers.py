import polars as pl
import pytest

from tests.sources.reading import HEADER
from tests.sources.saving import workbook


def column(*cells: str, delimiter: str = ",") -> str:
    rows = (f'e{n}{delimiter}202001{delimiter}"{cell}"\n' for n, cell in enumerate(cells))
    return HEADER.replace(",", delimiter) + "".join(rows)


def test_spellings_with_a_decimal_point(files):
    spellings = {
        "+.5": 0.5,
        "1.5E-3": 0.0015,
        "1,234,567.5": 1234567.5,
        "12,34,567": 1234567,
        "1'234.5": 1234.5,
        "1\u00a0234.5": 1234.5,
        "\u22120.25": -0.25,
        "(0.25)": -0.25,
        "0.25-": -0.25,
        "$1,200": 1200,
        "1.1%": 0.011,
        "(2.5 %)": -0.025,
    }
    assert files.read(column(*spellings))["value"] == list(spellings.values())


def test_spellings_with_a_decimal_comma(files):
    spellings = {"0,5": 0.5, "1.234": 1234, "1.234,5": 1234.5, "1 234,5 €": 1234.5, "1,5E-3": 0.0015, "-1,1%": -0.011}
    assert files.read(column(*spellings, delimiter=";"))["value"] == list(spellings.values())


def test_percent_is_divided_once_and_rounded_once(files):
    assert files.read(column("1.1", "1.1%", "-7", "1e-1"), values="percent")["value"] == [0.011, 0.011, -0.07, 0.001]


def test_missing_words_are_null_and_never_nan(files):
    reading = files.read(column("0.5", "", " ", ".", "NA", "n/a", "#N/A", "NaN", "NULL", "None", "<NA>"))
    assert reading["value"] == [0.5] + [None] * 10
    assert reading.source.set_aside == {"missing value": 10}


@pytest.mark.parametrize(("values", "kept"), [("returns", -9.9), ("percent", -0.099)])
def test_a_missing_code_matches_however_it_is_written(files, values, kept):
    text = column("-99", "-99.00", "Inf", "-9.9")
    assert files.read(text, values=values, missing_values=[-99, "inf"])["value"] == [None, None, None, kept]


@pytest.mark.parametrize("cell", ["1.5x", "1_0", "0x10", "1e", "--1", "1.2.3", "1 2", "-", "5%%", "TRUE", "#DIV/0!"])
def test_near_numbers_are_refused(files, cell):
    assert f'line 3, column ret: "{cell}" is not a number' in files.refusal(column("0.5", cell))


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999"])
def test_infinity_is_refused(files, cell):
    assert f'line 3, column ret: "{cell}" is not a finite number' in files.refusal(column("0.5", cell))


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_an_unclear_mark_is_asked_for(files, cell, point, comma):
    text = column("7", cell, delimiter=";")
    assert f'line 3, column ret: "{cell}" may have a decimal mark or a thousands separator' in files.refusal(text)
    assert files.read(text, decimal=".")["value"] == [7, point]
    assert files.read(text, decimal=",")["value"] == [7, comma]


def test_the_mark_is_taken_from_far_down_the_file(files, small_pieces):
    assert files.read(column(*["1.234"] * 200, "0,5", delimiter=";"))["value"] == [1234] * 200 + [0.5]


def test_mixed_marks_are_refused(files):
    assert '"0,5" is not a number where the decimal mark is "."' in files.refusal(column("0.5", "0.25", "0,5"))


@pytest.mark.parametrize("words", [("True", "False"), ("TRUE", "FALSE"), ("WAHR", "FALSCH"), ("VRAI", "FAUX")])
def test_true_and_false_are_one_and_zero_but_a_ticker_stays(files, words):
    text = "id,date,ret,nyse\nTRUE,202001,.1,{}\nFALSE,202001,.1,{}\nC,202001,.1,\n".format(*words)
    reading = files.read(text)
    assert (reading["entity"], reading["z:nyse"]) == (["TRUE", "FALSE", "C"], [1, 0, None])


def test_typed_true_and_false_are_one_and_zero(files):
    columns = {"id": ["A", "B", "C"], "date": ["202001"] * 3, "ret": [0.1] * 3, "nyse": [True, False, None]}
    assert files.read(pl.DataFrame(columns))["z:nyse"] == [1, 0, None]
    assert files.read(workbook(a=[list(columns), *zip(*columns.values(), strict=True)]))["z:nyse"] == [1, 0, None]
