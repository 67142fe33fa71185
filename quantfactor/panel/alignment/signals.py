"""Characteristics from other files, joined to a dataset's rows on entity and period."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from quantfactor.panel.calendar.frequencies import GAPS, neighbouring_dates
from quantfactor.panel.calendar.periods import Frequency, shift_months
from quantfactor.panel.rows.columns import KEY

_DAYS_IN_MONTH = 365.25 / 12
_LEEWAY, _REGULAR_SHARE = 1.4, 0.6


@dataclass(frozen=True, order=True)
class Interval:
    """The usual time between an entity's neighbouring rows."""

    months: int = 0
    days: int = 0

    @property
    def length(self) -> float:
        return self.months * _DAYS_IN_MONTH + self.days

    def after(self, day: date, times: int) -> date:
        return shift_months(day, times * self.months) if self.months else day + timedelta(times * self.days)


INTERVALS: dict[Frequency, Interval] = {
    "daily": Interval(days=1),
    "weekly": Interval(days=7),
    "monthly": Interval(months=1),
    "quarterly": Interval(months=3),
    "annual": Interval(months=12),
}


def usual_interval(rows: pl.LazyFrame) -> Interval | None:
    """The standard interval nearest to the median gap, which new rows seldom change. None for irregular dates."""
    gaps = neighbouring_dates(rows)["gap"]
    if len(gaps) < 2:
        return None
    gap = gaps.sort()[(len(gaps) - 1) // 2]
    if gap <= GAPS["daily"][1]:
        return INTERVALS["daily"]
    nearest = min([*INTERVALS.values(), Interval(months=6)], key=lambda each: abs(math.log(each.length / gap)))
    # A signal that is merely sparse has gaps of every length.
    is_regular = gaps.is_between(nearest.length / _LEEWAY, nearest.length * _LEEWAY).sum() > _REGULAR_SHARE * len(gaps)
    return nearest if is_regular else None


def join_signals(rows: pl.DataFrame, signals: pl.DataFrame) -> pl.DataFrame:
    """Give each of `rows` its entity's newest signal row, unless that has expired.

    `signals` has one row per entity and first `period` of use, and the period in which it `expires`. A newer row
    replaces an older one whole, missing values too. The rows keep their order, and no signal adds a row: the dataset's
    own files decide who is in it.
    """
    if (signals["expires"] == signals["period"] + 1).all():
        return rows.join(signals.drop("expires"), on=KEY, how="left", maintain_order="left")
    joined = rows.join_asof(signals.sort("period"), on="period", by="entity", check_sortedness=False)
    names = [name for name in signals.columns if name not in (*KEY, "expires")]
    return joined.with_columns(pl.when(pl.col("period") < pl.col("expires")).then(pl.col(names))).drop("expires")


def respellings(entities: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """The `known` spelling of each entity that differs from it only in leading zeros, as 1001 does from 001001.

    A number that either side writes in two ways is left alone, since those are then two entities.
    """
    own, others = _by_number(entities), _by_number(known)
    pairs = ((own[number], others[number]) for number in sorted(own.keys() & others.keys()))
    return {mine[0]: theirs[0] for mine, theirs in pairs if len(mine) == len(theirs) == 1 and mine != theirs}


def _by_number(entities: Iterable[str]) -> dict[str, list[str]]:
    spellings = defaultdict(list)
    for entity in entities:
        if entity.isascii() and entity.isdigit():
            spellings[entity.lstrip("0")].append(entity)
    return spellings
