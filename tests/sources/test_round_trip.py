"""Write a random panel in a random combination of the ways that people save one, and read it back."""

import calendar
import csv
import gzip
import io
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from random import Random

import pandas as pd
import pytest

from tests.sources.saving import readstat, stata, workbook, zipped

SPELLINGS = {
    "iso": date.isoformat,
    "compact": lambda day: f"{day:%Y%m%d}",
    "compact month": lambda day: f"{day:%Y%m}",
    "month": lambda day: f"{day:%Y-%m}",
    "stata month": lambda day: f"{day.year}m{day.month}",
    "quarter": lambda day: f"{day.year}Q{day.month // 3}",
    "sas": lambda day: f"{day:%d%b%Y}".upper(),
    "points": lambda day: f"{day:%d.%m.%Y}",
    "day first": lambda day: f"{day:%d/%m/%Y}",
    "month first": lambda day: f"{day.month}/{day.day}/{day.year}",
    "time": lambda day: f"{day} 16:00:00",
    "offset": lambda day: f"{day}T23:30:00-05:00",
    "serial": lambda day: str((day - date(1899, 12, 30)).days),
    "months since 1960": lambda day: str((day.year - 1960) * 12 + day.month - 1),
}
ENTITIES = ["00036110", "12345E10", "NA", "10001", "BRK.B", "Nestlé", "A, B; C|D", 'say "hi"']
VARIABLES = ["AAPL", "NA", "MSFT", "T", "_10001", "brk_b"]
MISSING = ["", "NA", "N/A", "#N/A", "."]
TEXT = ["plain", "gzip", "zip", "gzip in zip"]
TYPED = ["parquet", "stata", "xport"]


@dataclass(frozen=True)
class Case:
    """The table, with dates and numbers yet to be written, and what reading it must give."""

    names: list[str]
    rows: list[list]
    expected: list[tuple]


def random_case(chance: Random, shape: str, entities: list[str], step: int) -> Case:
    entities = chance.sample(entities, chance.randint(2, 5))
    first = 12 * chance.randint(1995, 2024) + 2
    months = [divmod(first + step * n, 12) for n in range(chance.randint(3, 9))]
    days = [date(year, month + 1, calendar.monthrange(year, month + 1)[1]) for year, month in months]

    def number() -> Decimal | None:
        digits = chance.randint(-(10**7), 10**7) * 10 + chance.randint(1, 9)
        return None if chance.random() < 0.15 else Decimal(digits).scaleb(-chance.choice([3, 4, 8]))

    cells = {(entity, day): (number(), number()) for day in days for entity in entities}
    # One number that only one decimal mark can read, since a file without any is rightly refused.
    cells[entities[0], days[0]] = (Decimal("0.123456"), Decimal("-0.5"))
    expected = [(entity, str(day), *(x and float(x) for x in pair)) for (entity, day), pair in cells.items()]
    if shape == "wide":
        rows = [[day, *(cells[entity, day][0] for entity in entities)] for day in days]
        return Case(["date", *entities], rows, [row[:3] for row in expected if row[2] is not None])
    order = chance.sample(range(4), 4)
    rows = [[(*key, *pair)[column] for column in order] for key, pair in cells.items()]
    return Case([("id", "date", "ret", "bm")[column] for column in order], rows, expected)


def recased(chance: Random, names: list[str]) -> list[str]:
    cases = [str.lower, str.upper, str.title]
    return [chance.choice(cases)(name) if name in ("id", "date", "ret") else name for name in names]


def written(chance: Random, case: Case, spelling: str, decimal: str) -> list[list[str]]:
    group = chance.choice(["", " ", "'", "," if decimal == "." else "."])
    percent, brackets = chance.random() < 0.3, chance.random() < 0.3

    def write(cell) -> str:
        if isinstance(cell, date):
            return SPELLINGS[spelling](cell)
        if not isinstance(cell, Decimal):
            return cell or chance.choice(MISSING)
        digits = f"{abs(cell).scaleb(2 * percent):,f}".translate({ord(","): group, ord("."): decimal}) + "%" * percent
        return digits if cell > 0 else f"({digits})" if brackets else f"-{digits}"

    return [list(map(write, row)) for row in case.rows]


