from datetime import date, datetime

import pytest

from tests.sources.saving import edited, workbook

NAMES = ["id", "date", "ret"]
DAY = date(2020, 1, 31)
TABLE = [NAMES, ["a", DAY, 0.05]]
ROWS = [("a", "2020-01-31", 0.05)]
COVER = [["Monthly returns"], ["Author", "Research"], ["Exported", DAY], ["Units", "decimal"]]


def test_titles_empty_rows_and_notes_are_counted(files):
    rows = [
        ["Returns,\nmonthly"],
        [],
        NAMES,
        ["a", DAY, 0.05],
        [],
        [7, datetime(2020, 2, 29, 16), None],
        ["Source: us"],
    ]
    reading = files.read(workbook(a=rows))
    assert reading.rows == [*ROWS, ("7", "2020-02-29", None)]
    assert (reading.source.position, reading["line"]) == ("row", [4, 6])
    assert reading.source.set_aside == {
        "title above the table": 1,
        "empty row": 2,
        "note below the table": 1,
        "missing value": 1,
    }


def test_a_table_may_start_anywhere(files):
    assert files.read(workbook(a=[[], [], *([None, None, *row] for row in TABLE)])).rows == ROWS
    wide = [[None, None, "A", 10001], [None, DAY, 0.1, 0.2], [None, date(2020, 2, 29), None, 0.3]]
    assert files.read(workbook(a=wide))["entity"] == ["A", "10001", "10001"]


def test_numbers_keep_every_digit(files):
    content = edited(workbook(a=[NAMES, ["a", DAY, (0.05, "0.0")]]), b">0.05<", b">0.30000000000000004<")
    assert files.read(content)["value"] == [0.1 + 0.2]


@pytest.mark.parametrize("values", ["returns", "percent"])
def test_a_percent_cell_is_what_it_shows(files, values):
    rows = [NAMES, ["a", DAY, (0.054, "0.0%")], ["b", DAY, (-1.5e-9, "0%;[Red](0%)")], ["c", DAY, (1, "0%")]]
    assert files.read(workbook(a=rows), values=values)["value"] == [0.054, -1.5e-9, 1]


def test_a_quoted_percent_sign_does_not_scale(files):
    assert files.read(workbook(a=[NAMES, ["a", DAY, (5.4, '0.0"%"')]]), values="percent")["value"] == [0.054]


def test_zeros_that_a_format_adds_belong_to_the_identifier(files):
    assert files.read(workbook(a=[NAMES, [(36110, "00000000"), DAY, 0.1]]))["entity"] == ["00036110"]


@pytest.mark.parametrize("settings", [{}, {"decimal": ","}])
def test_number_cells_owe_nothing_to_the_decimal_mark_of_text_cells(files, settings):
    rows = [NAMES, ["a", DAY, 1.234], ["b", DAY, "0,5"], ["c", DAY, -2.5e-7]]
    assert files.read(workbook(a=rows), **settings)["value"] == [1.234, 0.5, -2.5e-7]


@pytest.mark.parametrize("cell", ["oops", "#DIV/0!", True])
def test_a_late_word_or_error_cell_is_reported(files, cell):
    content = workbook(a=[NAMES, *([n, DAY, 0.5] for n in range(150)), ["z", DAY, cell]])
    assert f'row 152, column ret: "{cell}" is not a number' in files.refusal(content)
    assert files.read(content, missing_values=[str(cell)])["value"][-2:] == [0.5, None]


def test_a_formula_gives_its_stored_result(files):
    content = workbook(a=[NAMES, ["a", DAY, 0.05], ["b", DAY, "#N/A"]])
    assert files.read(edited(content, b"<v>0.05<", b"<f>1/20</f><v>0.05<"))["value"] == [0.05, None]


def test_a_wrong_declared_range_loses_no_row(files):
    assert files.read(edited(workbook(a=TABLE), b'ref="A1:C2"', b'ref="A1:B1"')).rows == ROWS


def test_rows_of_any_width_in_any_block(files, monkeypatch):
    monkeypatch.setattr("quantfactor.sources.tabular.sheet.CELLS_PER_BLOCK", 6)
    rows = [["date", "A", "B"], *([date(2020, month, 1), month / 100] for month in range(1, 8))]
    assert files.read(workbook(a=rows))["value"] == [month / 100 for month in range(1, 8)]
    rows[4] += [None, None, 0.5]
    assert 'row 5, column 5: "0.5" is in a column with no name' in files.refusal(workbook(a=rows))


def test_the_only_sheet_with_a_table_is_read(files):
    reading = files.read(workbook(Cover=COVER, Empty=[], Data=TABLE, Old=TABLE, hidden=["Old"]))
    assert reading.rows == ROWS
    assert reading.source.remarks == ['the sheet "Data" is read; set sheet for another']


def test_the_readme_sheet_of_fred_is_passed_over(files):
    readme = [["Series", "Updated"], ["GDP", DAY], ["UNRATE", DAY]]
    content = workbook(README=readme, Monthly=[["observation_date", "UNRATE"], [date(2020, 1, 1), 3.6]])
    assert files.read(content, format="wide").rows == [("UNRATE", "2020-01-01", 3.6)]


def test_sheet_chooses_among_several(files):
    content = workbook(Cover=COVER, US=TABLE, **{"2020": [NAMES, ["b", DAY, 0.1]]})
    assert files.refusal(content) == (
        'returns.csv: 2 sheets hold a table.\nSet sheet in [datasets.stocks] to one of "US", "2020".'
    )
    assert [files.read(content, sheet=sheet)["entity"][0] for sheet in ("us", 2, 3, 2020, "2020")] == list("aabbb")
    assert 'there is no sheet "0"' in files.refusal(content, sheet=0)


def test_refusals_name_the_cause(files):
    assert "the workbook is empty" in files.refusal(workbook(a=[]))
    assert "there are column names but no rows" in files.refusal(workbook(a=[NAMES]))
    assert 'the sheet "a" has no table' in files.refusal(workbook(a=[["id,date,ret"], ["a,202001,.1"]]))
    assert "cut off or damaged" in files.refusal(workbook(a=TABLE)[:-50])
    assert "the workbook is cut off or damaged" in files.refusal(edited(workbook(a=TABLE), b"</sheetData>", b""))


def test_limits_are_stated(files, monkeypatch):
    content = workbook(a=TABLE)
    assert "1,048,576 rows" in files.refusal(edited(content, b'<row r="2"', b'<row r="99999999999"'))
    long_cell = edited(content, b">a<", b">" + b"a" * 100_001 + b"<")
    assert "row 2: a cell is longer than the limit of 100,000 bytes" in files.refusal(long_cell)
    monkeypatch.setattr("quantfactor.sources.tabular.workbook.MOST_CELLS", 5)
    assert "row 2: the sheet spans more than the limit of 5 cells" in files.refusal(content)
