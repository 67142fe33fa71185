"""The result of QR-PCA or regressed PCA."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_choice
from quantfactor.models.qr_pca.count import RuledCount
from quantfactor.models.qr_pca.significance import Part, Sampling
from quantfactor.models.sieve.hypotheses import BootstrapTest, absence, chosen_terms, p_value_lines
from quantfactor.models.sieve.result import Draws, SieveFit
from quantfactor.results.display import SummaryPart, figures
from quantfactor.results.fit import Charts
from quantfactor.results.scree import scree
from quantfactor.results.statistic import Statistic
from quantfactor.study.counts import count_statistics


@dataclass(frozen=True, eq=False)
class Curve:
    """One characteristic's part of the intercept function (column 0) and of each loading function, at the points `x`.

    `lower` and `upper` are a pointwise 95% band, and NaN with no bootstrap.
    """

    x: Floats
    values: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QRPCAFit(SieveFit):
    """A fit of QR-PCA or regressed PCA to T periods, with K factors and P basis terms.

    The quantile, or the mean, of a return is φ(z)'(alpha + loadings @ factors[t]), for a basis φ of the characteristics
    z. NaN marks a period that was skipped or a term that could not be estimated, and `message` says which.

    Attributes
    ----------
    factors : array of shape (T, K)
    loadings : array of shape (P, K)
    alpha : array of shape (P,)
        The coefficients of the intercept function.
    factors_std_error, loadings_std_error, alpha_std_error : arrays
        The standard deviations of the bootstrap draws. NaN without a bootstrap.
    dates, terms, names : tuples
        The T periods, the P basis terms, and the characteristics.
    n_factors, n_periods : int
        K, and the number of periods that were fitted.
    coefficients : array of shape (T, P)
        The coefficients of each period's regression.
    eigenvalues : array
        Those of the covariance of `coefficients`, largest first.
    loss : float
        The sum of the period regressions' losses.
    tests : tuple
        The bootstrap tests, each with `name`, `term`, `estimate`, `std_error`, `statistic`, `p_value` and `null`.
    alpha_test : the first of `tests`
        Is the intercept function zero in these periods? It resamples entities, and takes the periods as given.
    alpha_time_test : a test with the same attributes
        Is the intercept function zero on average over time? It resamples periods, and needs no `bootstrap`. This is
        the test of whether characteristics earn a premium beyond the factors.
    joint_tests : tuple
        After a bootstrap, the tests that a polynomial or spline is linear, and the estimator's `joint_tests`.
    draws : object or None
        The bootstrap's `alpha`, `loadings` and `factors`, each with the draws on its first axis.
    model, quantile, converged, message
        The model's name, and what every fit has.

    Methods
    -------
    joint_test(terms, of="loadings"), linearity_test(characteristic=None, of="loadings")
        After a bootstrap, the tests that several terms are absent, and that curves are straight lines.
    functions(z)
        The intercept function and the loading functions at given characteristics.
    curves_frame(characteristic=None, x=None)
        Each characteristic's part of those functions, without the constant. Factor 0 is the intercept function.
    factors_frame(), loadings_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables. The statistics are the tests, a rule's margin and the leading eigenvalues.
    summary(), plot(kind="factors")
        The other kinds are "loadings" (the 20 largest terms), "curves" (the 4 largest characteristics) and "scree".

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> fit = qf.RegressedPCA(n_factors=2, bootstrap=19).fit(heavy_tails(n_entities=100, n_periods=10).panel)
    >>> fit
    Regressed PCA: 2 factors, 10 periods, 4 terms
    >>> fit.factors.shape, fit.loadings_std_error.shape
    ((10, 2), (4, 2))
    >>> fit.curves_frame("z1", x=[-1, 1])["factor"].to_list()
    [0, 0, 1, 1, 2, 2]
    """

    coefficients: Floats
    eigenvalues: Floats
    alpha_time_test: BootstrapTest
    _choice: RuledCount
    draws: Draws | None = None
    joint_tests: tuple[BootstrapTest, ...] = ()
    _sampling: Sampling | None = None

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        return int(np.isfinite(self.coefficients).any(axis=1).sum())

    @property
    def alpha_test(self) -> BootstrapTest:
        """The test that the intercept function is zero in these periods. See `alpha_time_test` for other periods."""
        self._bootstrapped()
        return self.tests[0]

    def joint_test(self, terms: str | Sequence[str], of: Part = "loadings") -> BootstrapTest:
        """Test that some terms are all absent, from the bootstrap's draws.

        Parameters
        ----------
        terms : str or sequence of str
            Some of the fit's `terms`. With a spline, a characteristic's name stands for all its terms.
        of : {"loadings", "alpha"}, default "loadings"
            Where they would be absent: from every loading function, or from the intercept function.

        Returns
        -------
        test
            Like one of `tests`.
        """
        check_choice("of", of, get_args(Part))
        sampling, chosen = self._bootstrapped(), chosen_terms(self.design, self.names, terms)
        label = ", ".join(term for term, is_chosen in zip(self.terms, chosen, strict=True) if is_chosen)
        return sampling.test(of, f"{of}_joint", label, absence(chosen, sampling.measured))

    def linearity_test(self, characteristic: str | None = None, of: Part = "loadings") -> BootstrapTest:
        """The test, among `joint_tests`, that curves are straight lines. It needs a polynomial or a spline.

        Parameters
        ----------
        characteristic : str, default None
            Whose curves to test. None tests all together.
        of : {"loadings", "alpha"}, default "loadings"
            The curves of every loading function, or that of the intercept function.

        Returns
        -------
        test
        """
        check_choice("of", of, get_args(Part))
        if characteristic is not None:
            check_choice("characteristic", characteristic, self.names)
        self._bootstrapped()
        for test in self.joint_tests:
            if (test.name, test.term) == (f"{of}_linear", characteristic):
                return test
        raise InputError(
            'This fit has no such curve that could bend. It needs basis="polynomial" or "spline", a characteristic '
            "with over two values, and for the loadings a factor."
        )

    def curve(self, characteristic: str, x: ArrayLike | None = None) -> Curve:
        """The older spelling of `curves_frame(characteristic, x)`. It returns the same numbers as arrays."""
        check_choice("characteristic", characteristic, self.names)
        column = self.names.index(characteristic)
        points = self.grid[:, column].copy() if x is None else np.array(x, dtype=np.float64).ravel()
        values, margins = self._curves(np.repeat(points[:, None], len(self.names), axis=1), slice(column, column + 1))
        return Curve(points, values, values - margins, values + margins)

    def _summary(self) -> list[SummaryPart]:
        shares = self.eigenvalues[: self.n_factors] / self.eigenvalues.sum()
        table = [*self._estimates_table(), ["share of variance", "", *figures(shares, ".1%")]]
        over_time = p_value_lines(
            "Resampling periods, which asks whether other periods would show the same:", [self.alpha_time_test]
        )
        within = p_value_lines(
            "Resampling entities, which asks whether others would show the same in these periods.\n"
            f"Standard errors (in brackets) and tests from {len(self.draws.alpha) if self.draws else 0} draws:",
            self.tests + self.joint_tests,
        )
        return [f"Loss of the period regressions: {self.loss:.6g}", table, over_time, within]

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {**super()._charts(), "scree": lambda: fits.scree(self.statistics_frame(), self.n_factors)}

    def _statistics(self) -> list[Statistic]:
        tests = [Statistic(**vars(test), method="weighted_bootstrap") for test in self.tests + self.joint_tests]
        tests.append(Statistic(**vars(self.alpha_time_test), method="period_bootstrap"))
        choice = count_statistics(self._choice.most, self._choice.margins)
        return tests + choice + scree(self.eigenvalues, self.n_factors, "coefficients")

    @property
    def _draws(self) -> Draws | None:
        return self.draws

    def _bootstrapped(self) -> Sampling:
        if self._sampling is None:
            raise InputError("The tests need a bootstrap. Fit again with bootstrap=True.")
        return self._sampling
