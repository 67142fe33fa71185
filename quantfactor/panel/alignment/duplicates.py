"""Rows that share an entity and a period."""

from collections.abc import Callable
from typing import Any, Literal

import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.rows.columns import KEY, count_by_period
from quantfactor.panel.rows.ordering import in_order, repeats

Duplicates = Literal["error", "drop", "first", "last"]
# Says where two rows came from, and what their source calls one of their columns.
Place = Callable[[dict[str, Any], dict[str, Any], str], str]


def one_row_per_key(
    rows: pl.DataFrame, facts: list[str], rule: Duplicates, place: Place
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """Rows of a key with equal `facts` become one; the others follow `rule`, in the order of their file and line."""
    rows = in_order(rows)
    key = pl.struct(KEY)
    is_repeated = repeats(rows)
    repeated = rows.filter(is_repeated).sort("file", "line")
    # Vendors add an empty row for a dividend. It does not conflict with the period's filled row.
    is_empty = pl.all_horizontal(pl.col(facts).is_null())
    is_spare = is_empty & ~is_empty.all().over(KEY)
    spare, repeated = repeated.filter(is_spare), repeated.filter(~is_spare)
    versions = repeated.unique([*KEY, *facts], keep="first", maintain_order=True)
    conflicts = versions.filter(key.is_duplicated())
    if rule == "error" and not conflicts.is_empty():
        raise InputError(_conflict_message(conflicts, facts, place))
    agreeing = repeated.join(conflicts, on=KEY, how="anti", maintain_order="left")
    differing = repeated.join(conflicts, on=KEY, how="semi", maintain_order="left")
    chosen = {"first": key.is_first_distinct(), "last": key.is_last_distinct()}.get(rule, pl.lit(False))
    tallies = [
        count_by_period(spare, "empty row beside a filled one of the same period"),
        count_by_period(agreeing.filter(~key.is_first_distinct()), "repeat of an equal row"),
        count_by_period(differing.filter(~chosen), f'conflicting rows of one key (duplicates = "{rule}")'),
    ]
    if repeated.is_empty():
        return rows, tallies
    kept = [rows.filter(~is_repeated), agreeing.filter(key.is_first_distinct()), differing.filter(chosen)]
    return pl.concat(kept), tallies


def _conflict_message(conflicts: pl.DataFrame, facts: list[str], place: Place) -> str:
    one, other = conflicts.sort(KEY, maintain_order=True).head(2).iter_rows(named=True)
    column = next(fact for fact in facts if one[fact] != other[fact])
    shown = " and ".join("missing" if row[column] is None else repr(row[column]) for row in (one, other))
    dated = str(one["date"])
    cause = "are two securities, set entity to a column that tells them apart"
    if one["date"] != other["date"]:
        dated = f"one period ({one['date']} and {other['date']})"
        cause = "describe shorter periods, set frequency to theirs and resample to this one"
    return (
        f"{place(one, other, column)}: entity {one['entity']} has two rows for {dated}, which differ ({shown}).\n"
        f"If the rows {cause}.\n"
        'Otherwise remove one of the rows, or set duplicates = "drop", "first" or "last".'
    )
