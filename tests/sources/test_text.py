"""One table, saved in the ways that people and programs save it."""

import bz2
import csv
import gzip
import io
import lzma

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from quantfactor.errors import InputError
from quantfactor.schemas.dataset import FileSettings
from tests.sources.reading import HEADER, read_path

CLEAN = HEADER + "Nestlé,2020-01-31,0.05\nNA,2020-02-29,-0.125\n"
ROWS = [("Nestlé", "2020-01-31", 0.05), ("NA", "2020-02-29", -0.125)]
SAVED = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "gzip in two members": gzip.compress(CLEAN[:20].encode(), mtime=0) + gzip.compress(CLEAN[20:].encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "padded": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "trailing commas on rows only": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "quoted and padded": '"id", "date", "ret"\n"Nestlé", "2020-01-31", "0.05"\n"NA", "2020-02-29", "-0.125"\n',
    "reordered, in capitals": " RET ,Date,ID\n0.05,2020-01-31,Nestlé\n-0.125,2020-02-29,NA\n",
    "pandas index": ",id,date,ret\n0,Nestlé,2020-01-31,0.05\n1,NA,2020-02-29,-0.125\n",
    "titles": "Monthly returns, all firms\nExported,2020-03-01\n\n" + CLEAN,
}
MANY = HEADER + "".join(f"é{n},2020-01-31,0.5\n" for n in range(200))


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_rows(files, way):
    assert files.read(SAVED[way]).rows == ROWS


def test_every_line_is_a_row_or_is_counted(files):
    text = f"Returns,,\n\n{HEADER}a,202001,.1\n,,\n\n\ufeff{HEADER}b,202001,.2\nTotal,,.3\nSource: our own records\n"
    reading = files.read(text)
    assert reading["line"] == [4, 8]
    assert reading.source.set_aside == {
        "title above the table": 1,
        "empty row": 3,
        "repeated header": 1,
        "note below the table": 2,
    }
    assert reading.source.remarks == ['from line 9 on, the file is taken for notes: "Total .3"']


def test_lines_count_the_breaks_inside_quoted_cells(files):
    text = 'id,date,ret,comment\na,202001,.1,"two,\nlines"\nb,202001,.2,5" disks\n'
    assert files.read(text)["line"] == [2, 4]
    assert "line 5, column ret" in files.refusal(text + "c,202001,oops,\n")


def test_a_code_page_is_remarked_on_or_asked_for(files):
    assert "Windows-1252" in files.read(CLEAN.encode("cp1252")).source.remarks[0]
    russian = (HEADER + "Газпром,202001,.1\n").encode("cp1251")
    assert "line 2: the text is neither UTF-8 nor Western European" in files.refusal(russian)
    assert files.read(russian, encoding="cp1251")["entity"] == ["Газпром"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_pieces_may_end_anywhere(files, small_pieces, encoding):
    reading = files.read(MANY.replace("\n", "\r\n").encode(encoding))
    assert reading["entity"] == [f"é{n}" for n in range(200)]
    assert reading["line"] == list(range(2, 202))
    assert len(list(reading.source.batches())) > 3


@pytest.mark.parametrize("row", [b"x,2020-01-31,oops", b"\xff,2020-01-31,1", b"x\0,2020-01-31,1", b"x,2020-01-31"])
def test_a_fault_in_a_later_piece_has_the_right_line(files, small_pieces, row):
    assert files.refusal(MANY.encode() + row + b"\ny,2020-01-31,1\n").startswith("returns.csv, line 202")


@settings(max_examples=40, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(
        st.tuples(st.text('ab ,;"é', max_size=30), st.none() | st.floats(allow_nan=False, allow_infinity=False)),
        min_size=1,
        max_size=60,
    ),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_comes_back_exactly(files, small_pieces, rows, delimiter, quoting):
    text = io.StringIO()
    cells = [(f"<{name}>", "2020-01-31", value) for name, value in rows]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("id", "date", "ret"), *cells])
    assert files.read(text.getvalue(), decimal=".").rows == cells


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "the file is empty"),
        (HEADER, "there are column names but no rows"),
        ("<!DOCTYPE html>\n<html>Log in</html>", "this is a web page"),
        ('[{"id": 1, "ret": 2}]', "this is JSON"),
        (b"PK\x03\x04" + bytes(40), "the zip archive or workbook is cut off or damaged"),
        (bytes(range(1, 256)), "this is a binary file"),
        (SAVED["gzip"][:-9], "the gzip file is cut off or damaged"),
        (SAVED["bzip2"][:-9], "the bzip2 archive is cut off or damaged"),
        (SAVED["xz"][:-9], "the xz archive is cut off or damaged"),
        ("id date ret\na 202001 0.1\n", "set delimiter in [datasets.stocks]"),
        ("a,2020-01-31,.1\nb,2020-01-31,.2\n", 'line 1: the date "2020-01-31" stands where a column name should'),
        (HEADER + "a,202001,0,5\nb,202001,0,5\n", "line 2: the row has 4 cells, and the header has 3"),
        (CLEAN + "Apple,2020-0", "line 4: the row has 2 cells, and the header has 3"),
        (CLEAN + "Appl", "line 4: the row has 1 cell, and the header has 3"),
        (CLEAN + "MAX,20201331,.2\n", 'line 4, column date: "20201331" is not a date'),
        (CLEAN + "Second block\nb,2020-01-31,.2\n", "line 4: the row holds words where data should be"),
        (CLEAN + ",,in percent\na,202001,5\n", 'line 4: the row holds words where data should be: "in percent"'),
        (HEADER + 'a,202001,1\n"b,202001,2\n', "line 3: a quote opens a cell and is not closed"),
        (HEADER + '"a,202001,1\nb,202001,2\nc",202001,3\n', "line 2: a quote opens a cell that takes in the rows"),
    ],
    ids=lambda part: part[:30] if isinstance(part, str) else "bytes",
)
def test_refusals_name_the_cause(files, content, expected):
    assert expected in files.refusal(content)


def test_bad_settings_are_named(files):
    assert 'there is no encoding called "klingon"' in files.refusal(CLEAN, encoding="klingon")
    assert 'the delimiter cannot be "comma"' in files.refusal(CLEAN, delimiter="comma")


def test_a_path_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="this is a folder"):
        read_path(tmp_path, FileSettings())
    with pytest.raises(InputError, match="it cannot be read"):
        read_path(tmp_path / "absent.csv", FileSettings())


def test_limits_are_stated(files, monkeypatch):
    assert "line 2, column 1: a cell is longer than the limit of 100,000 bytes" in files.refusal(
        HEADER + "a" * 100_001 + ",202001,.1\n"
    )
    assert "line 1: the line is longer than the limit of 16,000,000 bytes" in files.refusal(b"a" * 18_000_000)
    assert "there are 100,001 columns, and the limit is 100,000" in files.refusal(
        "date" + "".join(f",c{n}" for n in range(100_000)) + "\n"
    )
    monkeypatch.setattr("quantfactor.sources.tabular.archives.UNPACK_FREELY", 1000)
    assert "it unpacks to over 200 times its size" in files.refusal(gzip.compress(CLEAN.encode() + b"\n" * 900_000))
