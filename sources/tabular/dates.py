"""Parse a column of dates. A period with no day, such as 2020-01, is dated by its last day."""

import re
import statistics
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import cached_property

import polars as pl

from quantfactor.panel.calendar.timestamps import are_midnights, explain_midnights, local_dates, midnight_zone

from . import centuries
from .spellings import (
    EITHER_ORDER,
    LONGEST_DATE,
    YEARS,
    bare,
    by_pattern,
    clock,
    could_be_date,
    day_of,
    has_short_year,
    unambiguous,
)
from .table import AmbiguityError, Table, column_name, quoted, remark

SPREADSHEET_ZERO = date(1899, 12, 30)
# Over a year of days: enough to show the days of the week and both sides of daylight saving time.
_ENOUGH_STAMPS = 400
_COUNT = re.compile(r"(-?\d{1,5})(?:[.,]\d+)?")

# The values of date_format that name a count of days or months instead of a pattern.
_DAY_ZERO = {"spreadsheet": SPREADSHEET_ZERO, "stata_daily": date(1960, 1, 1)}
_MONTHS_PER_STEP = {"stata_monthly": 1, "stata_quarterly": 3}
# As Stata or SAS days this count is in 2036, and as a spreadsheet's in 1976, so larger ones are a spreadsheet's.
_SURELY_SPREADSHEET = 28_000
_ASSUMED = {"spreadsheet": "spreadsheet serial numbers", "stata_monthly": "Stata's months since January 1960"}


def _count(text: str) -> re.Match[str] | None:
    """Match a number that may count days, months or years. 01.2020 is a month, and does not match."""
    return None if re.fullmatch(r"\d\d\.\d{4}", text) else _COUNT.fullmatch(text)


def _is_pattern(text: str) -> bool:
    """Whether a pattern has a year, and a month if it has a day. That catches %M (minute) written for %m."""
    return bool(re.search("%[YyG]", text)) and ("%d" not in text or bool(re.search("%[mbB]", text)))


