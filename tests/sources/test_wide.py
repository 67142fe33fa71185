import pytest

ROWS = [("A", "2020-01-31", 0.1), ("A", "2020-02-29", 0.2), ("A", "2020-03-31", 0.3)]


def test_each_filled_cell_is_a_row_and_each_empty_one_is_counted(files):
    reading = files.read("date,A,NA\n2020-01-31,0.1,\n2020-02-29,NA,-0.2\n")
    assert reading.rows == [("A", "2020-01-31", 0.1), ("NA", "2020-02-29", -0.2)]
    assert (reading["line"], reading["weight"]) == ([2, 3], [None, None])
    assert reading.source.layout.format == "wide"
    assert reading.source.set_aside == {"missing value": 2}


@pytest.mark.parametrize(
    "text",
    [
        ",A\n2020-01-31,.1\n2020-02-29,.2\n2020-03-31,.3\n",
        ",A\n202001,.1\n202002,.2\n202003,.3\n",
        "A,date\n.1,2020-01-31\n.2,2020-02-29\n.3,2020-03-31\n",
        ",date,A\n0,2020-01-31,.1\n1,2020-02-29,.2\n2,2020-03-31,.3\n",
        "Unnamed: 0,date,A\n7,2020-01-31,.1\n8,2020-02-29,.2\n11,2020-03-31,.3\n",
        "index,date,A\n0,2020-01-31,.1\n1,2020-02-29,.2\n2,2020-03-31,.3\n",
        '"X","date","A"\n"1","2020-01-31",.1\n"2","2020-02-29",.2\n"3","2020-03-31",.3\n',
        "date,A,Remarks\n2020-01-31,.1,\n2020-02-29,.2,checked\n2020-03-31,.3,\n",
        "date,year,month,A\n2020-01-31,2020,1,.1\n2020-02-29,2020,2,.2\n2020-03-31,2020,3,.3\n",
    ],
)
def test_indexes_comments_and_parts_of_the_date_are_no_entities(files, text):
    assert files.read(text).rows == ROWS


def test_tickers_that_look_like_column_names_are_entities(files):
    reading = files.read("date,ID,RET,ME,DAY\n2020-01-31,.1,.2,.3,0\n2020-02-29,.2,.3,.4,0\n")
    assert reading["entity"] == ["ID", "RET", "ME", "DAY"] * 2


def test_a_header_of_permnos_is_a_header(files):
    assert files.read(",10001.0,10002.0\n2020-01-31,.1,.2\n")["entity"] == ["10001", "10002"]


def test_zero_prices_are_counted_apart_from_empty_cells(files):
    reading = files.read("date,A,B\n2020-01-31,0,5.5\n2020-02-29,,6\n", values="prices")
    assert reading["value"] == [5.5, 6]
    assert reading.source.set_aside == {"zero price": 1, "missing value": 1}


def test_a_column_of_dashes_is_missing_once_listed(files):
    text = "date,A,B\n2020-01-31,.1,-\n2020-02-29,.2,-\n2020-03-31,.3,-\n"
    assert 'line 2, column B: "-" is not a number (2 more like it)' in files.refusal(text)
    assert files.read(text, missing_values=["-"]).rows == ROWS


def test_a_file_with_no_values_gives_one_empty_batch(files):
    reading = files.read("date,A\n2020-01-31,\n")
    assert reading.frame.shape == (0, 5)
    assert reading.source.set_aside == {"missing value": 1}


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("date,A,B\n2020-01-31,.1,.2\n2020-02-29,.1,x\n2020-03-31,y,.1\n", {}, 'line 3, column B: "x" is not a number'),
        ("date,A,,B\n2020-01-31,.1,.2,.3\n", {}, 'line 2, column 3: ".2" is in a column with no name'),
        ("date,10001,10001.0\n2020-01-31,.1,.2\n", {}, 'columns 2 and 3 are both the entity "10001"'),
        ("date,who,r\n2020-01-31,a,.1\n2020-01-31,b,.1\n", {}, 'column "who" holds text'),
        ("date,firmno,r\n2020-01-31,11,.1\n2020-01-31,12,.1\n", {}, 'column "firmno" may hold identifiers'),
        ("date,A\n2020-01-31,.1\n", {"format": "wide", "value": "A"}, "value has no meaning for a wide file"),
        ("id,2020-01-31,2020-02-29\na,.1,.2\nb,.1,.3\n", {}, "let the dates run down a column"),
    ],
)
def test_refusals_name_the_cause(files, text, settings, expected):
    assert expected in files.refusal(text, **settings)
