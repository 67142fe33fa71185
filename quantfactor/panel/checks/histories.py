"""Rows as arrays in which each entity's periods follow one another."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats, Mask, Positions
from quantfactor.panel.rows.ordering import numbered


@dataclass(frozen=True, eq=False)
class EntityRows:
    """Rows sorted by entity and then period, with an array for each column. NaN is missing.

    `codes` are positions in `entities`. `values` are total returns, or transformed levels.
    """

    entities: pl.Series
    codes: Positions
    periods: Positions
    values: Floats
    levels: Floats
    weights: Floats
    members: Mask
    closed: Mask

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "EntityRows":
        entities, codes = numbered(rows["entity"])
        periods = rows["period"].to_numpy().astype(np.int64)
        order = _by_entity(codes, periods)
        columns = rows.select(pl.coalesce("total", "value"), "level", "weight", "member", "closed")
        return cls(entities, codes[order], periods[order], *(column.to_numpy().take(order) for column in columns))

    def __len__(self) -> int:
        return len(self.codes)

    def where(self, kept: Mask) -> "EntityRows":
        if kept.all():
            return self
        arrays = ("codes", "periods", "values", "levels", "weights", "members", "closed")
        at = np.flatnonzero(kept)
        return replace(self, **{name: getattr(self, name).take(at) for name in arrays})

    @cached_property
    def is_first(self) -> Mask:
        """True for each entity's first row."""
        return np.asarray(np.diff(self.codes, prepend=-1) != 0)

    def cases(self, at: Positions, **columns: NDArray[Any]) -> pl.DataFrame:
        """The entity, period and value of the rows `at`, with more `columns`."""
        own = {"entity": self.entities.gather(self.codes[at]), "period": self.periods[at], "value": self.values[at]}
        return pl.DataFrame(own | columns)

    def median_near(self, sizes: Floats, at: Positions, steps: range, fewest: int) -> Floats:
        """For each row of `at`, the median of its entity's `sizes` at the offsets `steps`; NaN with under `fewest`."""
        near = at[:, None] + np.array(steps)
        inside = near.clip(0, len(self) - 1)
        is_own = (near == inside) & (self.codes[inside] == self.codes[at, None])
        ordered = np.sort(np.where(is_own, sizes[inside], np.inf), axis=1)
        n_own, row = is_own.sum(axis=1), np.arange(len(at))
        return np.where(n_own >= fewest, (ordered[row, (n_own - 1) // 2] + ordered[row, n_own // 2]) / 2, np.nan)


def runs_of(flags: Mask, starts_anew: Mask) -> tuple[Positions, Positions]:
    """The first and the last position of each run of `flags`. No run goes on into a position that `starts_anew`."""
    goes_on = np.zeros(len(flags) + 1, np.bool_)
    goes_on[1:-1] = flags[1:] & flags[:-1] & ~starts_anew[1:]
    return np.flatnonzero(flags & ~goes_on[:-1]), np.flatnonzero(flags & ~goes_on[1:])


def _by_entity(codes: Positions, periods: Positions) -> Positions:
    """The order by entity and period. numpy radix-sorts 16-bit keys, so two passes beat one general sort."""
    narrow = [each.astype(np.min_scalar_type(each.max(initial=0))) for each in (periods, codes)]
    by_period = np.argsort(narrow[0], kind="stable")
    return by_period[np.argsort(narrow[1][by_period], kind="stable")]