class DateColumn:
    """Parses a column of dates, each distinct cell once. Ambiguous cells are resolved from the whole column."""

    def __init__(self, table: Table, column: int, date_format: str | None, timezone: str | None = None) -> None:
        self._table, self._column, self._format, self._timezone = table, column, date_format, timezone
        self._known: dict[str, date | None] = {}
        if date_format and not _is_pattern(date_format) and date_format not in _DAY_ZERO | _MONTHS_PER_STEP:
            raise table.origin.error(
                f"date_format cannot be {quoted(date_format)}",
                f'In {table.origin.section}, give a pattern such as "%d/%m/%Y", or one of '
                + ", ".join(f'"{name}"' for name in _DAY_ZERO | _MONTHS_PER_STEP),
            )

    def parse(self, cells: pl.Series, lines: pl.Series) -> pl.Series:
        """The dates, null where a cell is not a date."""
        distinct = cells.drop_nulls().unique(maintain_order=True).to_list()
        if len(self._known) > 1_000_000:  # Cells with times of day need never repeat.
            self._known.clear()
        new = {cell: self._written(cell, cells, lines) for cell in distinct if cell not in self._known}
        self._known |= new | self._local_days(new, cells, lines)
        dates = pl.Series([self._known[cell] for cell in distinct], dtype=pl.Date)
        return cells.replace_strict(pl.Series(distinct, dtype=pl.String), dates, default=None, return_dtype=pl.Date)

    def _written(self, cell: str, cells: pl.Series, lines: pl.Series) -> date | None:
        try:
            return self._parse(cell)
        except _UndecidedError as undecided:
            problem, cure, provisional = undecided.args
            line = lines.filter(cells == cell)[0]
            raise self._ambiguity(f"{quoted(cell)} {problem}", cure, line, {"date_format": provisional}) from None

    def _ambiguity(self, problem: str, cure: str, line: int, provisional: dict[str, str]) -> AmbiguityError:
        origin = self._table.origin
        name = column_name(self._table, self._column)
        message = origin.message(problem, f"In {origin.section}, set {cure}", line=line, column=name)
        return AmbiguityError(message, provisional)

    def _local_days(self, days: dict[str, date | None], cells: pl.Series, lines: pl.Series) -> dict[str, date]:
        """The local date, in the `timezone` setting, of each cell that is an instant and not a local time."""
        stamps = _stamps(days)
        if self._timezone is None:
            evening = stamps.filter(pl.col("clock").dt.hour() >= 10)
            if len(evening) and (zone := self._midnight_zone):
                problem, cure = explain_midnights(zone)
                first = evening["cell"][0]
                line = lines.filter(cells == first)[0]
                raise self._ambiguity(f"dates such as {quoted(first)} {problem}", cure, line, {"timezone": zone})
            return {}
        if stamps["offset"].has_nulls() and not self._are_in_utc:
            stamps = stamps.drop_nulls("offset")
        moments = stamps["clock"] - stamps["offset"].fill_null(timedelta(0))
        local = local_dates(moments.dt.replace_time_zone("UTC"), self._timezone)
        return dict(zip(stamps["cell"], local, strict=True))

    @cached_property
    def _first_stamps(self) -> pl.DataFrame:
        days: dict[str, date | None] = {}
        for chunk in self._table.chunks([self._column]):
            cells = chunk.columns[self._column]
            distinct = cells.drop_nulls().unique(maintain_order=True)
            days |= {cell: self._written(cell, cells, chunk.lines) for cell in distinct if cell not in days}
            if len(days) >= _ENOUGH_STAMPS:
                break
        return _stamps(days)

    @cached_property
    def _midnight_zone(self) -> str | None:
        _, clocks, offsets = self._first_stamps.get_columns()
        return midnight_zone(clocks, offsets if offsets.count() else None)

    @cached_property
    def _are_in_utc(self) -> bool:
        """Whether the times without an offset are local midnights that were written in UTC."""
        clocks = self._first_stamps.filter(pl.col("offset").is_null())["clock"]
        if self._timezone is None or not are_midnights(clocks, self._timezone):
            return False
        remark(self._table, f"the times have no offset, and are read as midnights in {self._timezone} written in UTC")
        return True

    def _parse(self, cell: str) -> date | None:
        cell = cell.strip()
        if len(cell) > LONGEST_DATE:
            return None
        text = bare(cell)
        if self._format and "%" in self._format:
            # One setting serves every file of a dataset, so ISO dates are read under any pattern.
            is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d", text) and not self._format.startswith("%Y-")
            day = by_pattern(cell, self._format)
            if day and "%y" in self._format:
                return self._in_century(day.year % 100, day.month, day.day if "%d" in self._format else None)
            return day or (unambiguous(text) if is_iso else None)
        if match := _count(text):
            unit = self._format or self._unit
            if unit in _ASSUMED and not self._format:
                remark(self._table, f"the dates are read as {_ASSUMED[unit]}; set date_format if they are not")
            if unit != "years":
                return _counted(int(match[1]), unit) if unit else unambiguous(text)
            return day_of(int(text), 12) if text.isdigit() else unambiguous(text) or _whole_year(text)
        if match := EITHER_ORDER.fullmatch(text):
            first, mark, second, year = int(match[1]), match[2], int(match[3]), int(match[4])
            day_first = self._day_first
            if day_first is None and first != second and 0 < first <= 12 and 0 < second <= 12:
                if mark != ".":
                    day_month, month_day = f"%d{mark}%m{mark}%Y", f"%m{mark}%d{mark}%Y"
                    problem = "may have the day or the month first, and no date in the column tells which"
                    raise _UndecidedError(problem, f'date_format = "{day_month}" or "{month_day}"', day_month)
                remark(self._table, "dates with points are read as day.month.year; set date_format if they are not")
            return day_of(year, first, second) if day_first is False else day_of(year, second, first)
        if has_short_year(text):
            part = self._short_parts(text)
            return self._in_century(part["y"], part["m"], part.get("d"))
        return unambiguous(text)

    def _short_parts(self, text: str) -> dict[str, int]:
        """The year, month and any day of a cell such as 1/31/95, under the keys y, m and d."""
        numbers = centuries.parts(text)
        orders = ["my"] if len(numbers) == 2 else self._short_orders
        if len(orders) > 1:
            patterns = [centuries.pattern_of(text, order) for order in orders]
            problem = "has a year of two digits, and no date in the column tells the order of its parts"
            raise _UndecidedError(problem, "date_format = " + " or ".join(map(quoted, patterns)), patterns[0])
        order = "dmy" if orders == ["mdy"] and re.search(r"[^\W\d]", text) else orders[0]
        return dict(zip(order, numbers, strict=True))

    @cached_property
    def _short_orders(self) -> list[str]:
        """The orders that the parts of dates such as 20/01/31 may be in. The year is last unless that fits worse."""
        texts = {text for cells in self._distinct() for text in cells if has_short_year(text)}
        cells = [numbers for numbers in map(centuries.parts, texts) if len(numbers) == 3]
        if self._day_first is False:
            usual = ["mdy"]
        elif self._day_first or not any(re.fullmatch(r"[\d/-]+", text) for text in texts):
            usual = ["dmy"]
        else:
            usual = ["dmy", "mdy"]
        year_last, year_first = centuries.span(cells, usual[0]), centuries.span(cells, "ymd")
        if year_first is None:
            return usual
        if year_last is None:
            return ["ymd"]
        firsts = {numbers[0] for numbers in cells}
        are_usual_days = firsts == {1} or min(firsts) >= 28
        return [*usual, "ymd"] if year_first < year_last and not are_usual_days else usual

    def _in_century(self, year: int, month: int, day: int | None) -> date | None:
        return day_of(centuries.in_century(year, month, self._last_year), month, day)

    @cached_property
    def _last_year(self) -> int:
        """The latest year that two digits may stand for."""
        written: set[str] = set()
        for chunk in self._table.chunks([self._column]):
            written.update(chunk.columns[self._column].drop_nulls().unique().str.strip_chars())
        if self._format and "%" in self._format:
            years = {day.year % 100 for cell in written if (day := by_pattern(cell, self._format))}
        else:
            years = {self._short_parts(text)["y"] for text in map(bare, written) if has_short_year(text)}
        if (latest := centuries.last_year(years)) is None:
            problem = "the years have two digits and span a century or more, so some stand for two years"
            cure = "Export the dates with years of four digits"
            raise self._table.origin.error(problem, cure, column=column_name(self._table, self._column))
        full = [centuries.in_century(year, 1, latest) for year in years]
        remark(self._table, f"years of two digits are read as {min(full)} to {max(full)}")
        return latest

    def _distinct(self) -> Iterator[list[str]]:
        for chunk in self._table.chunks([self._column]):
            yield [bare(cell) for cell in chunk.columns[self._column].drop_nulls().unique() if len(cell) <= 200]

    @cached_property
    def _day_first(self) -> bool | None:
        """Whether most unambiguous dates in the first chunk that has any put the day first; None if there are none."""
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
        """What the numbers of up to five digits count; None if most of the cells are written dates."""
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
    """An ambiguous date. The arguments are the problem, the cure, and one `date_format` that reads the column."""


def _stamps(days: dict[str, date | None]) -> pl.DataFrame:
    """Each dated cell that has a time: its clock as written, and its offset from UTC, if any."""
    rows = []
    for cell, day in days.items():
        if day and (time := clock(cell)):
            rows.append((cell, datetime(day.year, day.month, day.day) + time[0], time[1]))
    return pl.DataFrame(rows, schema={"cell": pl.String, "clock": pl.Datetime, "offset": pl.Duration}, orient="row")


def _whole_year(text: str) -> date | None:
    return day_of(int(text[:4]), 12) if re.fullmatch(r"\d{4}[.,]0+", text) else None


def _counted(count: int, unit: str) -> date | None:
    if unit in _MONTHS_PER_STEP:
        years, month = divmod((count + 1) * _MONTHS_PER_STEP[unit] - 1, 12)
        return day_of(1960 + years, month + 1)
    if unit == "spreadsheet" and count <= 60:  # Zero is a blank, and spreadsheets miscount up to February 1900.
        return None
    day = _DAY_ZERO[unit] + timedelta(count)
    return day if day.year in YEARS else None
