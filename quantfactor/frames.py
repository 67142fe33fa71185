"""A user's polars or pandas frame as the rows that alignment takes."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from quantfactor.alignment import Values
from quantfactor.columns import raw_column
from quantfactor.errors import InputError, suggest


def parse_frame(
    frame: Any,
    entity: str,
    date: str,
    value: str,
    weight: str | None,
    characteristics: Sequence[str] | None,
    values: Values,
) -> pl.DataFrame:
    """Typed columns under their standard names. `line` is the row's position in the frame, from 0."""
    table = _as_polars(frame)
    roles = [name for name in (entity, date, value, weight) if name is not None]
    if characteristics is None:
        characteristics = [name for name, kind in table.schema.items() if kind.is_numeric() and name not in roles]
    for name in (*roles, *characteristics):
        if name not in table.columns:
            raise InputError(f'The frame has no column "{name}". {suggest(name, table.columns)}')
    outcome = _numbers(table[value])
    if values == "prices":
        _refuse(table[value], outcome <= 0, "is not a positive price. Correct it, or make it missing")
    if weight is not None:
        _refuse(table[weight], _numbers(table[weight]) < 0, "is a negative weight. Correct it, or make it missing")
    return pl.DataFrame(
        {
            "file": pl.zeros(len(table), pl.Int32, eager=True),
            "line": range(len(table)),
            "entity": _identifiers(table[entity]),
            "date": _dates(table[date]),
            "value": outcome.to_numpy() / 100 if values == "percent" else outcome,
            "weight": pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
            if weight is None
            else _numbers(table[weight]),
            **{raw_column(name): _numbers(table[name]) for name in characteristics},
        },
        nan_to_null=True,
    )


def _as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if not hasattr(frame, "reset_index"):
        raise InputError(f"Give a polars or pandas frame, not a {type(frame).__name__}; or use Panel.from_arrays.")
    # A named pandas index usually holds the entity or the date.
    flat = frame.reset_index(drop=not any(name is not None and name not in frame for name in frame.index.names))
    periods = {name: flat[name].dt.end_time for name in flat if str(flat[name].dtype).startswith("period")}
    return pl.DataFrame(pl.from_pandas(flat.assign(**periods)))


def _numbers(column: pl.Series) -> pl.Series:
    numbers = column.cast(pl.Float64, strict=False)
    _refuse(column, numbers.is_null() & column.is_not_null(), "is not a number. Correct it, or make it missing")
    _refuse(column, numbers.is_infinite(), "is infinite. Correct it, or make it missing")
    return numbers.fill_nan(None)


def _identifiers(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        column = column.fill_nan(None)
        if (column == column.round()).all():
            column = column.cast(pl.Int64)
    _refuse(column, column.is_null(), "leaves the row without an entity. Fill it in, or remove the row")
    return column.cast(pl.String)


def _dates(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.Date | pl.Datetime):
        dates = column.dt.date()
    else:
        # Only spellings that begin with the year, which cannot be mistaken for one another.
        text = column.cast(pl.String).str.replace(r"^(\d{4})-?(\d{2})$", "${1}-${2}-01")
        dates = text.str.replace(r"^(\d{4})(\d{2})(\d{2})$", "${1}-${2}-${3}").str.to_date("%Y-%m-%d", strict=False)
    _refuse(column, dates.is_null(), "is not a date. Give the column a date type, or write it as 2020-01-31")
    return dates


def _refuse(column: pl.Series, faulty: pl.Series, fault_and_cure: str) -> None:
    if faulty.any():
        row = faulty.arg_true()[0]
        raise InputError(f"Row {row}, column {column.name}: {column[row]!r} {fault_and_cure}.")
