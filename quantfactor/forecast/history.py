"""Each entity's own returns over a window, beside the volatility known before each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from quantfactor.columns import KEY, Floats, raw_column
from quantfactor.derived import Spans, add_derived

_EWMA = "ewma_volatility"


@dataclass(frozen=True, eq=False)
class History:
    """Periods by `entities`, which are in order; NaN is missing.

    `volatilities` are the members' `ewma_volatility` before each period, and then at the end.
    """

    entities: pl.Series
    returns: Floats
    volatilities: Floats

    @classmethod
    def from_rows(cls, rows: pl.DataFrame, periods: range, spans: Spans) -> "History":
        """`rows` (see `quantfactor.columns`) cover `periods`, and the `spans.ewma_volatility` before them."""
        known, is_known = range(periods.start - 1, periods.stop), pl.col("period") >= periods.start - 1
        own, _ = add_derived(rows.filter(is_known).sort(KEY), rows.filter(~is_known), known, [_EWMA], spans)
        entities = own["entity"].unique().sort()
        cells = own["period"].to_numpy() - known.start, own["entity"].cast(pl.Enum(entities)).to_physical().to_numpy()
        returns, volatilities = np.full((2, len(known), len(entities)), np.nan)
        returns[cells], volatilities[cells] = own["value"].to_numpy(), own[raw_column(_EWMA)].to_numpy()
        return cls(entities, returns[1:], volatilities)

    def during(self, start: int, stop: int) -> "History":
        return History(self.entities, self.returns[start:stop], self.volatilities[start : stop + 1])

    def of(self, entities: pl.Series) -> "History":
        """Some of its entities, in their order."""
        columns = self.entities.search_sorted(entities).to_numpy()
        return History(entities, self.returns.take(columns, axis=1), self.volatilities.take(columns, axis=1))

    @cached_property
    def standardised(self) -> Floats:
        """Each return over the volatility before it; NaN where that is zero."""
        before = self.volatilities[:-1]
        return np.asarray(self.returns / np.where(before > 0, before, np.nan))

    @cached_property
    def pool(self) -> Floats:
        """All the standardised returns, ascending."""
        return np.sort(self.standardised[~np.isnan(self.standardised)])
