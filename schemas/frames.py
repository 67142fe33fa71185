"""pandera schemas for what goes into the warehouse: a dataset's rows, and the tables that models put out."""

from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import get_args

import numpy as np
import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from quantfactor.errors import InputError
from quantfactor.panel.rows.columns import characteristic_names, raw_column
from quantfactor.panel.rows.sections import Exchange

from .results import RESULTS
from .table import SqlType
from .tables import TABLES

_TABLES = TABLES | RESULTS
_TYPES: dict[SqlType, pl.DataType | type[pl.DataType]] = {
    "VARCHAR": pl.String,
    "DATE": pl.Date,
    "TIMESTAMP": pl.Datetime,
    "INTEGER": pl.Int32,
    "BIGINT": pl.Int64,
    "DOUBLE": pl.Float64,
    "DOUBLE[]": pl.List(pl.Float64),
    "BOOLEAN": pl.Boolean,
}
# Squares and sums of numbers up to this size stay finite. A two-sided range also refuses NaN, which `ge` lets pass.
_LARGEST = 1e100
_UNIQUE = "uniqueness of the key"
_RANGES = {
    "quantile": pl.col("quantile").is_between(0, 1, closed="none"),
    "p_value": pl.col("p_value").is_between(0, 1),
    "status": pl.col("status").is_in(["ok", "skipped"]),
    **{name: pl.col(name) >= 0 for name in ("factor", "loss", "n_entities", "n_factors", "n_periods", "std_error")},
}


class OutputError(RuntimeError):
    """A model's output broke its table's rules. This is a fault in quantfactor, and nothing is published."""


def check_rows(rows: pl.DataFrame, dates: Sequence[date]) -> None:
    """Validate aligned rows (see `quantfactor.panel.rows.columns`), whose periods are positions in `dates`."""
    bounded = pa.Check.in_range(-_LARGEST, _LARGEST)
    schema = pa.DataFrameSchema(
        {
            "period": pa.Column(pl.Int32, pa.Check.in_range(0, len(dates) - 1)),
            "entity": pa.Column(pl.String),
            "value": pa.Column(pl.Float64, bounded, nullable=True),
            "total": pa.Column(pl.Float64, bounded, nullable=True),
            "level": pa.Column(pl.Float64, bounded, nullable=True),
            "weight": pa.Column(pl.Float64, pa.Check.in_range(0, _LARGEST), nullable=True),
            "exchange": pa.Column(pl.String, pa.Check.isin(get_args(Exchange)), nullable=True),
            "industry": pa.Column(pl.Int32, pa.Check.in_range(1, 9999), nullable=True),
            "member": pa.Column(pl.Boolean),
        },
        checks=[pa.Check(_are_finite, name="characteristics are finite doubles")],
        unique=["period", "entity"],
    )
    try:
        _validate(schema, rows)
    except SchemaErrors as errors:
        fault = errors.failure_cases.row(0, named=True)
        if fault["index"] is None or fault["column"] not in ("value", "total", "level", "weight"):
            raise OutputError(f"Prepared rows failed validation: {fault}") from errors
        row = rows.row(int(fault["index"]), named=True)
        raise InputError(
            f"The {fault['column']} of {row['entity']} for {dates[row['period']]} is {row[fault['column']]:g}, "
            f"and the limit is {_LARGEST:g} in size.\nCorrect the cell, or list it under missing_values."
        ) from errors


