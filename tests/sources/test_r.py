"""Files that R itself wrote, by the script in the folder `r`."""

import gzip
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).with_name("r")
PRICES = [("10001", "2020-01-31", 10), ("10001", "2020-02-29", 11), ("10002", "2020-01-31", 20)]
SEVERAL = (FOLDER / "several.rda").read_bytes()
PLAIN = (FOLDER / "plain.rds").read_bytes()


def priced(reading):
    return sorted(row for row in reading.rows if row[2] is not None)


@pytest.mark.parametrize("name", ["gzip.RData", "bzip2.RData", "xz.RData", "plain.rds"])
def test_the_only_table_is_read_however_it_is_packed(files, name):
    reading = files.read((FOLDER / name).read_bytes(), values="prices", characteristics=["nyse"])
    assert (priced(reading), reading["z:nyse"], reading["line"]) == (PRICES, [1, 1, 0, None], [1, 2, 3, 4])


@pytest.mark.parametrize(
    "member",
    ["tibble", "table", "moments", "months", "named", "xts", "xts_moments", "xts_months", "zoo", "ts", "listed$prices"],
)
def test_every_kind_of_table_gives_the_same_prices(files, member):
    assert priced(files.read(SEVERAL, member=member, values="prices")) == PRICES


def test_timezone_gives_the_days_of_moments(files):
    assert 'timezone = "Asia/Tokyo"' in files.refusal(SEVERAL, member="utc", values="prices")
    assert files.read(SEVERAL, member="utc", values="prices", timezone="Asia/Tokyo")["date"][0] == "2020-02-01"


def test_refusals_name_the_cause(files):
    assert 'holds 13 tables.\nSet member in [datasets.stocks] to one of "tibble", "table"' in files.refusal(SEVERAL)
    assert 'has no table called "prices"' in files.refusal(SEVERAL, member="prices")
    assert "260 periods a year" in files.refusal(SEVERAL, member="daily_ts")


@pytest.mark.parametrize("content", [PLAIN[:size] for size in range(20, len(PLAIN), 61)] + [SEVERAL[:-30]], ids=len)
def test_a_cut_file_is_refused(files, content):
    assert "is cut off or damaged" in files.refusal(content, values="prices")


def test_unpacking_is_limited(files, monkeypatch):
    monkeypatch.setattr("quantfactor.sources.tabular.archives.UNPACK_FREELY", 1000)
    assert "it unpacks to over 200 times its size" in files.refusal(gzip.compress(PLAIN + bytes(900_000)))


def test_the_missing_library_is_named(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    assert 'Run pip install rdata, which the extra "r" brings' in files.refusal(PLAIN)
