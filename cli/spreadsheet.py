"""A query's rows as an Excel workbook. A value that Excel would alter, or run, is written as text."""

import math
import re
from contextlib import closing
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from quantfactor.errors import InputError

from .text_rows import FORMULA, Relation, flat

# Excel's limits. The header takes one of its rows.
MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_575, 16_384, 32_767
_FIFTEEN_DIGITS = 10**15
# Excel takes 1900 for a leap year and other programs do not, so they disagree about earlier days.
_FIRST_DAY, _LAST_DAY = date(1900, 3, 1), date(9999, 12, 30)
# What XML cannot carry is written _xHHHH_ (ECMA-376, ST_Xstring), as is the underscore of text that looks like that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_OTHER_FORMATS = "or give --output a name that ends in .csv or .parquet."


def write_workbook(rows: Relation, path: Path) -> int:
    """Write one sheet with a frozen header, and return the number of rows."""
    names = rows.columns
    held = _within_limits(rows)
    book = Workbook(write_only=True)
    with closing(book.create_sheet("rows")) as sheet:
        sheet.freeze_panes = "A2"
        for number, (name, kind) in enumerate(zip(names, rows.types, strict=True), 1):
            # A date that does not fit its column shows as ####.
            least = 20 if kind.id.startswith("timestamp") else 12
            sheet.column_dimensions[get_column_letter(number)].width = max(least, min(len(name) + 2, 40))
        header = _cells(sheet, names, names, "The header")
        for cell in filter(None, header):
            cell.font = Font(name="Calibri", size=11, bold=True)
        sheet.append(header)
        for number, row in enumerate(held.iter_rows(), 1):
            sheet.append(_cells(sheet, row, names, f"Row {number}"))
    book.save(path)
    return len(held)


def _within_limits(rows: Relation) -> Relation:
    """Run the query, and refuse a result that exceeds Excel's limits before the slow writing starts."""
    if len(rows.columns) > MOST_COLUMNS:
        raise InputError(
            f"The query gives {len(rows.columns):,} columns, and an Excel sheet holds {MOST_COLUMNS:,}.\n"
            f"Select fewer, {_OTHER_FORMATS}"
        )
    held = rows.limit(MOST_ROWS + 1).materialize()
    if len(held) > MOST_ROWS:
        raise InputError(
            f"The query gives more than the {MOST_ROWS:,} rows that an Excel sheet holds under its header.\n"
            f"Narrow it with WHERE or LIMIT, {_OTHER_FORMATS}"
        )
    return held


def _cells(sheet: Any, row: tuple[Any, ...] | list[str], names: list[str], place: str) -> list[Any]:
    cells = []
    for name, value in zip(names, row, strict=True):
        value = _storable(value)
        if isinstance(value, str):
            value = _text(sheet, value, f"{place}, column {name[:40]}")
        elif isinstance(value, float) and float(f"{value:.16g}") != value:
            # openpyxl would round to 16 digits, and this number needs 17.
            value = WriteOnlyCell(sheet, repr(value))
            value.data_type = "n"
        cells.append(value)
    return cells


def _storable(value: Any) -> Any:
    """The value in a type that Excel holds faithfully, or else its text."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int | Decimal):
        return float(value) if -_FIFTEEN_DIGITS < value < _FIFTEEN_DIGITS else str(value)
    if isinstance(value, datetime):
        if _FIRST_DAY <= value.date() <= _LAST_DAY:
            return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
    elif (
        (isinstance(value, date) and _FIRST_DAY <= value <= _LAST_DAY)
        or (isinstance(value, time) and value.tzinfo is None)
        or (isinstance(value, timedelta) and value >= timedelta(0))
    ):
        return value
    return str(flat(value))


def _text(sheet: Any, text: str, place: str) -> Any:
    if not text:
        return None
    escaped = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if (length := len(escaped.encode("utf-16-le")) // 2) > MOST_CHARACTERS:
        raise InputError(
            f"{place}: the text takes {length:,} characters, and an Excel cell holds {MOST_CHARACTERS:,}.\n"
            f"Shorten it with left(), {_OTHER_FORMATS}"
        )
    cell = WriteOnlyCell(sheet, escaped)
    # openpyxl would take =1+1 for a formula and #N/A for an error.
    cell.data_type = "s"
    if FORMULA.match(text):
        # It then stays text even after someone edits the cell.
        cell.quotePrefix = True
    return cell
