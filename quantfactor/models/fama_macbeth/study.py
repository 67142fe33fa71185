"""Fama-MacBeth regressions as a rolling study."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.models.fama_macbeth.estimator import FamaMacBeth
from quantfactor.models.sieve.repeats import name_repeats
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.study.base import Study
from quantfactor.study.contract import Measure, Produces, Reads
from quantfactor.study.stages import Result, Window

_STATISTICS = {"premium": Measure("Premium, a period, per unit"), "r_squared": Measure("Mean R²", unit="share")}


@dataclass(frozen=True, kw_only=True)
class FamaMacBethStudy(Study):
    """A slope is the return of a portfolio, so each period's slopes go to `portfolio_returns`."""

    produces = Produces("Fama-MacBeth regressions", portfolios="slopes", statistics=_STATISTICS)
    estimator: FamaMacBeth

    @property
    def reads(self) -> Reads:
        is_weighted = self.estimator.weighting == "value"
        return Reads(characteristics=self.estimator.choose, form="values", columns=["weight"] if is_weighted else [])

    def fit_period(self, section: CrossSection) -> Result:
        return self.estimator.fit_period(section)

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        tables = self.estimator.collect(window).stored_rows()
        fits = pl.DataFrame({"loss": [np.nansum(window.stack("fit")[:, 1])], "converged": [True]})
        return Result({"fits": fits, **tables}, message=name_repeats(window))
