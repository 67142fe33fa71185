"""Years of two digits: which part of a cell is the year, and which century it is in."""

import re
from collections.abc import Collection
from datetime import date
from itertools import count

from .months import month_number
from .spellings import day_of


def today() -> date:
    return date.today()


def last_year(years: Collection[int]) -> int | None:
    """The latest year that a column of these two-digit years may hold; None if it has all hundred, and so no end.

    That is the present year, unless the column runs on through it: in 2026, 25 to 99 are 1925 to 1999.
    """
    if len(years) == 100:
        return None
    now = today().year
    n_after = next(steps for steps in count() if (now + 1 + steps) % 100 not in years)
    n_until = next(steps for steps in count() if (now - steps) % 100 not in years)
    return now - n_until if n_after >= n_until else now


def in_century(year: int, month: int, latest: int) -> int:
    """The full year for a two-digit `year`: at most `latest`, and such that `month` is not in the future."""
    full = latest - (latest - year) % 100
    return full - 100 if (full, month) > (today().year, today().month) else full


def parts(text: str) -> list[int]:
    """The two or three numbers in a date such as 31-dec-62."""
    return [int(part) if part.isdigit() else month_number(part) or 0 for part in re.findall(r"\d+|[^\W\d_]+", text)]


def pattern_of(text: str, order: str) -> str:
    """The strptime pattern of a date whose parts come in `order`, such as "dmy"."""
    codes = iter(order)
    return re.sub(r"\d+|[^\W\d_]+\.?", lambda part: "%" + next(codes).replace("m", _month_code(part[0])), text)


def _month_code(part: str) -> str:
    return "m" if part.isdigit() else "b"


def span(cells: Collection[list[int]], order: str) -> int | None:
    """How many days the dates span if their parts come in `order`; None if that makes a tenth of them invalid."""
    named = [dict(zip(order, cell, strict=True)) for cell in cells]
    dates = [day_of(in_century(part["y"], 1, today().year), part["m"], part["d"]) for part in named]
    found = [day for day in dates if day]
    return (max(found) - min(found)).days if len(found) > 0.9 * len(dates) else None
