import pytest

from quantfactor.schemas.dataset import FileSettings
from quantfactor.sources import open_source
from tests.sources.published import FRED_MD, FRED_QD

MONTHS = ["1959-01-01", "1959-02-01", "1959-03-01"]
ROWS = [
    ("OUTPUT", MONTHS[0], 20.5),
    ("S&P 500", MONTHS[0], 55.25),
    ("S&P: indust", MONTHS[0], 3),
    ("OUTPUT", MONTHS[1], 21),
    ("S&P 500", MONTHS[1], 54.5),
    ("S&P: indust", MONTHS[1], 4),
    ("OUTPUT", MONTHS[2], 21.5),
]
CODES = {"OUTPUT": 5, "S&P 500": 2, "S&P: indust": 7}


def redated(*dates):
    text = FRED_MD
    for month, written in enumerate(dates, 1):
        text = text.replace(f"\n{month}/1/1959", f"\n{written}")
    return text


@pytest.mark.parametrize(("ending", "counted"), [("", {}), (",,,\n,,,\n", {"empty row": 2})])
def test_a_half_filled_last_row_counts_with_or_without_commas_below(files, ending, counted):
    reading = files.read(FRED_MD + ending)
    layout = reading.source.layout
    assert (reading.rows, reading["line"][-1]) == (ROWS, 5)
    assert (layout.format, layout.values, layout.codes) == ("fred", "levels", CODES)
    assert reading.source.set_aside == {"missing value": 2, **counted}


def test_quarterly_codes_come_from_the_transform_row(files):
    reading = files.read(FRED_QD)
    assert reading.source.layout.codes == {"OUTPUT": 5, "RATE": 2}
    assert reading.rows[2] == ("OUTPUT", "1959-06-01", 3100.25)
    assert reading.source.set_aside == {"further header row": 1}


def test_header_rows_are_found_by_their_first_cell(files):
    reading = files.read(FRED_MD.replace("Transform:,5,2,7", "Group,real,stocks,stocks\n\nTRANSFORM,5.0,2,7\nNote"))
    assert (reading.rows, reading.source.layout.codes) == (ROWS, CODES)
    assert reading.source.set_aside == {"further header row": 2, "empty row": 1, "missing value": 2}


@pytest.mark.parametrize(
    "text",
    [
        redated(*MONTHS),
        redated("01/01/1959", "01/02/1959", "01/03/1959"),
        redated("1/1/59", "2/1/59", "3/1/59"),
        redated("21551", "21582", "21610"),
        redated("01/01/1959", "01/02/1959", "01/03/1959").translate(str.maketrans(",./", ";,.")),
        FRED_MD.replace("sasdate", "Date"),
        FRED_MD.replace(",5,2,7", ",5.00E+00,2.00E+00,7.00E+00"),
        "".join("{2},{0}\n".format(*line.partition(",")) for line in FRED_MD.splitlines()),
        "".join(f"{row - 1 if row else ''},{line}\n" for row, line in enumerate(FRED_MD.splitlines())),
    ],
)
def test_a_database_saved_again_is_the_same(files, text):
    reading = files.read(text)
    assert (reading.rows, reading.source.layout.codes) == (ROWS, CODES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FRED_MD.replace(",5,2,7", ",5,8,7"), 'line 2, column S&P 500: "8" is not a transformation code'),
        (FRED_MD.replace(",5,2,7", ",5,2"), "line 2, column S&P: indust: the transformation code is missing"),
        (FRED_MD.replace(",5,2,7", ",5,2,7,1"), "line 2: there are more transformation codes than series"),
        (FRED_MD.replace("Transform:,5,2,7\n", ""), "line 1: no row of codes"),
        (FRED_QD.replace("factors", "transform"), "line 3: this is a second row of transformation codes"),
        (FRED_MD.replace("54.5", "oops"), 'line 4, column S&P 500: "oops" is not a number'),
        (FRED_MD.removesuffix("5,,\n"), "line 5: the row has 2 cells"),
        (FRED_MD.partition("1/1")[0], "there are column names but no rows"),
        (redated("1959-01-01", "1959-01-02", "1959-01-03"), "the months have been taken for days"),
    ],
)
def test_refusals_name_the_place(files, text, expected):
    assert expected in files.refusal(text)


def test_old_and_new_graph_downloads_are_the_same_series(files):
    old = files.read("DATE,DFF,ABC\n2020-01-01,1.5,.\n2020-02-01,1.25,4\n")
    new = files.read("observation_date,DFF,ABC\n2020-01-01,1.5,\n2020-02-01,1.25,4\n")
    assert old.rows == new.rows == [("DFF", "2020-01-01", 1.5), ("DFF", "2020-02-01", 1.25), ("ABC", "2020-02-01", 4)]
    for source in (old.source, new.source):
        assert (source.layout.values, source.layout.codes) == ("levels", {"DFF": 1, "ABC": 1})
        assert source.set_aside == {"missing value": 1}
    assert "taken for a FRED graph download" in old.source.remarks[0]
    assert not new.source.remarks


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("DATE,TB3MS\n2020-01-01,0.05\n2020-02-01,0.04\n", {}, "fred"),
        ("DATE,TB3MS\n2020-01-01,0.05\n2020-02-01,0.04\n", {"values": "percent"}, "wide"),
        ("DATE,ABC\n2020-01-01,5.5\n2020-02-01,6.5\n", {}, "wide"),
        ("DATE,ABC\n2020-01-01,5.5\n2020-02-01,6.5\n", {"format": "fred"}, "fred"),
        ("DATE,ABC,XYZ\n2020-01-01,0.05,.\n2020-02-01,0.04,0.1\n", {}, "wide"),
        ("DATE,ABC,XYZ\n2020-01-01,5.5,.\n2020-02-01,-4.5,1.5\n", {}, "wide"),
        ("DATE,ABC,XYZ\n2020-01-31,55.5,.\n2020-02-28,54.5,21.5\n", {}, "wide"),
        ("observation_date,ABC,XYZ\n2020-01-31,0.05,\n2020-02-28,-0.04,0.1\n", {}, "wide"),
        ("observation_date,permno,return\n2020-01-31,1,1.5\n2020-01-31,2,2.5\n", {}, "long"),
    ],
)
def test_only_good_evidence_makes_a_graph_download(files, text, settings, expected):
    assert files.read(text, **settings).source.layout.format == expected


def test_the_name_of_the_file_is_evidence(files):
    path = files.write("DATE,ABC\n2020-01-01,5.5\n2020-02-01,6.5\n")
    assert open_source(path, FileSettings(), label="data/fredgraph (1).csv", section="").layout.format == "fred"


def test_days_of_one_january_are_not_taken_for_months(files):
    assert "the day or the month first" in files.refusal("observation_date,DGS10\n1/2/2020,1.5\n1/3/2020,1.6\n")
    reading = files.read("observation_date,DGS10\n12/1/2019,1.5\n1/1/2020,1.6\n2/1/2020,1.7\n")
    assert reading["date"] == ["2019-12-01", "2020-01-01", "2020-02-01"]
