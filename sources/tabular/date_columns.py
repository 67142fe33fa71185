"""Find the columns of dates in a table that starts with one, and that may have one for each security."""

import re
from collections.abc import Callable, Sequence

from . import vocabulary as words
from .numbers import is_missing, is_number
from .spellings import could_be_date, is_written_date, unambiguous
from .table import fold

_NAMES_SEARCHED = 1000
_SERIALS = range(10_000, 80_000)
_CALENDAR_WORDS = {"time", "period", "month", "week", "day", "dt", "d"}


def may_have_several(names: list[str]) -> bool:
    """Whether the names allow a second column of dates. If not, the cells need not be read."""
    n_marks = sum(words.is_blank(name) or any(map(_is_date_word, _words(name))) for name in names[:_NAMES_SEARCHED])
    return len(names) > 3 and (n_marks > 1 or len(set(map(fold, names))) < len(names))


def date_columns(names: list[str], above: Sequence[Sequence[str]], sample: list[list[str]]) -> list[int]:
    """The date columns: none if the table does not start with dates, and several only if numbers follow each."""
    used = [column for column, cells in enumerate(sample) if any(cells) or any(above[column])]
    if not used:
        return []
    first = used[0]
    is_index = words.is_blank(names[-1]) or words.is_date_name(names[-1])  # pandas puts it last in Parquet.
    if is_index and _are_dates(sample[-1], is_written_date) and not _are_dates(sample[first], is_written_date):
        return [len(names) - 1]
    # 10001 before a column of dates is a PERMNO, not a count of days.
    has_rival = any(words.is_date_name(names[at]) or _are_dates(sample[at][:5], is_written_date) for at in used[1:3])
    is_named = any(map(words.is_date_name, above[first]))
    has_failed = is_named and len(used) > 3 and any(map(words.is_failure, sample[first][:1]))
    looks_dated = is_written_date if has_rival and not is_named else could_be_date
    if not has_failed and not _are_dates(sample[first], looks_dated):
        return []
    dates = [first, *(at for at in used[1:] if _is_further_date(at, above, sample))]
    ends = [*dates[1:], len(names)]
    blocks = [[at for at in used if start < at < end] for start, end in zip(dates, ends, strict=True)]
    days = [cell for cell in sample[first] if could_be_date(cell)]
    if not all(blocks) or len(set(days)) < 0.75 * len(days):
        return [first]
    own = [names[at] for at in used]
    is_plain = not any(words.is_blank(names[at]) for block in blocks for at in block)
    if not is_plain or len(set(map(fold, own))) < len(own):
        return dates
    # A column that repeats the date, or gives its month, does not start a new block.
    has_own_dates = any(
        _differ(sample[first], sample[date]) or any(map(words.is_date_name, _words(names[date]))) for date in dates[1:]
    )
    return dates if has_own_dates and _are_named_alike(names, dates, blocks) else [first]


def _differ(first: list[str], second: list[str]) -> bool:
    """Whether two columns of dates disagree on some row, and not only in how they are written."""
    return any(one != other and abs(len(one) - len(other)) < 2 for one, other in zip(first, second, strict=True))


def _are_dates(cells: list[str], looks_dated: Callable[[str], bool]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return sum(map(looks_dated, filled)) >= len(filled) / 2 > 0


def _is_further_date(column: int, above: Sequence[Sequence[str]], sample: list[list[str]]) -> bool:
    """Whether a later column holds dates. Numbers such as 43861 must be in order, and not be headed as a field."""
    cells = [cell for cell in sample[column] if not is_missing(cell)]
    own = [word for cell in above[column] for word in _words(cell)]
    if not any(map(is_number, cells)):
        return any(map(words.is_date_name, own)) or _are_dates(cells, is_written_date)
    if _are_dates(cells, is_written_date):
        return True
    numbers = [int(cell) for cell in cells if cell.isdecimal() and (int(cell) in _SERIALS or unambiguous(cell))]
    if len(numbers) < len(cells) or numbers not in (sorted(set(numbers)), sorted(set(numbers), reverse=True)):
        return False
    beside = above[column + 1] if column + 1 < len(above) else ("last",)
    return any(map(_is_date_word, own)) or not above[column][-1] or not beside[-1]


def _are_named_alike(names: list[str], dates: list[int], blocks: list[list[int]]) -> bool:
    """Whether the date columns share a name, apart from a number or ticker. A payment or report date would not."""
    stems = set()
    for date, block in zip(dates, blocks, strict=True):
        own = {word for column in block for word in _words(names[column])}
        rest = [] if words.is_blank(names[date]) else [word for word in _words(names[date]) if word not in own]
        stems.add(tuple(word for word in rest if not _is_date_word(word)))
    return len(stems) == 1


def _is_date_word(word: str) -> bool:
    return words.is_date_name(word) or word in _CALENDAR_WORDS


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=Date)", " ", name).casefold())
