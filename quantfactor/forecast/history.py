"""Each entity's own returns over a window, beside the volatility known before each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from quantfactor.columns import Floats
from quantfactor.ordering import Positions, numbered


@dataclass(frozen=True, eq=False)
class History:
    """Periods by `entities`, which are in order; NaN is missing.

    `volatilities` are the members' `ewma_volatility` before each period, and then at the end.
    """

    entities: pl.Series
    returns: Floats
    volatilities: Floats

    @classmethod
    def from_rows(cls, rows: pl.DataFrame, periods: range) -> "History":
        """`rows` (see `quantfactor.columns`) are those of `periods`, and of the one before."""
        entities, columns = numbered(rows["entity"])
        cells = (rows["period"].to_numpy().astype(np.int64) - periods.start + 1) * len(entities) + columns
        returns, volatilities = np.full((2, len(periods) + 1, len(entities)), np.nan)
        returns.ravel()[cells], volatilities.ravel()[cells] = rows["value"].to_numpy(), rows["volatility"].to_numpy()
        return cls(entities, returns[1:], volatilities)

    def during(self, start: int, stop: int) -> "History":
        part = History(self.entities, self.returns[start:stop], self.volatilities[start : stop + 1])
        # Windows overlap, so the cache is filled from the whole.
        vars(part)["standardised"] = self.standardised[start:stop]
        return part

    def of(self, entities: pl.Series) -> "History":
        """Some of its entities, in their order."""
        columns = self.entities.search_sorted(entities).to_numpy()
        return History(entities, self.returns.take(columns, axis=1), self.volatilities.take(columns, axis=1))

    @cached_property
    def n_returns(self) -> Positions:
        return np.asarray(len(self.returns) - np.isnan(self.returns).sum(axis=0))

    @cached_property
    def standardised(self) -> Floats:
        """Each return over the volatility before it; NaN where that is zero."""
        before = self.volatilities[:-1]
        return np.asarray(self.returns / np.where(before > 0, before, np.nan))

    @cached_property
    def pool(self) -> Floats:
        """All the standardised returns, ascending."""
        pool = self.standardised[~np.isnan(self.standardised)]
        pool.sort()
        return np.asarray(pool)