def conform(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """A model's rows with the columns and types of `table`, validated.

    NaN and columns left out become null. In `forecasts`, where null is no forecast, NaN is refused.
    """
    columns = _TABLES[table].columns
    if unknown := set(rows.columns) - {column.name for column in columns}:
        raise OutputError(f"The table {table} has no columns {sorted(unknown)}.")
    typed = rows.select(
        (pl.col(column.name) if column.name in rows else pl.lit(None)).cast(_TYPES[column.kind]).alias(column.name)
        for column in columns
    )
    if table != "forecasts":
        typed = typed.fill_nan(None)
    try:
        _validate(_result_schema(table), typed)
    except SchemaErrors as errors:
        kept = typed.select(**_rules(table))
        broken = next(rule for rule in kept if not rule.all())
        raise OutputError(
            f"A row for {table} breaks the rule '{broken.name}': {typed.filter(~broken).row(0)}"
        ) from errors
    return typed


def _validate(schema: pa.DataFrameSchema, rows: pl.DataFrame) -> None:
    """A user's own pandera settings, such as PANDERA_VALIDATION_ENABLED, must not turn our checks off."""
    with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
        schema.validate(rows, lazy=True)


@cache
def _result_schema(table: str) -> pa.DataFrameSchema:
    """One check for all the rules: a run validates hundreds of small frames, and each check costs milliseconds."""
    rules, key = _rules(table), _TABLES[table].key
    kept = pl.all_horizontal(rule.all() for name, rule in rules.items() if name != _UNIQUE)

    def holds(data: pa.PolarsData) -> bool:
        """Test uniqueness on hashes first, which is four times as fast, and on the keys only if two are equal."""
        rows = data.lazyframe.collect()
        hashes = np.sort(rows.select(key).hash_rows().to_numpy())
        is_unique = (hashes[1:] != hashes[:-1]).all() or rows.select(rules[_UNIQUE].all()).item()
        return bool(is_unique and rows.select(kept).item())

    return pa.DataFrameSchema(checks=[pa.Check(holds, name=table)])


def _rules(table: str) -> dict[str, pl.Expr]:
    """The table's rules by name. Each expression is true for the rows that satisfy it."""
    rules = {_UNIQUE: pl.struct(_TABLES[table].key).is_unique()}
    for column in _TABLES[table].columns:
        if column.required:
            rules[f"{column.name} is not null"] = pl.col(column.name).is_not_null()
        if column.kind == "DOUBLE":
            rules[f"{column.name} is finite"] = pl.col(column.name).is_finite()
        if column.kind == "DOUBLE[]":
            rules[f"{column.name} is finite"] = pl.col(column.name).list.sum().is_finite()
        # The FZ0 loss has no lower bound.
        if column.name in _RANGES and (table, column.name) != ("period_scores", "loss"):
            rules[f"{column.name} is in range"] = _RANGES[column.name]
    if table in ("factors", "factor_vectors"):
        rules["no look-ahead"] = pl.col("date") <= pl.col("window_end")
    if table == "curves":
        rules["x ascends"] = pl.col("x").map_batches(_ascend, pl.Boolean)
    if table == "forecasts":
        rules["quantiles never cross"] = _never_cross(_TABLES[table].key)
        forecast = pl.when(pl.col("quantile").is_not_null()).then("model_quantile").otherwise("model_mean")
        rules["the model forecasts"] = forecast.is_not_null()
    return {name: rule.fill_null(True) for name, rule in rules.items()}


def _ascend(lists: pl.Series) -> pl.Series:
    """Whether each list rises at every step, and has no null."""
    lengths = lists.list.len().fill_null(0).to_numpy()
    points = lists.filter(lengths > 0).explode().to_numpy()
    ends = np.cumsum(lengths, dtype=np.int64)
    falls = np.isnan(points)
    falls[1:] |= points[1:] <= points[:-1]
    starts = (ends - lengths)[lengths > 0]
    falls[starts] = np.isnan(points[starts])
    valid = np.ones(len(lists), np.bool_)
    valid[np.searchsorted(ends, np.flatnonzero(falls), "right")] = False
    return pl.Series(valid)


def _are_finite(data: pa.PolarsData) -> pl.LazyFrame:
    """One check for all the characteristics, since pandera spends milliseconds on each column in a schema."""
    schema = data.lazyframe.collect_schema()
    columns = [raw_column(name) for name in characteristic_names(schema)]
    valid = [pl.col(name).is_finite().all() & (schema[name] == pl.Float64) for name in columns]
    return data.lazyframe.select(pl.all_horizontal(True, *valid))


def _never_cross(key: Sequence[str]) -> pl.Expr:
    """Models list each forecast's quantiles together and ascending, so comparing neighbours is enough."""
    same = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in key if name != "quantile")
    level, value = pl.col("quantile"), pl.col("model_quantile")
    return ~same | ((level > level.shift()) & (value >= value.shift()))
