"""The base class of the analyses' results."""

import polars as pl

from quantfactor.results.fit import Fit


class Analysis(Fit):
    """The result of an analysis. It is small, so it prints as its whole summary."""

    __repr__ = Fit.summary

    @property
    def statistics(self) -> pl.DataFrame:
        """The older spelling of `statistics_frame()`, without the column `quantile`."""
        return self.statistics_frame().drop("quantile")
