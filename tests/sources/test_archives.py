import gzip
import random
import zipfile

import polars as pl
import pytest

from quantfactor.errors import InputError
from quantfactor.sources.tabular import archives
from quantfactor.sources.tabular.decoding import text_pieces
from quantfactor.sources.tabular.table import Origin
from tests.sources.reading import HEADER
from tests.sources.saving import workbook, zipped

CLEAN = HEADER + "a,2020-01-31,0.05\n"
ROWS = [("a", "2020-01-31", 0.05)]
OTHER = CLEAN.replace("0.05", "0.25")
CLUTTER = {"data/": "", "__MACOSX/data/._r.csv": "x", ".DS_Store": "x", "README.txt": "Hello", "guide.pdf": "%PDF"}


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize(
    "member", [CLEAN, CLEAN.replace(",", "\t").encode("utf-16"), gzip.compress(CLEAN.encode(), mtime=0)], ids=len
)
def test_the_one_data_member_is_read(files, member, method):
    reading = files.read(zipped(CLUTTER | {"data/r.csv": member}, method))
    assert reading.rows == ROWS
    assert reading.source.remarks == ['the member "data/r.csv" is read; set member for another']


def test_member_chooses_among_several(files):
    content = zipped({"us/a.csv": CLEAN, "uk/a.csv": OTHER, "uk/b.csv": OTHER, "readme.txt": "Hello"})
    assert files.refusal(content) == (
        "returns.csv: the zip archive holds 3 data files.\n"
        'Set member in [datasets.stocks] to one of "us/a.csv", "uk/a.csv", "uk/b.csv".'
    )
    assert files.read(content, member="us/a.csv").rows == ROWS
    assert files.read(content, member="B.CSV")["value"] == [0.25]
    assert 'has 2 members called "a.csv"' in files.refusal(content, member="a.csv")
    assert 'has no member called "c.csv"' in files.refusal(content, member="c.csv")


def test_nothing_is_extracted(files, tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    assert files.read(zipped({"../escaped.csv": CLEAN})).rows == ROWS
    assert {path.name for path in tmp_path.rglob("*")} == {"inner", files.path.name}


def _encrypted() -> bytes:
    content = bytearray(zipped({"r.csv": CLEAN}))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    return bytes(content)


REFUSED = {
    "is encrypted": _encrypted(),
    "archive or workbook is cut off or damaged": zipped({"r.csv": CLEAN})[:-30],
    "archive is cut off or damaged": zipped({"r.csv": CLEAN}, zipfile.ZIP_STORED).replace(b"0.05", b"0.06"),
    "archive holds a zip archive": zipped({"r.csv": zipped({"r.csv": CLEAN})}),
    "an Excel workbook, and only text is read packed": zipped({"r.xlsx": workbook(a=[[1]])}),
    "gzip file holds a gzip file": gzip.compress(gzip.compress(CLEAN.encode())),
    "gzip file holds a Parquet file": gzip.compress(b"PAR1" + bytes(20)),
    "a method other than Deflate": zipped({"r.csv": CLEAN}, zipfile.ZIP_BZIP2),
    "archive is empty": zipped({}),
    "holds no data files": zipped(CLUTTER),
    "this is an OpenDocument file": zipped({"META-INF/manifest.xml": "", "content.xml": ""}),
    "old .xls format": b"\xd0\xcf\x11\xe0" + bytes(100),
}


@pytest.mark.parametrize("expected", REFUSED)
def test_refusals_name_the_cause(files, expected):
    assert expected in files.refusal(REFUSED[expected])


def test_a_changed_byte_is_refused_or_harmless(files):
    content, chance = zipped({"r.csv": CLEAN}), random.Random(0)
    for position in range(len(content)):
        changed = bytearray(content)
        changed[position] ^= chance.randrange(1, 256)
        try:
            assert files.read(bytes(changed)).rows == ROWS
        except InputError as error:
            assert str(error).startswith("returns.csv")


def test_a_member_is_streamed(files, small_pieces):
    text = HEADER + "".join(f"s{n},2020-01-31,0.5\n" for n in range(300))
    batches = list(files.read(zipped({"r.csv": text})).source.batches())
    assert len(batches) > 3
    assert pl.concat(batches)["line"].to_list() == list(range(2, 302))


def test_bombs_are_refused(files, monkeypatch):
    monkeypatch.setattr(archives, "UNPACK_FREELY", 1000)
    bomb = (CLEAN + "a,2020-01-31,0.05\n" * 50_000).encode()
    for content in (zipped({"r.csv": bomb}), zipped({"r.gz": gzip.compress(bomb)}), zipped({"xl/workbook.xml": bomb})):
        assert "it unpacks to over 200 times its size, which is the limit" in files.refusal(content)
    monkeypatch.setattr(archives, "MOST_UNPACKED", 10)
    assert "GB, which is the limit" in files.refusal(zipped({"r.csv": CLEAN}))


def test_a_bomb_is_refused_at_its_start_however_large_the_file(files, monkeypatch):
    monkeypatch.setattr(archives, "UNPACK_FREELY", 1000)
    path = files.write(gzip.compress(b"a" * 30_000_000) + gzip.compress(random.Random(0).randbytes(1_000_000)))
    with pytest.raises(InputError, match="200 times its size"):
        list(text_pieces(path, Origin("r.gz", ""), "latin-1", []))


def test_a_panel_of_many_gigabytes_is_within_the_limit():
    entry = zipfile.ZipInfo("signals.csv")
    entry.file_size, entry.compress_size = 30_000_000_000, 1_000_000_000
    archives.check_entries([entry], Origin("signals.zip", ""))
    with pytest.raises(InputError, match="over 100 GB"):
        archives.check_entries([entry] * 4, Origin("signals.zip", ""))
