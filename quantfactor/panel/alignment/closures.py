"""Days on which an entity's own market was closed while others traded.

An entity's short absence from daily or weekly data is taken for a closure. Whether it is short is judged in calendar
days since the entity was last seen, so the answer depends neither on later rows nor on the other entities' holidays.
"""

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from quantfactor.arrays import Floats, Mask, Positions
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.rows.columns import KEY, anything_known
from quantfactor.panel.rows.ordering import in_order


def own_neighbour(calendar: Calendar, step: int) -> pl.Expr:
    """The period of the entity's previous (`step` -1) or next (1) row; null if a true gap lies between.

    The rows must be sorted by period.
    """
    period = pl.col("period")
    other = period.shift(-step).over("entity")
    days = (calendar.day_of(other) - calendar.day_of(period)).abs()
    return pl.when((other == period + step) | (days <= calendar.bridged)).then(other)


def add_stand_ins(rows: pl.DataFrame, calendar: Calendar, periods: range) -> pl.DataFrame:
    """Add a `closed` row for each entity and period of a closure, which repeats its last row without the value.

    `rows` are settled and in order, and cover `periods` and the `calendar.n_carried` before them.
    """
    if not calendar.n_carried:
        return rows
    own = rows.filter(anything_known(rows.columns) | pl.col("member"))
    days = calendar.days
    expiry = pl.lit(pl.Series(days.searchsorted(days + calendar.longest_absence, "right"), dtype=pl.Int32))
    start = pl.max_horizontal(pl.col("period") + 1, periods.start, calendar.first_carried)
    stop = pl.min_horizontal(pl.col("period").shift(-1).over("entity"), expiry.gather("period"), periods.stop)
    lasts = own.with_columns(start=start, stop=stop).filter(pl.col("start") < pl.col("stop"))
    if lasts.is_empty():
        return rows
    blank = (pl.lit(None, pl.Float64).alias(name) for name in ("value", "total", "level"))
    stand_ins = lasts.with_columns(*blank, period=pl.int_ranges("start", "stop", dtype=pl.Int32), closed=True)
    stand_ins = stand_ins.drop("start", "stop").explode("period")
    # A long file may have an empty row for the day, which the stand-in replaces.
    kept = rows.join(stand_ins, on=KEY, how="anti", maintain_order="left") if len(own) < len(rows) else rows
    return in_order(pl.concat([kept, stand_ins]))


class OwnDays:
    """Each entity's own trading days in a matrix of returns (periods by entities), which skip its closures."""

    def __init__(self, returns: Floats, days: Positions, longest_absence: int) -> None:
        """`days` has each period's date as a number."""
        is_missing = np.isnan(returns)
        last_seen = np.maximum.accumulate(np.where(is_missing, np.int32(-1), days[:, None].astype(np.int32)), axis=0)
        self.closed: Mask = is_missing & (last_seen >= (days - longest_absence)[:, None])
        self._n_open = np.cumsum(~self.closed, axis=0, dtype=np.int32)

    def is_interrupted(self, period: int, columns: Positions, length: int) -> Mask:
        """Which entities were closed in any of the `length` periods that end at `period`."""
        return np.asarray(self._n_open[period, columns] - self._n_open[period - length, columns] < length)

    def pack(self, values: Floats, length: int) -> Floats:
        """Every run of `length` open periods of each entity, for `recent`."""
        packed = np.full((values.shape[1], length + len(values)), np.nan)
        for period, closed in enumerate(self.closed):
            trading = np.flatnonzero(~closed)
            packed[trading, length - 1 + self._n_open[period, trading]] = values[period, trading]
        return sliding_window_view(packed, length, axis=1)

    def recent(self, packed: Floats, period: int, columns: Positions, reach: int) -> Floats:
        """The entities' last open periods up to `period`, oldest first; NaN for those over `reach` periods back."""
        n_open = self._n_open[period, columns]
        block: Floats = packed[columns, n_open].T.copy()
        n_reached = n_open - self._n_open[period - reach, columns]
        if n_reached.min() < len(block):
            block[np.arange(len(block))[:, None] < len(block) - n_reached] = np.nan
        return block

    def spanning(self, market: Floats) -> Floats:
        """The market's return for each period and entity, compounded over the entity's closure before it."""
        spanned, pending = np.empty(self.closed.shape), np.zeros(self.closed.shape[1])
        for period, closed in enumerate(self.closed):
            spanned[period] = pending + market[period] * (1 + pending)
            pending = np.where(closed, pending if np.isnan(market[period]) else spanned[period], 0.0)
        return spanned
