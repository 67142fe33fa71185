"""The result of Fama-MacBeth regressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.results.display import html_table
from quantfactor.results.means import Means
from quantfactor.results.statistic import Statistic, statistics_frame, tabulate

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart


@dataclass(frozen=True, eq=False, repr=False)
class FamaMacBethFit:
    """`slopes` is periods by `terms`, with NaN for a skipped period or a term that it could not measure."""

    terms: tuple[str, ...]
    dates: Sequence[date | int]
    slopes: Floats
    r_squared: Floats
    message: str | None
    _means: Means

    @property
    def coef(self) -> Floats:
        return self._means.estimate

    @property
    def std_errors(self) -> Floats:
        return self._means.std_error

    def statistics_frame(self) -> pl.DataFrame:
        return statistics_frame(self._statistics())

    def summary(self) -> str:
        return tabulate(repr(self), self._statistics(), self.message)

    def plot(self) -> "Chart":
        """A matplotlib figure of each term's slopes, summed over the periods."""
        from quantfactor.charts import results, sorts

        rows = {
            "date": list(self.dates) * len(self.terms),
            "portfolio": np.repeat(self.terms, len(self.dates)),
            "value": self.slopes.T.ravel(),
        }
        return sorts.cumulative_slopes(results.cumulative(pl.DataFrame(rows, nan_to_null=True)))

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.statistics_frame(), self.message)

    def __repr__(self) -> str:
        return f"Fama-MacBeth regressions: {len(self.terms)} terms, {len(self.dates)} periods"

    def _statistics(self) -> list[Statistic]:
        known = self.r_squared[~np.isnan(self.r_squared)]
        fit = Statistic("r_squared", None, float(known.mean()) if len(known) else np.nan, method="mean")
        return [*(self._means.row(at, "premium", term) for at, term in enumerate(self.terms)), fit]
