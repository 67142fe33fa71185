"""The result of QR-PCA or regressed PCA."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_choice
from quantfactor.models.qr_pca.bootstrap import Draws
from quantfactor.models.qr_pca.significance import BootstrapTest
from quantfactor.models.sieve.bases import Design
from quantfactor.results.curves import BAND_ERRORS, FitWithCurves, curve_rows
from quantfactor.results.display import SummaryPart, figures
from quantfactor.results.factors import AxisLabels, date_array, factor_rows, matrix_rows
from quantfactor.results.fit import Charts, freeze_arrays
from quantfactor.results.rows import Rows
from quantfactor.results.scree import scree
from quantfactor.results.statistic import Statistic
from quantfactor.results.vectors import RotatableFit, covariance_of, known_vectors, vector_rows
from quantfactor.solver.inputs import as_contiguous, in_column_order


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
class QRPCAFit(RotatableFit, FitWithCurves):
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
        The bootstrap tests, each with `name`, `term`, `estimate`, `std_error`, `statistic` and `p_value`. `alpha_test`
        is the first of them.
    draws : object or None
        The bootstrap's `alpha`, `loadings` and `factors`, each with the draws on its first axis.
    model, quantile, converged, message
        The model's name, and what every fit has.

    Methods
    -------
    functions(z)
        The intercept function and the loading functions at given characteristics.
    curves_frame(characteristic=None, x=None)
        Each characteristic's part of those functions, without the constant. Factor 0 is the intercept function.
    factors_frame(), loadings_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables. The statistics are the tests and the leading eigenvalues.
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

    model: str
    names: tuple[str, ...]
    terms: tuple[str, ...]
    design: Design
    grid: Floats  # Points by characteristics: where the curves are evaluated by default.
    factors: Floats
    loadings: Floats
    alpha: Floats
    coefficients: Floats
    eigenvalues: Floats
    loss: float
    draws: Draws | None = None
    tests: tuple[BootstrapTest, ...] = ()

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        return int(np.isfinite(self.coefficients).any(axis=1).sum())

    @property
    def alpha_std_error(self) -> Floats:
        """The bootstrap standard errors of `alpha`."""
        return self._std_error("alpha")

    @property
    def loadings_std_error(self) -> Floats:
        """The bootstrap standard errors of `loadings`."""
        return self._std_error("loadings")

    @property
    def factors_std_error(self) -> Floats:
        """The bootstrap standard errors of `factors`."""
        return self._std_error("factors")

    @property
    def alpha_test(self) -> BootstrapTest:
        """The test that the intercept function is zero."""
        if not self.tests:
            raise InputError("The tests need a bootstrap. Fit again with bootstrap=True.")
        return self.tests[0]

    def functions(self, z: ArrayLike) -> tuple[Floats, Floats]:
        """The intercept function (n,) and the loading functions (n, K) at n rows of characteristics `z`.

        Unlike the curves, these include the constant.
        """
        points = as_contiguous("z", in_column_order(z, self.names))
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise InputError(f"z needs a column for each of {', '.join(self.names)}, and its shape is {points.shape}.")
        # As in the regressions, a term that was left out adds nothing.
        values = self.design.matrix(points) @ np.nan_to_num(self._weights)
        return values[:, 0], values[:, 1:]

    def curve(self, characteristic: str, x: ArrayLike | None = None) -> Curve:
        """The older spelling of `curves_frame(characteristic, x)`. It returns the same numbers as arrays."""
        check_choice("characteristic", characteristic, self.names)
        column = self.names.index(characteristic)
        points = self.grid[:, column].copy() if x is None else np.array(x, dtype=np.float64).ravel()
        values, margins = self._curves(np.repeat(points[:, None], len(self.names), axis=1), slice(column, column + 1))
        return Curve(points, values, values - margins, values + margins)

    def _title(self) -> str:
        where = "" if self.quantile is None else f" at quantile {self.quantile:g}"
        return f"{self.model}{where}: {self.n_factors} factors, {len(self.dates)} periods, {len(self.terms)} terms"

    def _summary(self) -> list[SummaryPart]:
        table = [["", "alpha", *(f"factor {k + 1}" for k in range(self.n_factors))]]
        for term, values, errors in zip(self.terms, self._weights, self._weights_std_error, strict=True):
            table.append([term, *figures(values, ".4f")])
            if self.draws:
                table.append(["", *(f"({text})" if text else "" for text in figures(errors, ".4f"))])
        shares = self.eigenvalues[: self.n_factors] / self.eigenvalues.sum()
        table.append(["share of variance", "", *figures(shares, ".1%")])
        tests = [f"  p = {test.p_value:.3f}  {test.null}" for test in self.tests if not np.isnan(test.p_value)]
        if self.draws:
            tests.insert(0, f"Standard errors (in brackets) and tests from {len(self.draws.alpha)} draws:")
        return [f"Loss of the period regressions: {self.loss:.6g}", table, "\n".join(tests)]

    def _charts(self) -> Charts:
        from quantfactor.charts import factors, fits

        return {
            "factors": lambda: factors.factor_paths(factors.with_interval(self.factors_frame()), in_returns=True),
            "loadings": lambda: fits.loadings(self.loadings_frame(), of_entities=False),
            "curves": lambda: fits.loading_curves(self.curves_frame()),
            "scree": lambda: fits.scree(self.statistics_frame(), self.n_factors),
        }

    @property
    def _weights(self) -> Floats:
        """Terms by 1 + K: the coefficients of the intercept function, and then of each loading function."""
        return np.column_stack([self.alpha, self.loadings])

    @property
    def _weights_std_error(self) -> Floats:
        return np.column_stack([self.alpha_std_error, self.loadings_std_error])

    def _factor_rows(self) -> Rows:
        return factor_rows(self.quantile, self.dates, self.factors, std_error=self.factors_std_error)

    def _loading_rows(self) -> Rows:
        values, errors = self._weights, self._weights_std_error
        labels: AxisLabels = {"term": self.terms, "factor": np.arange(self.n_factors + 1)}
        return matrix_rows(self.quantile, labels, np.full(values.shape, True), value=values, std_error=errors)

    def _curve_rows(self, x: Floats | None) -> Rows:
        width = self.n_factors + 1
        grid = self.grid if x is None else np.repeat(x[:, None], len(self.names), axis=1)
        values, margins = (each.T.reshape(-1, len(grid)) for each in self._curves(grid, slice(None)))
        bounds = None if self.draws is None else (values - margins, values + margins)
        factors = np.repeat(np.arange(width), len(self.names))
        return curve_rows(self.quantile, [*self.names] * width, factors, np.tile(grid.T, (width, 1)), values, bounds)

    def _vector_rows(self) -> dict[str, Rows]:
        def rows(value: Floats, drawn: Floats | None, has_interval: bool = False, **labels: object) -> Rows:
            covariance = None if drawn is None else covariance_of(drawn)
            return vector_rows(self.quantile, value, covariance, has_interval, **labels)

        factors, loadings = (self.draws.factors, self.draws.loadings) if self.draws else (None, None)
        curves, drawn = self._curve_draws(self.grid, slice(None))
        points = {"characteristic": [name for name in self.names for _ in self.grid], "x": self.grid.T.ravel()}
        return {
            "factor_vectors": known_vectors(rows(self.factors, factors, date=date_array(self.dates))),
            "loading_vectors": rows(self.loadings, loadings, term=list(self.terms)),
            "curve_vectors": rows(curves[:, 1:], None if drawn is None else drawn[:, :, 1:], True, **points),
        }

    def _statistics(self) -> list[Statistic]:
        tests = [Statistic(**asdict(test), method="weighted_bootstrap") for test in self.tests]
        return tests + scree(self.eigenvalues, self.n_factors, "coefficients")

    def _std_error(self, name: str) -> Floats:
        if self.draws is None:
            return np.full(getattr(self, name).shape, np.nan)
        return np.asarray(getattr(self.draws, name).std(axis=0, ddof=1))

    def _curves(self, z: Floats, chosen: slice) -> tuple[Floats, Floats]:
        """The curves of the `chosen` characteristics, one below another, and the half-widths of their bands."""
        values, drawn = self._curve_draws(z, chosen)
        return values, np.full(values.shape, np.nan) if drawn is None else BAND_ERRORS * drawn.std(axis=0, ddof=1)

    def _curve_draws(self, z: Floats, chosen: slice) -> tuple[Floats, Floats | None]:
        """Those curves, and the same in each draw of the bootstrap."""
        n_names, width = len(self.names), self.n_factors + 1
        first = 1 if self.design.intercept else 0
        size = (len(self.terms) - first) // n_names
        basis = self.design.basis.expand(z).reshape(len(z), n_names, size).transpose(1, 0, 2)[chosen]
        values = (basis @ self._weights[first:].reshape(n_names, size, width)[chosen]).reshape(-1, width)
        if self.draws is None:
            return values, None
        drawn = np.concatenate([self.draws.alpha[:, :, None], self.draws.loadings], axis=2)[:, first:]
        curves = basis @ drawn.reshape(len(drawn), n_names, size, width)[:, chosen]
        return values, curves.reshape(len(drawn), -1, width)
