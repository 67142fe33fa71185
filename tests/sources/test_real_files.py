"""Published data, compared cell by cell with what the csv module reads."""

import csv
import gzip
from pathlib import Path

import pytest

from quantfactor.schemas.dataset import FileSettings
from quantfactor.sources.guess import guess
from tests.sources.reading import read_path

STOCKS = Path(__file__).resolve().parents[3] / "shared" / "data" / "stocks"
pytestmark = pytest.mark.skipif(not STOCKS.is_dir(), reason="the real data are not in ../shared/data")


def plain_rows(path: Path) -> list[list[str]]:
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        return list(csv.reader(file))


def test_starmine():
    path = STOCKS / "starmine_1995.csv"
    guessed, _ = guess(path, path.name, FileSettings())
    assert (guessed.format, guessed.entity, guessed.date) == ("long", "id", "date")
    assert (guessed.value, guessed.weight, guessed.values) == ("ret.0.1.m", "cap.usd", "returns")
    header, *rows = plain_rows(path)
    assert guessed.characteristics == tuple(header[5:])

    reading = read_path(path, guessed)
    columns = list(zip(*rows, strict=True))
    assert (reading["date"], reading["entity"]) == (list(columns[0]), list(columns[1]))
    for name, cells in zip(["value", "weight", *("z:" + name for name in header[5:])], columns[3:], strict=True):
        assert reading[name] == [float(cell) if cell else None for cell in cells]
    assert reading.source.set_aside == {"missing value": columns[3].count("")}


@pytest.mark.parametrize(
    ("name", "values", "n_entities"),
    [
        ("sp500_monthly_returns.csv", "returns", 266),
        ("nasdaq_weekly_prices.csv.gz", "prices", 2196),
        ("sp500_daily_prices.csv.gz", "prices", 471),
    ],
)
def test_wide_files(name, values, n_entities):
    guessed, _ = guess(STOCKS / name, name, FileSettings())
    assert (guessed.format, guessed.date, guessed.values) == ("wide", "date", values)
    header, *rows = plain_rows(STOCKS / name)
    reading = read_path(STOCKS / name, guessed)
    assert reading["entity"] == header[1:] * len(rows)
    assert reading["date"] == [row[0] for row in rows for _ in range(n_entities)]
    assert reading["value"] == [float(cell) for row in rows for cell in row[1:]]
    assert reading.source.set_aside == {}
