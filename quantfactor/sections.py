"""Cross-sections: the returns of one period beside what was known at the end of the period before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.columns import KEY, Floats, Mask, is_barred, period_slices, rank_column, raw_column
from quantfactor.ordering import in_order, merge

Missing = Literal["median", "drop"]
Exchange = Literal["NYSE", "AMEX", "Nasdaq"]


@dataclass(frozen=True, eq=False)
class CrossSection:
    """One period. `values` are its returns; everything else dates from the period before. NaN is missing.

    Sorts read `characteristics`, in their own units. Regressions read `regressors`: the ranks, where the data were
    ranked. An entity that has a return but was not in the universe beforehand is present and not a member.
    `levels` are those that the values were made from, and `totals` the returns before a risk-free rate was taken off.
    Those two and `exchanges` are there only where they were read.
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
        kept, n_kept, set_aside = self.members.copy(), len(self.members), {}
        for reason, met in {"not in the universe in the previous period": self.members, **requirements}.items():
            kept &= met
            if failing := n_kept - int(np.count_nonzero(kept)):
                set_aside[reason], n_kept = failing, n_kept - failing
        return kept, set_aside


NO_CHARACTERISTIC = "missing characteristic"
NO_RETURN = "no return in the next period"


def cross_sections(
    rows: pl.DataFrame, periods: range, dates: Sequence[date], names: Sequence[str], missing: Missing
) -> list[CrossSection]:
    """Pair the returns of each of `periods`, dated `dates`, with the members of the calendar's previous period."""
    if not names:
        return _bare_sections(rows, periods, dates)
    raw, ranked = [raw_column(name) for name in names], [rank_column(name) for name in names]
    inside = pl.col("period").is_between(periods.start, periods.stop - 1)
    before = rows.select(pl.col("period") + 1, "entity", "member", "weight", "^exchange$", *raw, *ranked)
    before = before.filter("member", inside)
    outcomes = rows.select("period", "entity", "value", "^level$", "^total$").filter(inside).drop_nulls("value")
    paired = merge(before, outcomes)
    members = paired["member"].fill_null(False).to_numpy()
    values, weights = paired["value"].to_numpy(), paired["weight"].to_numpy()
    levels, totals = (paired[name].to_numpy() if name in paired else np.empty(0) for name in ("level", "total"))
    characteristics, regressors = _matrix(paired, raw), _matrix(paired, ranked)
    if missing == "median":
        regressors[np.isnan(regressors)] = 0.0
    return [
        CrossSection(
            date=day,
            names=tuple(names),
            entities=paired["entity"][at],
            values=values[at],
            members=members[at],
            characteristics=characteristics[at],
            regressors=regressors[at],
            weights=weights[at],
            levels=levels[at],
            totals=totals[at],
            exchanges=paired["exchange"][at] if "exchange" in paired else None,
        )
        for day, at in zip(dates, period_slices(paired, periods), strict=True)
    ]


def _bare_sections(rows: pl.DataFrame, periods: range, dates: Sequence[date]) -> list[CrossSection]:
    """With no characteristic to know beforehand, a value needs no earlier row. Only a barred one keeps it out."""
    barred = rows.filter(is_barred()).select(pl.col("period") + 1, "entity", barred=True)
    own = rows.filter(pl.col("period").is_between(periods.start, periods.stop - 1)).drop_nulls("value")
    own = in_order(own.join(barred, on=KEY, how="left", maintain_order="left"))
    values, members = own["value"].to_numpy(), own["barred"].is_null().to_numpy()
    levels = own["level"].to_numpy() if "level" in own else np.empty(0)
    none, weights = np.empty((len(own), 0)), np.full(len(own), np.nan)
    return [
        CrossSection(day, (), own["entity"][at], values[at], members[at], none[at], none[at], weights[at], levels[at])
        for day, at in zip(dates, period_slices(own, periods), strict=True)
    ]


def first_period(counts: Sequence[Mapping[str, int]], names: Sequence[str], needs_all: bool = True) -> int | None:
    """The first period whose returns all, or else any, of `names` can explain. It may be past the last one.

    `counts` says, for each period, how many entities have a `value` and each raw column.
    """
    needed, lag = ([raw_column(name) for name in names], 1) if names else (["value"], 0)
    enough = all if needs_all else any
    complete = (period for period, count in enumerate(counts) if enough(count.get(column) for column in needed))
    return next((period + lag for period in complete), None)


def _matrix(frame: pl.DataFrame, columns: list[str]) -> Floats:
    return frame.select(columns).to_numpy(order="c", writable=True)
