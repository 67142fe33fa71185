"""Cross-sections: the returns of one period beside what was known at the end of the period before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise, starmap
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask, Positions
from quantfactor.panel.rows.columns import KEY, is_barred, period_slices, rank_column, raw_column, within, zero_missing
from quantfactor.panel.rows.ordering import in_order, match, numbered, or_null

Missing = Literal["median", "drop"]
Exchange = Literal["NYSE", "AMEX", "Nasdaq"]


@dataclass(frozen=True, eq=False)
class CrossSection:
    """One period's returns, beside what was known at the end of the period before. NaN is missing.

    Every array has a row for each of `entities`.

    Attributes
    ----------
    date : the date of the returns, or a row number for arrays
    names : the characteristics, which are the columns of `characteristics` and `regressors`
    values : the returns
    members : who was in the universe beforehand; an entity may have a return and not be a member
    characteristics : in their own units, for sorts
    regressors : for regressions; the ranks, if the data were ranked. If only one of the two was read, it is both
    weights : such as market values
    levels : the prices or levels that `values` were made from; empty if not read
    totals : the returns before a risk-free rate was subtracted; empty if not read
    exchanges : where each entity is listed; None if not read
    closed : who has no return because its market was closed; None if not read, or if no market closed
    average : the number of periods of which each value is the mean, after a `Preparation`
    """

    date: date | int
    names: tuple[str, ...]
    entities: pl.Series
    values: Floats
    members: Mask
    characteristics: Floats
    regressors: Floats
    weights: Floats
    levels: Floats = field(default_factory=lambda: np.empty(0))
    totals: Floats = field(default_factory=lambda: np.empty(0))
    exchanges: pl.Series | None = None
    closed: Mask | None = None
    average: int = 1

    @property
    def total_returns(self) -> Floats:
        return np.where(np.isnan(self.totals), self.values, self.totals) if len(self.totals) else self.values

    def column(self, name: str) -> Floats:
        """One characteristic, in its own units."""
        return self.characteristics[:, self.names.index(name)]

    @property
    def complete(self) -> Mask:
        """The entities that have every regressor."""
        return np.asarray(~np.isnan(self.regressors).any(axis=1))

    def screen(self, requirements: Mapping[str, Mask]) -> tuple[Mask, dict[str, int]]:
        """The members that meet every requirement, and the others counted under the first one that they fail."""
        kept, n_kept = self.members.copy(), len(self.members)
        set_aside = {}
        for reason, met in {NOT_A_MEMBER: self.members, **requirements}.items():
            kept &= met
            if failing := n_kept - int(np.count_nonzero(kept)):
                set_aside[reason] = failing
                n_kept -= failing
        return kept, set_aside


NOT_A_MEMBER = "not in the universe in the previous period"
NO_CHARACTERISTIC = "missing characteristic"
NO_RETURN = "no return in the next period"
NOT_HELD = "not held since the last formation"
# Rows are paired twice as fast in blocks that fit the processor's cache. Neighbouring blocks share a period.
_ROWS_AT_ONCE, _FEWEST_AT_ONCE = 50_000, 8


def cross_sections(
    rows: pl.DataFrame, periods: range, dates: Sequence[date], names: Sequence[str], missing: Missing
) -> list[CrossSection]:
    """Pair the returns of each of `periods`, dated `dates`, with the members of the calendar's previous period."""
    if not names:
        return _bare_sections(rows, periods, dates)
    if not rows["period"].is_sorted():
        rows = rows.sort("period", maintain_order=True)
    edges = np.searchsorted(rows["period"].to_numpy(), np.arange(periods.start - 1, periods.stop + 1)).tolist()
    n_at_once = max(_FEWEST_AT_ONCE, _ROWS_AT_ONCE * len(periods) // max(edges[-1] - edges[0], 1))
    sections = []
    for start in range(0, len(periods), n_at_once):
        stop = min(start + n_at_once, len(periods))
        sections += _pair(rows[edges[start] : edges[stop + 1]], periods[start:stop], dates[start:stop], names, missing)
    return sections


def _pair(
    rows: pl.DataFrame, periods: range, dates: Sequence[date], names: Sequence[str], missing: Missing
) -> list[CrossSection]:
    """`cross_sections` for one block. `rows` cover `periods` and the period before them."""
    entities, codes = numbered(rows["entity"])
    period = rows["period"].to_numpy().astype(np.int64) - periods.start
    # A key packs the period and the entity, so adding `width` to it gives the same entity's next period.
    width = max(len(entities), 1)
    keys = period * width + codes
    known = np.flatnonzero(rows["member"].to_numpy() & (period < len(periods) - 1))
    earned = np.flatnonzero(rows["value"].is_not_null().to_numpy() & (period >= 0))
    in_known, in_earned = match(keys[known] + width, keys[earned])
    before, after = np.append(known, -1)[in_known], np.append(earned, -1)[in_earned]
    members = before >= 0
    paired = np.where(members, keys[before] + width, keys[after])

    values = _numbers(rows, ["value"], after)[:, 0]
    weights = _numbers(rows, ["weight"], before)[:, 0]
    levels = _numbers(rows, ["level"], after)[:, 0] if "level" in rows else np.empty(0)
    totals = _numbers(rows, ["total"], after)[:, 0] if "total" in rows else np.empty(0)
    forms = ([*map(form, names)] for form in (raw_column, rank_column))
    read = [_numbers(rows, columns, before) for columns in forms if columns[0] in rows]
    characteristics, regressors = read[0], read[-1]
    if missing == "median":
        regressors = zero_missing(regressors)
    labels = entities.gather(paired % width)
    closed = np.isin(paired, keys[rows["closed"].to_numpy()]) if "closed" in rows and rows["closed"].any() else None
    exchanges = rows["exchange"].gather(or_null(before)) if "exchange" in rows else None
    edges = np.searchsorted(paired, np.arange(len(periods) + 1) * width).tolist()
    return [
        CrossSection(
            date=day,
            names=tuple(names),
            entities=labels[at],
            values=values[at],
            members=members[at],
            characteristics=characteristics[at],
            regressors=regressors[at],
            weights=weights[at],
            levels=levels[at],
            totals=totals[at],
            exchanges=None if exchanges is None else exchanges[at],
            closed=None if closed is None else closed[at],
        )
        for day, at in zip(dates, starmap(slice, pairwise(edges)), strict=True)
    ]


def _bare_sections(rows: pl.DataFrame, periods: range, dates: Sequence[date]) -> list[CrossSection]:
    """Without characteristics, a value needs no earlier row. It is a member unless its earlier row was barred."""
    barred = rows.filter(is_barred(rows.columns)).select(pl.col("period") + 1, "entity", barred=True)
    own = within(rows, periods).drop_nulls("value")
    own = in_order(own.join(barred, on=KEY, how="left", maintain_order="left"))
    values, members = own["value"].to_numpy(), own["barred"].is_null().to_numpy()
    levels = own["level"].to_numpy() if "level" in own else np.empty(0)
    none, weights = np.empty((len(own), 0)), np.full(len(own), np.nan)
    return [
        CrossSection(day, (), own["entity"][at], values[at], members[at], none[at], none[at], weights[at], levels[at])
        for day, at in zip(dates, period_slices(own, periods), strict=True)
    ]


def first_period(counts: Sequence[Mapping[str, int]], names: Sequence[str], needs_all: bool = True) -> int | None:
    """The first period that follows one in which all of `names` exist, or any of them if not `needs_all`.

    `counts` says, for each period, how many entities have a `value` and each raw column. The result may be one past
    the last period. Without `names`, it is the first period that has a value.
    """
    needed, lag = ([raw_column(name) for name in names], 1) if names else (["value"], 0)
    enough = all if needs_all else any
    complete = (period for period, count in enumerate(counts) if enough(count.get(column) for column in needed))
    return next((period + lag for period in complete), None)


def _numbers(rows: pl.DataFrame, columns: list[str], positions: Positions) -> Floats:
    """Those rows and columns as a matrix. It is NaN at position -1."""
    matrix = rows[columns[0]].to_numpy()[:, None] if len(columns) == 1 else rows.select(columns).to_numpy(order="c")
    chosen: Floats = matrix.take(positions, axis=0)
    chosen[positions < 0] = np.nan
    return chosen
