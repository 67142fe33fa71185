"""Dates in the spellings that people and programs use. A period with no day is its last day; a time is dropped."""

import calendar
import re
import statistics
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import cached_property

import polars as pl

from .table import AmbiguityError, Table, column_name, quoted, remark

YEARS = range(1600, 2201)
SPREADSHEET_ZERO = date(1899, 12, 30)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}

_TIME = re.compile(
    r"(?:t|,?\s+|(?<=\d{4}):)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[+-]\d\d(?::?\d\d)?)?$|(?<=\d{8})t\d{4,6}z?$|(?<=-\d\d-\d\d)(?:z|[+-]\d\d:\d\d)$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_Y, _M, _D = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME, _GAP = r"(?P<name>[a-z]{3,9})", r"[-/., ]*"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_Y}[-/. 年]\s?{_M}[-/. 月]\s?{_D}[.日]?",
        rf"{_Y}(?P<month>\d\d)(?P<day>\d\d)?(?:[.,]0+)?",
        rf"{_Y}(?:[-/.:](?=\d\d)|[-/]|[- ]?m){_M}",
        rf"{_M}[-/.]{_Y}",
        rf"{_Y}[-/.: ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_Y}",
        rf"(?P<quarter>[1-4])q[-/ ]?{_Y}",
        rf"(?:{_D}{_GAP})?{_NAME}{_GAP}{_Y}",
        rf"{_NAME}{_GAP}{_D}[-/., ]+{_Y}",
        rf"{_Y}{_GAP}{_NAME}(?:{_GAP}{_D})?",
    )
]
_EITHER_ORDER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})")
_SHORT_YEAR = re.compile(r"\d\d?([-/.])\d\d?\1\d\d|(?:\d\d?[- ]?)?([a-z]{3})[- ]?\d\d")
_COUNT = re.compile(r"(-?\d{1,5})(?:[.,]\d+)?")

# The values of date_format that name a count of days or months instead of a pattern.
_DAY_ZERO = {"spreadsheet": SPREADSHEET_ZERO, "stata_daily": date(1960, 1, 1)}
_MONTHS_PER_STEP = {"stata_monthly": 1, "stata_quarterly": 3}
# As Stata or SAS days this is 2036, so only a spreadsheet, where it is 1976, counts so high.
_SURELY_SPREADSHEET = 28_000
_ASSUMED = {"spreadsheet": "spreadsheet serial numbers", "stata_monthly": "Stata's months since January 1960"}


def _count(text: str) -> re.Match[str] | None:
    """A number that may count days, months or years, which 01.2020 does not."""
    return None if re.fullmatch(r"\d\d\.\d{4}", text) else _COUNT.fullmatch(text)


def _bare(cell: str) -> str:
    if re.fullmatch(r"(?:19|20)([,.\s])\d{3}\1\d{3}", cell):  # 20200131, as a spreadsheet groups a number.
        return re.sub(r"\D", "", cell)
    return _TIME.sub("", _WEEKDAY.sub("", " ".join(cell.lower().split()).lstrip("'")))


def _day(year: int, month: int, day: int | None = None) -> date | None:
    if year not in YEARS or not 1 <= month <= 12:
        return None
    last = calendar.monthrange(year, month)[1]
    return date(year, month, day or last) if day is None or 1 <= day <= last else None


def _unambiguous(text: str) -> date | None:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            part = match.groupdict()
            month = (
                _MONTHS.get(part["name"], 0) if "name" in part else int(part.get("month") or 3 * int(part["quarter"]))
            )
            return _day(int(part["year"]), month, int(part["day"]) if part.get("day") else None)
    return None


def _has_short_year(text: str) -> bool:
    match = _SHORT_YEAR.fullmatch(text)
    return match is not None and (match[2] is None or match[2] in _MONTHS)


