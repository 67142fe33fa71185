"""The result of IPCA."""

from dataclasses import dataclass

import numpy as np

from quantfactor.errors import InputError
from quantfactor.models.sieve.hypotheses import BootstrapTest, p_value_lines
from quantfactor.models.sieve.result import SieveFit
from quantfactor.results.display import SummaryPart
from quantfactor.results.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IPCAFit(SieveFit):
    """A fit of IPCA to T periods, with K factors and P basis terms.

    The mean of a return is φ(z)'(alpha + loadings @ factors[t]), for a basis φ of the characteristics z. NaN marks a
    period that was skipped or a term that could not be estimated, and `message` says which.

    Attributes
    ----------
    factors : array of shape (T, K)
        Their second moments are diagonal and descending, and their means are not negative.
    loadings : array of shape (P, K)
        The paper's Γβ, with orthonormal columns.
    alpha : array of shape (P,)
        The paper's Γα, which is orthogonal to the loadings. It is zero in a model without one.
    factors_std_error, loadings_std_error, alpha_std_error : arrays
        NaN, since the method gives tests and no standard errors.
    dates, terms, names : tuples
        The T periods, the P basis terms, and the characteristics.
    n_factors, n_periods : int
        K, and the number of periods that were fitted.
    loss : float
        The summed squared errors of the returns.
    total_r_squared, predictive_r_squared : float
        One less the summed squared errors over the summed squared returns, which are not centred. The first uses each
        period's factors, and the second their means over the same periods.
    tests : tuple
        The bootstrap tests, each with `name`, `term`, `estimate`, `statistic`, `p_value` and `null`.
    alpha_test : the first of `tests`
        Is the intercept function zero on average over time? It answers the question of QR-PCA's `alpha_time_test`.
    model, quantile, converged, message
        The model's name, and what every fit has.

    Methods
    -------
    functions(z)
        The intercept function and the loading functions at given characteristics.
    curves_frame(characteristic=None, x=None)
        Each characteristic's part of those functions, without the constant. Factor 0 is the intercept function.
    factors_frame(), loadings_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables. The statistics are the two R² and the tests.
    summary(), plot(kind="factors")
        The other kinds are "loadings" (the 20 largest terms) and "curves" (the 4 largest characteristics).

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> fit = qf.IPCA(n_factors=2).fit(heavy_tails(n_entities=100, n_periods=10).panel)
    >>> fit
    IPCA: 2 factors, 10 periods, 4 terms
    >>> fit.predictive_r_squared < fit.total_r_squared
    True
    """

    total_r_squared: float
    predictive_r_squared: float

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        return int(np.isfinite(self.factors[:, 0]).sum())

    @property
    def alpha_test(self) -> BootstrapTest:
        """The test that the intercept function is zero on average over time."""
        if not self.tests or self.tests[0].name != "alpha":
            raise InputError("This test needs an intercept and a bootstrap. Fit with alpha=True and bootstrap=True.")
        return self.tests[0]

    def _summary(self) -> list[SummaryPart]:
        fit = f"Total R²: {self.total_r_squared:.2%}. Predictive R²: {self.predictive_r_squared:.2%}."
        return [fit, self._estimates_table(), p_value_lines("Tests that resample the periods:", self.tests)]

    def _statistics(self) -> list[Statistic]:
        return [
            Statistic("total_r_squared", estimate=self.total_r_squared),
            Statistic("predictive_r_squared", estimate=self.predictive_r_squared),
            *(Statistic(**vars(test), method="period_bootstrap") for test in self.tests),
        ]
