"""Merge a date that is split over columns: a year with a month or a quarter, and perhaps a day."""

import re
from collections.abc import Callable
from functools import partial

import polars as pl

from ...schemas.dataset import FileSettings
from .months import month_number
from .numbers import is_missing
from .reshaped import Computed, Selection
from .spellings import YEARS, bare, could_be_date, day_of, is_written_date, unambiguous
from .table import Table, first_cells, fold, listing, remark
from .vocabulary import is_blank, is_date_name, key

MERGED = "date"
_NAMES = {
    part: frozenset(map(key, names.split()))
    for part, names in {
        "year": "year yyyy yr jahr année an año anno jaar år rok vuosi yıl год 年 年份 년 연도",  # noqa: RUF001
        "month": "month mm mo mon mth monat mois mes mese maand månad måned miesiąc kuukausi ay месяц 月 月份 월"
        " period",
        "quarter": "quarter qtr q quartal trimestre trim kwartaal kvartal kwartał квартал 季度 四半期 분기 period",
        "day": "day dd date tag jour día giorno dag dzień päivä gün день 日 일",
        "week": "week woche kw semaine semana settimana vecka uge 周 週",
    }.items()
}


def is_year_name(name: str) -> bool:
    return key(name) in _NAMES["year"]


def _number(cell: str, pattern: str, allowed: range) -> int | None:
    match = re.fullmatch(pattern, cell.strip().lower())
    return int(match[1]) if match and int(match[1]) in allowed else None


def _year(cell: str) -> int | None:
    return _number(re.sub(r"^(\d)[,. \u00a0](?=\d{3}$)", r"\1", cell), r"(\d{4})(?:[.,]0+|年|년)?", YEARS)


def _month(cell: str) -> int | None:
    return _number(cell, r"m?(\d\d?)(?:[.,]0+|月|월)?", range(1, 13)) or month_number(cell.strip())


def _quarter(cell: str) -> int | None:
    numerals = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
    return _number(cell, r"[qtk]? ?0?(\d)(?:[.,]0+|[qt])?", range(1, 5)) or numerals.get(cell.strip().lower())


def _day(cell: str) -> int | None:
    return _number(cell, r"(\d\d?)(?:[.,]0*|日|일)?", range(1, 32))


_READERS = {"year": _year, "month": _month, "quarter": _quarter, "day": _day}


def is_year_or_month(name: str, sample: Callable[[], list[str]]) -> bool:
    """Whether a column is named and filled like a year or a month, in any language. MO and AN are tickers too."""
    parts = [part for part in ("year", "month") if key(name) in _NAMES[part]]
    return any(len(sample()) >= 12 and all(map(_READERS[part], sample())) for part in parts)


def with_one_date(table: Table, settings: FileSettings, names_date: Callable[[str], bool]) -> Table:
    """The table itself if it has a column of whole dates, and otherwise one with a merged column for the parts."""
    if not any(map(is_year_name, table.names)):
        return table
    sample = first_cells(table)
    parts = _parts(table.names, sample)
    if "year" not in parts:
        return table
    names = [table.names[column] for column in parts.values()]
    others = [column for column in range(len(table.names)) if column not in parts.values()]
    name = next((name for name in names if fold(name) == fold(settings.date or "")), MERGED)
    if settings.date and fold(settings.date) != fold(name):
        return table
    if any(fold(table.names[column]) == fold(name) for column in others):
        return table
    if name == MERGED and any(_is_whole_date(table, at, sample, parts["year"], names_date) for at in others):
        return table
    if len(parts) == 1 and (names_date(names[0]) or any(_is_unread_part(table.names[at]) for at in others)):
        return table

    used = {part: column for part, column in parts.items() if part != "quarter" or "month" not in parts}
    remark(table, f"the date is put together from {listing([table.names[column] for column in used.values()])}")
    years = sample[parts["year"]]
    is_year_merged = len(used) > 1 and years.count("") >= len(years) / 2
    merged = Computed(tuple(used.values()), partial(_merge, list(used), is_year_merged))
    columns: list[tuple[str, int | Computed]] = [(table.names[column], column) for column in others]
    columns.insert(min(parts.values()), (name, merged))
    return Selection(table, columns)


def _parts(names: list[str], sample: list[list[str]]) -> dict[str, int]:
    """The column of each part, by name and cells: DAY is a ticker too, and `month` may hold whole dates."""
    parts: dict[str, int] = {}
    for part, read in _READERS.items():
        for column, name in enumerate(names):
            if key(name) not in _NAMES[part] or column in parts.values() or (part == "day" and "month" not in parts):
                continue
            cells = [cell for cell in sample[column] if not is_missing(cell)]
            if key(name) == "period":  # Only a letter, as in M01 or Q1, says what it counts.
                cells = [cell if cell[0].isalpha() else "" for cell in cells]
            if sum(read(cell) is not None for cell in cells) >= len(cells) / 2 > 0:
                parts.setdefault(part, column)
    return parts


def _is_unread_part(name: str) -> bool:
    return any(key(name) in names for names in _NAMES.values())


def _is_whole_date(
    table: Table, column: int, sample: list[list[str]], year: int, names_date: Callable[[str], bool]
) -> bool:
    """Whether a column dates the rows: by its name or place, or by matching the year, as a listing date would not."""
    name = table.names[column]
    cells = [cell for cell in sample[column] if not is_missing(cell)]
    is_named = names_date(name) or is_date_name(name)
    if sum(map(could_be_date if is_named else _is_date, cells)) <= len(cells) / 2:
        return False
    if is_named or is_blank(name) or column == 0:
        return True
    pairs = zip(sample[column], sample[year], strict=True)
    return sum(str(_year(written)) in cell for cell, written in pairs) > 0.9 * len(cells)


def _is_date(cell: str) -> bool:
    return is_written_date(cell) or (len(cell) == 8 and unambiguous(bare(cell)) is not None)


def _merge(parts: list[str], is_year_merged: bool, *columns: pl.Series) -> pl.Series:
    """Join the parts into dates. `is_year_merged` means that each year is written once, beside its first month."""
    if is_year_merged:
        years = columns[0].str.strip_chars().replace("", None)
        columns = (years.forward_fill().zip_with(columns[1].is_not_null(), years), *columns[1:])
    joined = pl.select(pl.concat_str([cells.fill_null("") for cells in columns], separator="\0")).to_series()
    distinct = joined.unique()
    dates = [_date_text(dict(zip(parts, cells.split("\0"), strict=False))) for cells in distinct]
    return joined.replace_strict(distinct, pl.Series(dates, dtype=pl.String), return_dtype=pl.String)


def _date_text(cells: dict[str, str]) -> str | None:
    """The date in ISO form. Invalid parts are spelled out, so that the date parser refuses them."""
    numbers = {part: _READERS[part](cell) or 0 for part, cell in cells.items()}
    month = numbers.get("month", 3 * numbers.get("quarter", 4))
    if day := day_of(numbers["year"], month, numbers.get("day")):
        return day.isoformat()
    if all(map(is_missing, cells.values())):
        return None
    return ", ".join(f"{part} {cell.strip() or 'missing'}" for part, cell in cells.items())
