"""The sheets of an .xlsx workbook, and their cells as text.

openpyxl is slower than calamine, but calamine shows neither error cells nor number formats: it would read #REF! as
missing, and could not tell 5.4% from 0.054 in a column declared to be in percent.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

from quantfactor.errors import InputError

from .archives import check_entries, damaged, open_zip
from .table import LONGEST_CELL, Origin

MOST_CELLS = 50_000_000
LAST_ROW = 1_048_576
# The prefix that marks a cell as a number and not text. XML cannot hold this character, so no text has it.
NUMBER = "\x01"

SheetRow = tuple[int, list[str | None]]


@contextmanager
def open_sheets(path: Path, origin: Origin) -> Iterator[list[Any]]:
    """The worksheets in order, with the stored results in place of formulas."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions that it leaves out.
            with open_zip(file, origin) as archive:
                check_entries(archive.infolist(), origin)
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                if not book.worksheets:
                    raise origin.error("the workbook has no sheet that can be read", "Save it again as .xlsx or CSV")
                yield book.worksheets
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no exception class of its own, and a damaged file may raise anything.
        raise damaged("workbook", origin) from error


def filled_rows(sheet: Any, origin: Origin) -> Iterator[SheetRow]:
    """The number and the cells of each row that holds something, up to its last filled cell."""
    sheet.reset_dimensions()  # Some programs declare too small a range, and openpyxl would stop there.
    n_rows = width = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if row:
            n_rows += 1
        width = max(width, len(row))
        if n_rows * width > MOST_CELLS or number > LAST_ROW:
            problem = f"the sheet spans more than the limit of {MOST_CELLS:,} cells or {LAST_ROW:,} rows"
            raise origin.error(problem, "Delete any stray cells far from the table, or save it as CSV", line=number)
        cells = [None if cell.value is None else _text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if max(map(len, filter(None, cells)), default=0) > LONGEST_CELL:
            problem = f"a cell is longer than the limit of {LONGEST_CELL:,} bytes"
            raise origin.error(problem, "Shorten it", line=number)
        if cells:
            yield number, cells


def _text(cell: Any) -> str | None:
    """A cell as text. A number keeps every stored digit, however few the sheet shows."""
    value = cell.value
    if isinstance(value, date):
        return str(value).removesuffix(" 00:00:00")
    if type(value) not in (int, float):
        return str(value).replace(NUMBER, "").strip() or None
    digits = repr(value).removesuffix(".0")
    is_percent, n_zeros = _style(cell.number_format)
    if is_percent:
        return f"{NUMBER}{Decimal(digits).scaleb(2):f}%"
    return NUMBER + (digits.zfill(n_zeros) if digits.isdigit() else digits)


@lru_cache(maxsize=256)
def _style(number_format: str) -> tuple[bool, int]:
    """Whether a number format scales to percent (a quoted % does not), and the width to which it pads with zeros."""
    bare = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", number_format)
    return "%" in bare, len(bare) if set(bare) == {"0"} else 0
