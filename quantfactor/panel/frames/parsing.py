"""Convert a user's long or wide frame to the rows that `alignment.steps.align` takes."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.checks import warn
from quantfactor.panel.frames.cells import FrameColumns, dates, identifiers, is_pandas, numbers, refuse
from quantfactor.panel.frames.labelled import wide_table
from quantfactor.panel.rows.columns import raw_column

# These patterns match a name in lower case, without spaces or punctuation.
_IDENTIFIER = re.compile(
    r"l?perm[nc]o|gvkey|cik|iid|(?:n|hdr)?cusip\d?|sedol|isin|ticker|entity|index|level\d|unnamed\d+|"
    r"(?:entity|stock|sec|security|asset|firm|company)?id"
)
_DOUBTFUL = {
    "another form of the return": re.compile(
        r"(?:mth|dly|dl|del|log|ln|ex|excess|adj|total)?ret(?:urns?)?(?:x|exc|excess|adj|local|pct)?"
    ),
    "a code": re.compile(r"h?sic(?:cd|\d)?|naics|gics|gsector|ggroup|gind|gsubind|shrcd|exchcd|dlstcd"),
    "a date or part of one": re.compile(r"date|yyyy(?:mm(?:dd)?)?|f?year|month|quarter"),
}
_NO_PRICE = "is not a positive price. Correct it, or make it missing"


def parse_frame(
    frame: Any,
    entity: str,
    date: str,
    value: str,
    weight: str | None,
    characteristics: Sequence[str] | None,
    values: Values,
    timezone: str | None,
) -> pl.DataFrame:
    """A long frame as typed columns under their standard names. `line` is the row's position in the frame, from 0."""
    table = _long_columns(frame, date)
    entities, days, outcome = table[entity], table[date], numbers(table[value])
    if values == "prices":
        refuse(table[value], outcome <= 0, _NO_PRICE)
    further = {}
    if weight is not None:
        further["weight"] = numbers(table[weight])
        refuse(table[weight], further["weight"] < 0, "is a negative weight. Correct it, or make it missing")
    if characteristics is None:
        characteristics = _default_characteristics(table, (entity, date, value, weight))
    further |= {raw_column(name): numbers(table[name]) for name in characteristics}
    rows = _rows(np.arange(len(outcome)), identifiers(entities), dates(days, timezone), outcome, values)
    return rows.with_columns(**further)


def parse_wide(frame: Any, date: str | None, values: Values, timezone: str | None) -> pl.DataFrame:
    """A wide frame in the form that `parse_frame` gives, with a row for each observation."""
    table = wide_table(frame, date, timezone, years=True)
    if table.dates is None:
        raise InputError(
            "The frame has no dates. Put them in its index, name their column with date=, or use Panel.from_arrays."
        )
    names = pl.Series(table.columns, dtype=pl.String)
    if values == "prices":
        for name, cells in zip(names, table.matrix.T, strict=True):
            prices = pl.Series(name, cells)
            refuse(prices, prices <= 0, _NO_PRICE)
    row, column = np.nonzero(~np.isnan(table.matrix))
    days = pl.Series(table.dates, dtype=pl.Date)
    return _rows(row, names.gather(column), days.gather(row), pl.Series(table.matrix[row, column]), values)


def _rows(lines: Any, entities: pl.Series, days: pl.Series, outcome: pl.Series, values: Values) -> pl.DataFrame:
    columns = {
        "file": pl.zeros(len(outcome), pl.Int32, eager=True),
        "line": lines,
        "entity": entities,
        "date": days,
        "value": outcome.to_numpy() / 100 if values == "percent" else outcome,
        "weight": pl.repeat(None, len(outcome), dtype=pl.Float64, eager=True),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _long_columns(frame: Any, date: str) -> FrameColumns:
    columns = FrameColumns(frame)
    if not is_pandas(frame):
        return columns
    # A named pandas index usually holds the entity or the date, and an index of dates need not be named.
    if date not in columns and frame.index.names == [None] and hasattr(frame.index, "year"):
        frame = frame.rename_axis(date)
    levels = [name for name in frame.index.names if name is not None and str(name) not in columns]
    return FrameColumns(frame.reset_index(levels) if levels else frame)


def _default_characteristics(table: FrameColumns, taken: Collection[str | None]) -> list[str]:
    """The other numeric columns, less identifiers. One that is probably unintended is kept, with a warning."""
    keys = {name: re.sub(r"[\W_]", "", name.casefold()) for name in table if name not in taken}
    chosen = [name for name, key in keys.items() if not _IDENTIFIER.fullmatch(key) and table.is_numeric(name)]
    doubts = [f'"{name}" ({why})' for name in chosen for why, form in _DOUBTFUL.items() if form.fullmatch(keys[name])]
    if doubts:
        warn(f"Taken as characteristics: {', '.join(doubts)}. List those that you mean with characteristics=[...].")
    return chosen
