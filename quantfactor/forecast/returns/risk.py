"""What every method forecasts of a return: quantiles, the shortfall at each, and the mean."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask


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


def risk_columns(risks: Mapping[str, Risk], wanted: Mask) -> dict[str, Floats]:
    """Each method's columns of `forecasts`, with a row for each entity and level. The mean is in an entity's first row.

    `risks` are of the `wanted` entities, and NaN is no forecast. So a NaN in them becomes infinite, and is refused.
    """
    columns, owners = {}, np.flatnonzero(wanted)
    for method, risk in risks.items():
        measures = {"quantile": risk.quantiles, "shortfall": risk.shortfalls, "mean": risk.means[:, None]}
        for measure, values in measures.items():
            cells = np.full((len(wanted), risk.quantiles.shape[1]), np.nan)
            cells[owners, : values.shape[1]] = np.fmin(values, np.inf)
            columns[f"{method}_{measure}"] = cells.ravel()
    return columns
