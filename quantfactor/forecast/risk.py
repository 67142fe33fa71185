"""What every method forecasts of a return: quantiles, the shortfall at each, and the mean."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.columns import Floats


@dataclass(frozen=True, eq=False)
class Risk:
    """`quantiles` and `shortfalls` are entities by levels.

    A shortfall is the mean of the tail beyond its quantile: the lower tail up to the median, and then the upper.
    """

    quantiles: Floats
    shortfalls: Floats
    means: Floats

    def times(self, scales: Floats) -> "Risk":
        return Risk(self.quantiles * scales[:, None], self.shortfalls * scales[:, None], self.means * scales)


def kinds(levels: Floats) -> pl.DataFrame:
    """The `measure` and `quantile` of each number that an entity is given, in the order that arrays hold them."""
    measures = [*["quantile"] * len(levels), *["shortfall"] * len(levels), "mean"]
    return pl.DataFrame({"measure": measures, "quantile": [*levels.tolist(), *levels.tolist(), None]})


def risk_frame(entities: pl.Series, levels: Floats, columns: Mapping[str, Risk]) -> pl.DataFrame:
    """A row for each entity and kind, with a column of values for each of `columns`."""
    each = kinds(levels)
    owner, kind = np.divmod(np.arange(len(entities) * len(each)), len(each))
    values = [
        pl.Series(name, np.column_stack([risk.quantiles, risk.shortfalls, risk.means]).ravel())
        for name, risk in columns.items()
    ]
    return each[kind].with_columns(*values, entity=entities.gather(owner))
