"""The result of Fama-MacBeth regressions."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.results.fit import Charts, Fit, older_spelling
from quantfactor.results.means import Means
from quantfactor.results.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False)
class FamaMacBethFit(Fit):
    """The regressions of T periods' returns on P terms, and the tests of their mean slopes.

    Attributes
    ----------
    coef, coef_std_error, coef_p_value : arrays of shape (P,)
        The mean slopes, or premia, with the t tests that they are zero.
    slopes : array of shape (T, P)
        Each period's slopes. NaN for a skipped period, or a term that the period could not estimate.
    r_squared : array of shape (T,)
        Each period's R².
    dates, terms : tuples
        The T periods; and the constant, followed by the characteristics.
    n_periods : int
        The number of periods that were fitted.
    quantile, converged, message
        As in every fit.

    Methods
    -------
    returns_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables. The statistics are each term's "premium" and the mean "r_squared".
    summary(), plot(kind="slopes")
        The statistics as text, and each term's slopes summed over the periods.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate import simulate_market
    >>> panel = qf.Panel.from_frame(simulate_market(50, 25).rows, value="ret", weight="market_cap")
    >>> fit = qf.FamaMacBeth("leverage").fit(panel)
    >>> fit.terms, fit.slopes.shape, fit.coef_std_error.shape
    (('(constant)', 'leverage'), (24, 2), (2,))
    """

    terms: tuple[str, ...]
    dates: tuple[date | int, ...]
    slopes: Floats
    r_squared: Floats
    message: str | None = field()  # Required, although the base class has a default.
    _means: Means

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        return int(np.isfinite(self.slopes).any(axis=1).sum())

    @property
    def coef(self) -> Floats:
        """The mean of each term's slopes."""
        return self._means.estimate.copy()

    @property
    def coef_std_error(self) -> Floats:
        """The standard errors of `coef`."""
        return self._means.std_error.copy()

    @property
    def coef_p_value(self) -> Floats:
        """The p-values of the t tests that each entry of `coef` is zero."""
        return np.array([row.p_value for row in self._statistics() if row.name == "premium"])

    std_errors = older_spelling("coef_std_error")

    def returns_frame(self) -> pl.DataFrame:
        """The slopes that were estimated, as rows of `portfolio_returns`: date, portfolio (the term) and value."""
        dates = [day for day in self.dates for _ in self.terms]
        rows = pl.DataFrame({"date": dates, "portfolio": self.terms * len(self.dates), "value": self.slopes.ravel()})
        return rows.drop_nans("value")

    def _title(self) -> str:
        return f"Fama-MacBeth regressions: {len(self.terms)} terms, {len(self.dates)} periods"

    def _charts(self) -> Charts:
        from quantfactor.charts import fits, sorts

        return {"slopes": lambda: sorts.cumulative_slopes(fits.cumulative(self.returns_frame()))}

    def _statistics(self) -> list[Statistic]:
        known = self.r_squared[~np.isnan(self.r_squared)]
        fit = Statistic("r_squared", None, float(known.mean()) if len(known) else np.nan, method="mean")
        return [*(self._means.row(at, "premium", term) for at, term in enumerate(self.terms)), fit]
