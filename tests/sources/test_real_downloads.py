"""FRED's and French's own files, compared cell by cell with their text."""

import csv
import math
import re
import zipfile
from datetime import datetime
from pathlib import Path

import pytest

from quantfactor.panel.characteristics.industries import Industry
from quantfactor.schemas.dataset import FileSettings
from quantfactor.sources.industries import read_industries
from tests.sources.reading import read_path

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real data are not in ../shared/data")


@pytest.mark.parametrize(
    ("name", "n_header_rows"),
    [
        ("2024-01.csv", 2),
        ("2024-02.csv", 2),
        ("FRED-QD_2023m06.csv", 3),
        ("fredgraph-2022.csv", 1),
        ("fredgraph-2025.csv", 1),
    ],
)
def test_fred(name, n_header_rows):
    rows = list(csv.reader((DATA / "fred" / name).read_text().splitlines()))
    series, expected = rows[0][1:], []
    for first, *cells in rows[n_header_rows:]:
        day = first if n_header_rows == 1 else str(datetime.strptime(first, "%m/%d/%Y").date())
        expected += [(one, day, float(cell)) for one, cell in zip(series, cells, strict=True) if cell not in ("", ".")]
    reading = read_path(DATA / "fred" / name, FileSettings())
    assert reading.rows == expected
    codes = rows[n_header_rows - 1][1:] if n_header_rows > 1 else ["1"] * len(series)
    assert reading.source.layout.codes == dict(zip(series, map(int, codes), strict=True))


def test_growth_of_output_in_the_second_quarter_of_1959():
    reading = read_path(DATA / "fred" / "FRED-QD_2023m06.csv", FileSettings())
    output = {day: level for series, day, level in reading.rows if series == "GDPC1"}
    assert reading.source.layout.codes["GDPC1"] == 5
    assert math.log(output["1959-06-01"] / output["1959-03-01"]) == pytest.approx(0.022301, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "returns", "levels"),
    [
        ("10_Portfolios_Prior_12_2_CSV.zip", [1, 2], [5, 6]),
        ("25_Portfolios_5x5.CSV", [1, 2], [5, 6, 7, 8, 9, 10]),
        ("49_Industry_Portfolios.CSV", [1, 2], [5, 6]),
        ("F-F_Momentum_Factor.CSV", [1], []),
        ("F-F_Research_Data_5_Factors_2x3.csv", [1], []),
        ("F-F_Research_Data_Factors.CSV", [1], []),
    ],
)
def test_every_monthly_block_of_french(name, returns, levels):
    path = DATA / "french" / name
    text = (next(zipfile.Path(path).iterdir()) if path.suffix == ".zip" else path).read_text()
    blocks = re.findall(r"^,(.*)\n((?: *\d+,.*\n?)+)", text, re.MULTILINE)
    for number in returns + levels:
        header, body = blocks[number - 1]
        expected = [
            (entity.strip(), row[0], float(cell + "e-2" * (number in returns)))
            for row in csv.reader(body.replace(" ", "").splitlines())
            for entity, cell in zip(header.split(","), row[1:], strict=True)
            if float(cell) not in (-99.99, -999)
        ]
        reading = read_path(path, FileSettings(block=number))
        assert [(entity, day[:4] + day[5:7], value) for entity, day, value in reading.rows] == expected
        assert len(reading.source.layout.facts) == len(blocks)
        n_other_lines = sum(n for why, n in reading.source.set_aside.items() if why != "missing value")
        assert 1 + len(body.splitlines()) + n_other_lines == len(text.splitlines())


def test_industry_definitions():
    path = DATA / "french" / "Siccodes38.txt"
    industries = read_industries(path, path.name)
    assert (industries[0], industries[-1]) == (Industry(1, "Agric", ((100, 999),)), Industry(38, "Other", ()))
    written = [f"{low:04}-{high:04}" for industry in industries for low, high in industry.ranges]
    assert written == re.findall(r"\d{4}-\d{4}", path.read_text())
