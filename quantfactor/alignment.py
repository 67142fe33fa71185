"""From rows as a file dates them to rows that hold what is known at the end of each period."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from quantfactor.columns import anything_known, characteristic_names, count_by_period, raw_column
from quantfactor.errors import InputError
from quantfactor.periods import Calendar, Timing

Duplicates = Literal["error", "drop", "first", "last"]
Values = Literal["returns", "percent", "prices", "levels"]
# Says where two rows came from, and what their source calls one of their columns.
Place = Callable[[dict[str, Any], dict[str, Any], str], str]

_KEY = ["period", "entity"]


@dataclass(frozen=True)
class Alignment:
    """The settings that say what a row means."""

    timing: Timing = "same_period"
    values: Values = "returns"
    duplicates: Duplicates = "error"

    def __post_init__(self) -> None:
        if self.timing == "forward_return" and self.values == "prices":
            raise InputError('timing = "forward_return" describes returns, not prices. Remove it, or change values.')

    def reach(self, periods: range) -> range:
        """The periods, as the file dates them, whose rows are needed to build `periods`."""
        before = self.timing == "forward_return" or self.values == "prices"
        return range(periods.start - before, periods.stop + (self.timing == "lagged_characteristics"))


def align(
    rows: pl.DataFrame, calendar: Calendar, periods: range, alignment: Alignment, place: Place
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The dated rows of `periods`, sorted by period and entity, and a tally of what was set aside in them.

    `rows` have decimal values and cover `alignment.reach(periods)`. Their `file` and `line` order the rows of one key,
    and `place` puts those into words for the message about conflicting rows.
    """
    rows = rows.with_columns(period=calendar.locate(pl.col("date"))).drop_nulls("period")
    described = ["weight", *map(raw_column, characteristic_names(rows.columns))]
    rows, tallies = _one_row_per_key(rows, ["value", *described], alignment.duplicates, place)
    rows = rows.select(*_KEY, "value", *described).with_columns(
        level=pl.col("value") if alignment.values in ("prices", "levels") else pl.lit(None, pl.Float64)
    )
    if alignment.values == "prices":
        rows = _returns_from_prices(rows)
        unpaired = rows.filter(pl.col("value").is_null() & pl.col("level").is_not_null())
        tallies.append(count_by_period(unpaired, "no return: no price in the previous period"))
    if alignment.timing != "same_period":
        rows, undated = _apply_timing(rows, described, alignment.timing, len(calendar.dates))
        tallies.append(undated)
    inside = pl.col("period").is_between(periods.start, periods.stop - 1)
    rows = rows.filter(inside).with_columns(member=anything_known(rows.columns)).sort(_KEY)
    return rows, pl.concat(tallies).filter(inside)


def _one_row_per_key(
    rows: pl.DataFrame, facts: list[str], rule: Duplicates, place: Place
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """Equal rows of a key become one; rows that differ follow `rule`."""
    key = pl.struct(_KEY)
    is_repeated = rows.select(key.is_duplicated()).to_series()
    repeated = rows.filter(is_repeated).sort("file", "line")
    versions = repeated.unique([*_KEY, *facts], keep="first", maintain_order=True)
    conflicts = versions.filter(key.is_duplicated())
    if rule == "error" and not conflicts.is_empty():
        raise InputError(_conflict_message(conflicts, facts, place))
    agreeing = repeated.join(conflicts, on=_KEY, how="anti", maintain_order="left")
    differing = repeated.join(conflicts, on=_KEY, how="semi", maintain_order="left")
    chosen = {"first": key.is_first_distinct(), "last": key.is_last_distinct()}.get(rule, pl.lit(False))
    tallies = [
        count_by_period(agreeing.filter(~key.is_first_distinct()), "repeat of an equal row"),
        count_by_period(differing.filter(~chosen), f'conflicting rows of one key (duplicates = "{rule}")'),
    ]
    if repeated.is_empty():
        return rows, tallies
    kept = [rows.filter(~is_repeated), agreeing.filter(key.is_first_distinct()), differing.filter(chosen)]
    return pl.concat(kept), tallies


def _conflict_message(conflicts: pl.DataFrame, facts: list[str], place: Place) -> str:
    one, other = conflicts.sort(_KEY, maintain_order=True).head(2).iter_rows(named=True)
    column = next(fact for fact in facts if one[fact] != other[fact])
    shown = " and ".join("missing" if row[column] is None else repr(row[column]) for row in (one, other))
    dated = str(one["date"]) if one["date"] == other["date"] else f"one period ({one['date']} and {other['date']})"
    return (
        f"{place(one, other, column)}: entity {one['entity']} has two rows for {dated}, which differ ({shown}).\n"
        'Remove one of the rows, or set duplicates = "drop", "first" or "last".'
    )


def _returns_from_prices(rows: pl.DataFrame) -> pl.DataFrame:
    """A return needs the price of the calendar's previous period; an older price does not serve."""
    previous = rows.select(pl.col("period") + 1, "entity", previous="level")
    joined = rows.join(previous, on=_KEY, how="left")
    return joined.with_columns(value=pl.col("level") / pl.col("previous") - 1).drop("previous")


def _apply_timing(
    rows: pl.DataFrame, described: list[str], timing: Timing, n_periods: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Move the half of each row that belongs to another period. Daily and weekly calendars end with the data."""
    outcomes, states = rows.select(*_KEY, "value", "level"), rows.select(*_KEY, *described)
    if timing == "forward_return":
        moving, staying, step, edge = outcomes, states, 1, n_periods - 1
        reason = "forward return of the last date: its own date is not known yet"
    else:
        moving, staying, step, edge = states, outcomes, -1, 0
        reason = "lagged characteristics of the first date: their own date is not known"
    # A half that is empty makes no row: one left at t by a forward return would foretell an entry at t + 1.
    moving, staying = (half.filter(anything_known(half.columns)) for half in (moving, staying))
    undated = count_by_period(moving.filter(pl.col("period") == edge), reason)
    moved = moving.with_columns(pl.col("period") + step)
    return staying.join(moved, on=_KEY, how="full", coalesce=True), undated