def dressed(chance: Random, names: list[str], rows: list[list]) -> list[list]:
    """With padded names, and perhaps a title, empty rows, and a total or a note."""
    rows = list(rows)
    for _ in range(chance.randint(0, 2)):
        rows.insert(chance.randint(0, len(rows)), chance.choice([[], [""] * len(names)]))
    above = chance.choice([[], [["Monthly returns, all firms"]], [["Returns"], ["Exported", "2025-03-01"], []]])
    total = ["Total", *("" if name == "date" else "12" for name in names[1:])]
    below = chance.choice([[], [total], [[], ["Source: our own records"]]])
    padded = [chance.choice(["{}", " {}", "{}  "]).format(name) for name in recased(chance, names)]
    return [*above, padded, *rows, *below]


def as_text(chance: Random, case: Case, spelling: str, container: str) -> bytes:
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=chance.choice(",;\t|"),
        lineterminator=chance.choice(["\n", "\r\n", "\r"]),
        quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(dressed(chance, case.names, written(chance, case, spelling, chance.choice(".,"))))
    content = text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    if "gzip" in container:
        content = gzip.compress(content)
    return zipped({"panel": content, "README": "Hello"}) if "zip" in container.split() else content


def as_workbook(chance: Random, case: Case, spelling: str) -> bytes:
    """Real cells and cells typed as text, mixed."""
    share = chance.choice([0, 0.5, 1])

    def mix(cell, text: str):
        if isinstance(cell, Decimal) and chance.random() < share:
            return float(cell), chance.choice(["General", "0.0%", "#,##0.00"])
        if isinstance(cell, date) and share:
            return cell if spelling == "iso" else int(text) if text.isdigit() else text
        return text

    texts = written(chance, case, spelling, chance.choice(".,"))
    rows = [list(map(mix, cells, row)) for cells, row in zip(case.rows, texts, strict=True)]
    return workbook(Data=dressed(chance, case.names, rows))


def as_typed(chance: Random, case: Case, spelling: str, container: str) -> bytes:
    frame = pd.DataFrame(case.rows, columns=case.names)
    frame = frame.astype({name: float for name in case.names if name not in ("id", "date")})
    if spelling != "iso":
        texts = frame["date"].map(SPELLINGS[spelling])
        frame["date"] = texts.astype(int) if texts.str.isdigit().all() else texts
    elif container == "stata":
        frame["date"] = pd.to_datetime(frame["date"])
        return stata(frame, convert_dates={"date": chance.choice(["td", "tm", "tc"])})
    frame.columns = recased(chance, case.names)
    if container == "stata":
        return stata(frame, version=chance.choice([114, 117, 118]))
    return frame.to_parquet() if container == "parquet" else readstat("xport", frame)


@pytest.mark.parametrize("container", [*TEXT, "xlsx", *TYPED])
@pytest.mark.parametrize("shape", ["long", "wide"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_panel_comes_back_as_it_was_written(files, container, shape, spelling):
    for seed in range(1 if container in TYPED else 2):
        chance = Random(f"{container} {shape} {spelling} {seed}")
        entities = VARIABLES if shape == "wide" and container in ("stata", "xport") else ENTITIES
        case = random_case(chance, shape, entities, 3 if spelling == "quarter" else 1)
        if container == "xlsx":
            reading = files.read(as_workbook(chance, case, spelling))
        else:
            reading = files.read((as_text if container in TEXT else as_typed)(chance, case, spelling, container))
        columns = ["entity", "date", "value", *(["z:bm"] if shape == "long" else [])]
        assert list(zip(*(reading[column] for column in columns), strict=True)) == case.expected, f"seed {seed}"