def is_written_date(cell: str) -> bool:
    """Whether a cell is a date and could not be a number."""
    if len(cell) > 60 or re.fullmatch(r"-?\d*[.,]?\d*", cell):
        return False
    text = _bare(cell)
    return bool(_unambiguous(text) or _EITHER_ORDER.fullmatch(text)) or _has_short_year(text)


def could_be_date(cell: str) -> bool:
    """Whether a cell is a date in some spelling, among them whole numbers large enough to count days or months."""
    count = re.fullmatch(r"(\d{3,5})(?:[.,]0+)?", cell)
    return is_written_date(cell) or _unambiguous(cell) is not None or count is not None


def _is_pattern(text: str) -> bool:
    """A day with no month is the slip of writing %M, the minute, for %m."""
    return bool(re.search("%[YyG]", text)) and ("%d" not in text or bool(re.search("%[mbB]", text)))


class DateColumn:
    """Parses one column, each distinct cell once. What a cell alone cannot tell is settled from the whole column."""

    def __init__(self, table: Table, column: int, date_format: str | None) -> None:
        self._table, self._column, self._format = table, column, date_format
        self._known: dict[str, date | None] = {}
        if date_format and not _is_pattern(date_format) and date_format not in _DAY_ZERO | _MONTHS_PER_STEP:
            raise table.origin.error(
                f"date_format cannot be {quoted(date_format)}",
                f'In {table.origin.section}, give a pattern such as "%d/%m/%Y", or one of '
                + ", ".join(f'"{name}"' for name in _DAY_ZERO | _MONTHS_PER_STEP),
            )

    def parse(self, cells: pl.Series, lines: pl.Series) -> pl.Series:
        """The dates, null where a cell is none."""
        distinct = cells.drop_nulls().unique(maintain_order=True).to_list()
        if len(self._known) > 1_000_000:  # Cells with times of day need never repeat.
            self._known.clear()
        for cell in distinct:
            if cell not in self._known:
                try:
                    self._known[cell] = self._parse(cell.strip()) if len(cell.strip()) <= 60 else None
                except _UndecidedError as undecided:
                    problem, cure, provisional = undecided.args
                    line, name = lines.filter(cells == cell)[0], column_name(self._table, self._column)
                    cure = f"In {self._table.origin.section}, set {cure}"
                    message = self._table.origin.message(f"{quoted(cell)} {problem}", cure, line=line, column=name)
                    raise AmbiguityError(message, {"date_format": provisional}) from None
        dates = pl.Series([self._known[cell] for cell in distinct], dtype=pl.Date)
        return cells.replace_strict(pl.Series(distinct, dtype=pl.String), dates, default=None, return_dtype=pl.Date)

    def _parse(self, cell: str) -> date | None:
        text = _bare(cell)
        if self._format and "%" in self._format:
            # One setting serves every file of a dataset, so ISO dates are read under any pattern.
            is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d", text) and not self._format.startswith("%Y-")
            return _by_pattern(cell, self._format) or (_unambiguous(text) if is_iso else None)
        if match := _count(text):
            unit = self._format or self._unit
            if unit in _ASSUMED and not self._format:
                remark(self._table, f"the dates are read as {_ASSUMED[unit]}; set date_format if they are not")
            if unit != "years":
                return _counted(int(match[1]), unit) if unit else _unambiguous(text)
            return _day(int(text), 12) if text.isdigit() else _unambiguous(text) or _whole_year(text)
        if match := _EITHER_ORDER.fullmatch(text):
            first, mark, second, year = int(match[1]), match[2], int(match[3]), int(match[4])
            day_first = self._day_first
            if day_first is None and first != second and 0 < first <= 12 and 0 < second <= 12:
                if mark != ".":
                    day_month, month_day = f"%d{mark}%m{mark}%Y", f"%m{mark}%d{mark}%Y"
                    problem = "may have the day or the month first, and no date in the column tells which"
                    raise _UndecidedError(problem, f'date_format = "{day_month}" or "{month_day}"', day_month)
                remark(self._table, "dates with points are read as day.month.year; set date_format if they are not")
            return _day(year, first, second) if day_first is False else _day(year, second, first)
        if _has_short_year(text):
            pattern = _short_year_pattern(text, self._day_first)
            cure = f'date_format, such as "{pattern}", which reads 69 to 99 as 1969 to 1999 and the rest as 2000 on'
            raise _UndecidedError("has a year of two digits", cure, pattern)
        return _unambiguous(text)

    def _distinct(self) -> Iterator[list[str]]:
        for chunk in self._table.chunks([self._column]):
            yield [_bare(cell) for cell in chunk.columns[self._column].drop_nulls().unique() if len(cell) <= 200]

    @cached_property
    def _day_first(self) -> bool | None:
        """The order that most telling dates have, in the first chunk with any. A date in the other order is bad."""
        for cells in self._distinct():
            matches = [re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(?:\d\d){1,2}", cell) for cell in cells]
            pairs = [(int(match[1]), int(match[2])) for match in matches if match]
            day_first = sum(second <= 12 < first <= 31 for first, second in pairs)
            month_first = sum(first <= 12 < second <= 31 for first, second in pairs)
            if day_first or month_first:
                return day_first >= month_first
        return None

    @cached_property
    def _unit(self) -> str | None:
        """What the numbers of up to five digits count; None if they are strays among written dates."""
        counts: set[int] = set()
        written: set[str] = set()
        for cells in self._distinct():
            counts.update(int(match[1]) for cell in cells if (match := _count(cell)))
            written.update(cell for cell in cells if not _count(cell) and could_be_date(cell))
        low, middle, high = min(counts), statistics.median_low(counts), max(counts)
        if high >= _SURELY_SPREADSHEET and middle > YEARS.stop:
            return "spreadsheet"
        if len(written) >= len(counts):
            return None
        if low in YEARS and middle in YEARS:
            return "years"
        # Under 400 they may be Stata's quarters, and from 0 or 1 they may only number the periods.
        if low not in (0, 1) and middle < 1200 and high >= 400:
            return "stata_monthly"
        choices = list(_DAY_ZERO if middle >= 1200 else _MONTHS_PER_STEP)
        cure = (
            f'date_format = "{choices[0]}" or "{choices[1]}" if it is such a count; or else date, to a column of dates'
        )
        raise _UndecidedError("is a number that does not say which date it stands for", cure, choices[0])


class _UndecidedError(Exception):
    """The problem, the setting that decides, and one value of date_format that reads the column."""


def _whole_year(text: str) -> date | None:
    return _day(int(text[:4]), 12) if re.fullmatch(r"\d{4}[.,]0+", text) else None


def _counted(count: int, unit: str) -> date | None:
    if unit in _MONTHS_PER_STEP:
        years, month = divmod((count + 1) * _MONTHS_PER_STEP[unit] - 1, 12)
        return _day(1960 + years, month + 1)
    if unit == "spreadsheet" and count <= 60:  # Zero is a blank, and spreadsheets miscount up to February 1900.
        return None
    day = _DAY_ZERO[unit] + timedelta(count)
    return day if day.year in YEARS else None


def _by_pattern(cell: str, pattern: str) -> date | None:
    for text in (cell, _bare(cell), cell.removesuffix(".0")):
        try:
            moment = datetime.strptime(text, pattern)
        except (ValueError, re.error):
            continue
        if re.search("%[djaAwu]", pattern):
            return _day(moment.year, moment.month, moment.day)
        return _day(moment.year, moment.month if re.search("%[mbB]", pattern) else 12)
    return None


def _short_year_pattern(text: str, day_first: bool | None) -> str:
    """The pattern that a cell such as 1/31/95, 31jan95 or jan-95 most likely follows."""
    if re.search("[a-z]", text):
        return re.sub(r"^\d+", "%d", re.sub("[a-z]+", "%b", text[:-2])) + "%y"
    mark = text[-3]
    return mark.join(("%d", "%m", "%y") if day_first or (day_first is None and mark == ".") else ("%m", "%d", "%y"))
