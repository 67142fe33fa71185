"""What every method forecasts of a return: quantiles, the shortfall at each, and the mean."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.columns import Floats, Mask
from quantfactor.ordering import or_null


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


def risk_frame(risks: Mapping[str, Risk], levels: Floats, wanted: Mask) -> pl.DataFrame:
    """Each method's columns of `forecasts`, with a row for each entity and level. The mean is in an entity's first row.

    `risks` are of the `wanted` entities, and the others' rows are null.
    """
    owners = np.where(wanted, np.cumsum(wanted) - 1, -1)[:, None]
    at_levels = np.where(wanted[:, None], owners * len(levels) + np.arange(len(levels)), -1)
    by_level = {f"{method}_quantile": risk.quantiles.ravel() for method, risk in risks.items()}
    by_level |= {f"{method}_shortfall": risk.shortfalls.ravel() for method, risk in risks.items()}
    means = pl.DataFrame({f"{method}_mean": risk.means for method, risk in risks.items()})
    firsts = np.where(np.arange(len(levels)) == 0, owners, -1)
    return pl.DataFrame(by_level)[or_null(at_levels.ravel())].hstack(means[or_null(firsts.ravel())])
