"""From rows as a file dates them to rows that hold what is known at the end of each period."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from quantfactor.columns import KEY, anything_known, characteristic_names, count_by_period, raw_column
from quantfactor.duplicates import Duplicates, Place, one_row_per_key
from quantfactor.errors import InputError
from quantfactor.ordering import in_order, merge
from quantfactor.periods import Calendar, Timing
from quantfactor.transforms import LAGS, Codes, simple_return, transformed

Values = Literal["returns", "percent", "prices", "levels"]

# What a format may know of a row's own date, whatever the timing of its other cells. `equity` is a weight of that
# kind, and `barred` says why the row is not in the universe.
LISTING = {"equity": pl.Float64, "exchange": pl.String, "industry": pl.Int32, "barred": pl.String}


@dataclass(frozen=True)
class Alignment:
    """The settings that say what a row means. Levels are transformed by their `codes`."""

    timing: Timing = "same_period"
    values: Values = "returns"
    duplicates: Duplicates = "error"
    codes: Codes = field(default_factory=Codes)

    def __post_init__(self) -> None:
        if self.timing == "forward_return" and self.values in ("prices", "levels"):
            raise InputError(
                f'timing = "forward_return" describes returns, not {self.values}. Remove it, or change values.'
            )

    def reach(self, periods: range) -> range:
        """The periods, as the file dates them, whose rows are needed to build `periods`."""
        before = LAGS if self.values == "levels" else self.timing == "forward_return" or self.values == "prices"
        return range(periods.start - before, periods.stop + (self.timing == "lagged_characteristics"))


def align(
    rows: pl.DataFrame, calendar: Calendar, periods: range, alignment: Alignment, place: Place
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The dated rows of `periods`, sorted by period and entity, and a tally of what was set aside in them.

    `rows` have decimal values and cover `alignment.reach(periods)`. `settle` finishes what this returns.
    """
    optional = {"level": pl.Float64, **LISTING}
    rows = rows.with_columns(
        *(pl.lit(None, kind).alias(name) for name, kind in optional.items() if name not in rows),
        period=calendar.locate(rows["date"]),
    )
    if rows["period"].has_nulls():
        rows = rows.drop_nulls("period")
    described = ["weight", *map(raw_column, characteristic_names(rows.columns))]
    facts = ["value", *optional, *described]
    rows, tallies = one_row_per_key(rows, facts, alignment.duplicates, place)
    rows = rows.select(*KEY, *facts)
    if alignment.values in ("prices", "levels"):
        rows, lost = _values_from_levels(rows, alignment)
        tallies.append(lost)
    if alignment.timing != "same_period":
        rows, undated = _apply_timing(rows, described, alignment.timing, len(calendar.dates))
        tallies.append(undated)
    inside = pl.col("period").is_between(periods.start, periods.stop - 1)
    return in_order(rows.filter(inside)), pl.concat(tallies).filter(inside)


def settle(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Aligned rows with their membership, and a tally of those barred from it. They keep their own period's return."""
    barred = rows.drop_nulls("barred").group_by(
        "period", reason="outside the universe at formation: " + pl.col("barred")
    )
    settled = rows.with_columns(
        weight=pl.coalesce("weight", "equity"),
        member=anything_known(rows.columns) & pl.col("barred").is_null(),
        total=pl.lit(None, pl.Float64),
        closed=False,
    )
    return settled.drop("equity", "barred"), barred.agg(n_rows=pl.len().cast(pl.Int64))


def subtract_rates(rows: pl.DataFrame, rates: Sequence[float | None]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns in excess of each period's risk-free rate, and a tally of those that have none to subtract."""
    rate = pl.Series(rates, dtype=pl.Float64).gather(rows["period"])
    lost = rows.select("period", "value").filter(rate.is_null()).drop_nulls()
    excess = rows.with_columns(total="value", value=pl.col("value") - rate)
    return excess, count_by_period(lost, "no excess return: no risk-free rate in that period")


def _values_from_levels(rows: pl.DataFrame, alignment: Alignment) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each lag is the calendar's own; an older level does not serve."""
    is_price = alignment.values == "prices"
    rows, lags = rows.with_columns(level="value"), [f"lag{lag}" for lag in range(1, (1 if is_price else LAGS) + 1)]
    for lag, name in enumerate(lags, 1):
        rows = rows.join(rows.select(pl.col("period") + lag, "entity", pl.col("level").alias(name)), on=KEY, how="left")
    levels = [pl.col(name) for name in ("level", *lags)]
    if is_price:
        value, reason = simple_return(*levels), "no return: no price in the previous period"
    else:
        codes = alignment.codes
        code = pl.col("entity").replace_strict(dict(codes.own), default=codes.default, return_dtype=pl.Int32)
        value = transformed(code, *levels)
        reason = "no transformed value: it needs an earlier level that is missing, or a positive one"
    rows = rows.with_columns(value=value).drop(lags)
    return rows, count_by_period(rows.filter(pl.col("value").is_null() & pl.col("level").is_not_null()), reason)


def _apply_timing(
    rows: pl.DataFrame, described: list[str], timing: Timing, n_periods: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Move the part of each row that belongs to another period. Daily and weekly calendars end with the data."""
    if timing == "forward_return":
        columns, step, edge = ["value"], 1, n_periods - 1
        reason = "forward return of the last date: its own date is not known yet"
    else:
        columns, step, edge = described, -1, 0
        reason = "lagged characteristics of the first date: their own date is not known"
    # A part that is empty makes no row: one left at t by a forward return would foretell an entry at t + 1.
    moving, staying = rows.select(*KEY, *columns), rows.drop(columns)
    moving = moving.filter(anything_known(moving.columns))
    staying = staying.filter(anything_known(staying.columns) | pl.col("barred").is_not_null())
    undated = count_by_period(moving.filter(pl.col("period") == edge), reason)
    moved = moving.with_columns(pl.col("period") + step)
    return merge(staying, moved), undated
