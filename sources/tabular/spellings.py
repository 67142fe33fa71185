"""Read the date in a single cell, in the spellings that people and programs use."""

import calendar
import re
from datetime import date, datetime, timedelta

from .months import english_name, month_number

YEARS = range(1600, 2201)
LONGEST_DATE = 60

_TIME = re.compile(
    r"(?:t|,?\s+|(?<=\d{4}):)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_COMPACT_TIME = re.compile(r"(?<=\d{8})t(\d\d)(\d\d)(\d\d)?(z?)$")
_LONE_OFFSET = re.compile(r"(?<=-\d\d-\d\d)(?:z|[+-]\d\d:\d\d)$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_Y, _M, _D = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th|er|º)?"
_WORD = r"[^\W\d_]{3,12}"
_NAME, _GAP = rf"(?P<name>{_WORD})", r"(?: del? |[-/., ]*)"
_QUARTER = "(?P<quarter>[1-4])"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_Y}[-/. 年년]\s?{_M}[-/. 月월]\s?{_D}[.日일]?",
        rf"{_Y}(?P<month>\d\d)(?P<day>\d\d)?(?:[.,]0+)?",
        rf"{_Y}(?:[-/.:](?=\d\d)|[-/]|[- ]?m){_M}",
        rf"{_Y}[年년] ?{_M}[月월]",
        rf"{_M}[-/.]{_Y}",
        rf"{_Y}[-/.: ]?[qtk]{_QUARTER}",
        rf"[qtk]{_QUARTER}[-/ ]?{_Y}",
        rf"{_QUARTER}[qt][-/ ]?{_Y}",
        rf"(?:{_D}{_GAP})?{_NAME}{_GAP}{_Y}",
        rf"{_NAME}{_GAP}{_D}[-/., ]+{_Y}",
        rf"{_Y}{_GAP}{_NAME}(?:{_GAP}{_D})?",
    )
]
EITHER_ORDER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})")
_SHORT_NUMBERS = re.compile(r"\d\d?([-/.])\d\d?\1\d\d")
_SHORT_NAMED = re.compile(rf"(?P<day>\d\d?[-/. ]*)?(?P<name>{_WORD})(?P<gap>[-/. ]*)\d\d")


def bare(cell: str) -> str:
    """A cell in lower case, without its weekday and time. Other functions here call that a bare cell."""
    if re.fullmatch(r"(?:19|20)([,.\s])\d{3}\1\d{3}", cell):  # 20200131, as a spreadsheet groups a number.
        return re.sub(r"\D", "", cell)
    return _LONE_OFFSET.sub("", _TIME.sub("", _WEEKDAY.sub("", _tidy(cell))))


def _tidy(cell: str) -> str:
    text = " ".join(cell.lower().split()).lstrip("'")
    return _COMPACT_TIME.sub(lambda time: f" {time[1]}:{time[2]}:{time[3] or '00'}{time[4]}", text)


def clock(cell: str) -> tuple[timedelta, timedelta | None] | None:
    """A cell's time of day and its offset from UTC. The offset is None where it gives none."""
    if not (time := _TIME.search(_tidy(cell))):
        return None
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] == "p" else 0)
    elapsed = timedelta(hours=hour, minutes=int(time["minute"]), seconds=int(time["second"] or 0))
    if not time["offset"]:
        return elapsed, timedelta(0) if time["zone"] in ("z", "utc", "gmt") else None
    digits = time["offset"][1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return elapsed, -offset if time["offset"][0] == "-" else offset


def day_of(year: int, month: int, day: int | None = None) -> date | None:
    """That day, or with no day the month's last; None if there is no such date."""
    if year not in YEARS or not 1 <= month <= 12:
        return None
    last = calendar.monthrange(year, month)[1]
    return date(year, month, day or last) if day is None or 1 <= day <= last else None


def unambiguous(text: str) -> date | None:
    """The date of a bare cell that can be read in only one way."""
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            part = match.groupdict()
            if "name" in part:
                month = month_number(part["name"]) or 0
            else:
                month = int(part.get("month") or 3 * int(part["quarter"]))
            return day_of(int(part["year"]), month, int(part["day"]) if part.get("day") else None)
    return None


def has_short_year(text: str) -> bool:
    """Whether a bare cell is like 1/31/95, 31jan95 or jan-95. SET50 is an index, not September in Italian."""
    if not (match := _SHORT_NAMED.fullmatch(text)):
        return _SHORT_NUMBERS.fullmatch(text) is not None
    month = month_number(match["name"])
    return month is not None and bool(match["day"] or match["gap"].strip() or match["name"] == english_name(month)[:3])


def is_written_date(cell: str) -> bool:
    """Whether a cell is a date and could not be a number."""
    if len(cell) > LONGEST_DATE or re.fullmatch(r"-?\d*[.,]?\d*", cell):
        return False
    text = bare(cell)
    return bool(unambiguous(text) or EITHER_ORDER.fullmatch(text)) or has_short_year(text)


def could_be_date(cell: str) -> bool:
    """Whether a cell is a date in some spelling, among them whole numbers large enough to count days or months."""
    count = re.fullmatch(r"(\d{3,5})(?:[.,]0+)?", cell)
    return is_written_date(cell) or unambiguous(cell) is not None or count is not None


def by_pattern(cell: str, pattern: str) -> date | None:
    """The date under a strptime pattern. The caller must put a two-digit year in its century."""
    for text in (cell, bare(cell), cell.removesuffix(".0"), _in_english(bare(cell), pattern)):
        try:
            moment = datetime.strptime(text, pattern)
        except (ValueError, re.error):
            continue
        if re.search("%[djaAwu]", pattern):
            return day_of(moment.year, moment.month, moment.day)
        return day_of(moment.year, moment.month if re.search("%[mbB]", pattern) else 12)
    return None


def _in_english(text: str, pattern: str) -> str:
    """A bare cell with its month named as the pattern expects."""

    def translated(word: re.Match[str]) -> str:
        if (month := month_number(word[0])) is None:
            return word[0]
        return english_name(month) if "%B" in pattern else english_name(month)[:3]

    return re.sub(_WORD + ("" if re.search(r"%[bB]\.", pattern) else r"\.?"), translated, text)
