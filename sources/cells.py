"""The rules for identifiers and values that every format shares."""

from collections import Counter
from collections.abc import Sequence

import polars as pl

from .tabular.numbers import NumberStyle
from .tabular.rows import DatedRows
from .tabular.table import Chunk, quoted

# NA and NAN are tickers, so this list is shorter than the one for numbers, and minds case.
NO_ENTITY = ["", ".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL"]


def identifiers(cells: pl.Series) -> pl.Series:
    """Trim identifiers, and undo what spreadsheets do to them: 10001.0 is 10001, and ="007" is 007."""
    return cells.str.strip_chars().str.replace(r'^([0-9]+)[.,]0+$|^="(.*)"$', "${1}${2}")


def values(
    rows: DatedRows, chunk: Chunk, columns: Sequence[int], style: NumberStyle, set_aside: Counter[str]
) -> tuple[pl.Series, int]:
    """The values of columns of one type, end to end, and how many the file leaves missing."""
    kind, section = rows.settings.values, rows.table.origin.section
    numbers = rows.numbers(chunk, columns, style, percent=kind == "percent")
    n_missing = numbers.null_count()
    if kind == "prices":
        if (numbers < 0).any():
            cure = f"Correct the cells, or set values in {section} if these are not prices"
            rows.refuse(
                chunk, columns, (numbers < 0).arg_true(), lambda cell: (f"the price {quoted(cell)} is negative", cure)
            )
        numbers = numbers.set((numbers == 0).fill_null(False), None)
        set_aside["zero price"] += numbers.null_count() - n_missing
    return numbers, n_missing
