"""What latent factors have in common with other factors.

These are sections 6.2.2 and 6.2.4 of Ando and Bai, "Quantile Co-Movement in Financial Markets". See
docs/interactive.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc, stdtr

from quantfactor.analysis.overlap import average_of, check_overlap, method_name, persistence
from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, InputError, check_count
from quantfactor.panel.frames.joining import join
from quantfactor.panel.frames.labelled import Labelled, labelled
from quantfactor.results.averaging import variance_inflation
from quantfactor.results.display import SummaryPart, figures
from quantfactor.results.fit import Analysis, Charts, older_spelling
from quantfactor.results.means import bartlett_sum
from quantfactor.results.statistic import Statistic
from quantfactor.solver.least_squares import invert_each

_TEST_SIZE = 0.05
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class CanonicalCorrelations(Analysis):
    """The K canonical correlations of two sets of series. `qf.canonical_correlations` has an example.

    Attributes
    ----------
    correlations : array of shape (K,)
        Largest first.
    wilks, f_statistics, correlations_p_value : arrays of shape (K,)
        Wilks' lambda, Rao's F and the p-value. Entry k tests that correlation k and all later ones are zero.
    n_significant, n_periods : int
        The number of correlations that are significant at 5%, and of periods used.
    average : int
        The number of periods in each moving average that the tests allow for.
    effective_periods : float
        The number of independent periods that `n_periods` are worth.

    Methods
    -------
    statistics_frame(), tables()
        Rows named "canonical_correlation", whose `statistic` is Wilks' lambda, and "significant_correlations".
    summary(), plot(kind="correlations")
        The correlations as text and as a chart.
    """

    correlations: Floats
    wilks: Floats
    f_statistics: Floats
    correlations_p_value: Floats
    n_periods: int
    average: int
    effective_periods: float

    p_values = older_spelling("correlations_p_value")

    @property
    def n_significant(self) -> int:
        """The number of tests that reject at 5% before the first that does not."""
        return int(np.cumprod(self.correlations_p_value < _TEST_SIZE).sum())

    def _statistics(self) -> list[Statistic]:
        tests = zip(self.correlations, self.wilks, self.correlations_p_value, strict=True)
        rows, method = [], method_name("wilks", self.average)
        for number, (value, wilks, p_value) in enumerate(tests, 1):
            rows.append(Statistic("canonical_correlation", str(number), value, np.nan, wilks, p_value, method))
        return [*rows, Statistic("significant_correlations", estimate=self.n_significant, method=method)]

    def _title(self) -> str:
        worth = f", worth {self.effective_periods:.0f} independent ones" if self.average > 1 else ""
        return f"Canonical correlations over {self.n_periods} periods{worth}"

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {"correlations": lambda: fits.correlations(self.statistics_frame())}


@dataclass(frozen=True, eq=False, repr=False)
class FactorRegressions(Analysis):
    """The regressions of K factors on M observed series. `qf.regress_factors` has an example.

    Attributes
    ----------
    slopes, slopes_std_error, slopes_p_value : arrays of shape (K, M)
        The slopes, with the t tests that they are zero. NaN for a series that depends on earlier ones.
    r_squared : array of shape (K,)
    names : tuple of str
        The M series.
    lags : int or None
        The lags of Newey and West's standard errors. None for classical ones.
    n_periods : int
        The number of periods used.
    average : int
        The number of periods in each moving average that classical standard errors allow for.

    Methods
    -------
    share_significant(names=None)
        The share of the slopes that are significant at 5%.
    statistics_frame(), tables()
        Rows named "factor_slope", with the term "factor:series"; "factor_r2"; and "significant_slopes".
    summary(), plot(kind="slopes")
        The slopes as text, and as a chart with normal 95% intervals.
    """

    names: tuple[str, ...]
    slopes: Floats
    slopes_std_error: Floats
    slopes_p_value: Floats
    r_squared: Floats
    lags: int | None
    n_periods: int
    average: int

    std_errors = older_spelling("slopes_std_error")
    p_values = older_spelling("slopes_p_value")

    def share_significant(self, names: Sequence[str] | None = None) -> float:
        """The share of the slopes on `names`, by default all, that are significant at 5% (Ando and Bai's Figure 1)."""
        if unknown := [name for name in names or () if name not in self.names]:
            raise InputError(f'"{unknown[0]}" is not an observed factor. Choose from: {", ".join(self.names)}.')
        p_values = self.slopes_p_value[:, [self.names.index(name) for name in names or self.names]]
        tested = p_values[~np.isnan(p_values)]
        return float(np.mean(tested < _TEST_SIZE)) if tested.size else np.nan

    def _statistics(self) -> list[Statistic]:
        method = method_name("least_squares", self.average) if self.lags is None else f"newey_west_{self.lags}"
        rows = []
        for row, column in np.argwhere(~np.isnan(self.slopes)).tolist():
            slope, error = self.slopes[row, column], self.slopes_std_error[row, column]
            test = (slope / error if error else np.nan, self.slopes_p_value[row, column])
            rows.append(Statistic("factor_slope", f"{row + 1}:{self.names[column]}", slope, error, *test, method))
        for number, share in enumerate(self.r_squared.tolist(), 1):
            rows.append(Statistic("factor_r2", str(number), share, method="least_squares"))
        rows += [Statistic("significant_slopes", n, self.share_significant([n]), method=method) for n in self.names]
        return [*rows, Statistic("significant_slopes", None, self.share_significant(), method=method)]

    def _title(self) -> str:
        return f"Regressions of factors on observed series, over {self.n_periods} periods"

    def _summary(self) -> list[SummaryPart]:
        table = [["factor", *self.names, "R²"]]
        for row, stars in enumerate(np.where(self.slopes_p_value < _TEST_SIZE, "*", " ")):
            slopes = [text + star for text, star in zip(figures(self.slopes[row], ".4g"), stars, strict=True)]
            table.append([str(row + 1), *slopes, f"{self.r_squared[row]:.1%}"])
        return [table, f"* significant at 5%: {self.share_significant():.0%} of the slopes."]

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {"slopes": lambda: fits.factor_slopes(self.statistics_frame())}


def canonical_correlations(
    factors: ArrayLike, others: ArrayLike, *, average: int | None = None
) -> CanonicalCorrelations:
    """Measure how far two sets of factors span the same space.

    The first canonical correlation is the largest correlation of a combination of one set with a combination of the
    other. Each later one is the largest among combinations that are uncorrelated with the earlier ones. Test k has
    Wilks' lambda, the product of 1 - r² over correlation k and all later ones, and Rao's F approximation. Ando and Bai
    use these in "Quantile Co-Movement in Financial Markets".

    The tests take the T periods as independent, unless the series are moving averages. Then they count
    T / (1 + 2 Σ_l a(l) b(l)) periods, where a and b are the two sets' mean autocorrelations.

    Parameters
    ----------
    factors, others : fit, Panel, frame, or array of shape (T, K)
        Arguments that have dates are joined on them, and arrays are matched by position. A period with a NaN is left
        out. A series that is constant, or depends on the others of its set, adds nothing.
    average : int, default None
        The number of periods, up to 1,000, of which the series are moving averages. A fit or a panel from
        `Preparation` knows its own, and by default the longer is used. Give it for frames and arrays.

    Returns
    -------
    CanonicalCorrelations
        `correlations`, `correlations_p_value`, `n_significant` at 5% and `n_periods`.

    Examples
    --------
    >>> import numpy as np
    >>> import quantfactor as qf
    >>> shared, first, second = np.random.default_rng(0).standard_normal((3, 200))
    >>> found = qf.canonical_correlations(np.column_stack([shared, first]), np.column_stack([shared + second, second]))
    >>> round(float(found.correlations[0]), 3), found.n_significant
    (1.0, 1)
    """
    average = average_of(average, factors, others)
    *sets, shared = _shared_rows(labelled("factors", factors), labelled("others", others))
    first, second = map(_basis, sets)
    n_periods, sizes = len(first), np.array([first.shape[1], second.shape[1]])
    if not sizes.all():
        raise FitError("Every series of one set is constant over the shared periods. Give series that vary.")
    _check_periods(n_periods, int(sizes.sum()) + 2)
    autocorrelations = (persistence(each, shared, average).mean(axis=1) for each in (first, second))
    effective = n_periods / float(variance_inflation(*autocorrelations))
    check_overlap(n_periods, average, effective, int(sizes.sum()) + 2)
    correlations = np.minimum(np.linalg.svd(first.T @ second, compute_uv=False), 1.0)
    unexplained = 1 - correlations**2
    wilks: Floats = np.cumprod(np.where(unexplained < _ROUNDING, 0.0, unexplained)[::-1], dtype=np.float64)[::-1]
    p, q = sizes[:, None] - np.arange(len(wilks))
    root = np.sqrt(np.where(p * q > 2, ((p * q) ** 2 - 4) / np.maximum(p**2 + q**2 - 5, 1), 1.0))
    freedom = (effective - 1.5 - sizes.sum() / 2) * root - p * q / 2 + 1
    with np.errstate(divide="ignore"):
        f_statistics = (wilks ** (-1 / root) - 1) * freedom / (p * q)
    p_values = fdtrc(p * q, freedom, f_statistics)
    return CanonicalCorrelations(correlations, wilks, f_statistics, p_values, n_periods, average, effective)


def regress_factors(
    factors: ArrayLike,
    observed: ArrayLike,
    names: Sequence[str] | None = None,
    *,
    lags: int | None = None,
    average: int | None = None,
) -> FactorRegressions:
    """Regress each factor on a constant and all the observed series by least squares, and test each slope.

    Ando and Bai use this in "Quantile Co-Movement in Financial Markets" to interpret latent factors.

    Parameters
    ----------
    factors : fit, Panel, frame, or array of shape (T, K)
    observed : fit, Panel, frame, or array of shape (T, M)
        Arguments that have dates are joined on them, and arrays are matched by position. A period with a NaN is left
        out.
    names : sequence of str, default None
        The names of the observed series. By default a frame's columns, or x1, x2, ...
    lags : int, default None
        Use Newey and West's standard errors with this many lags. The default is classical standard errors.
    average : int, default None
        As in `canonical_correlations`. Classical standard errors then allow for the overlap, by the autocorrelations of
        the residuals and of the observed series. Average those series as the factors were, or the slopes shrink.

    Returns
    -------
    FactorRegressions
        `slopes`, `slopes_std_error` and `slopes_p_value`, each of shape (K, M); `r_squared`; and `share_significant()`.

    Examples
    --------
    >>> import numpy as np
    >>> import quantfactor as qf
    >>> market, size, noise = np.random.default_rng(0).standard_normal((3, 200))
    >>> found = qf.regress_factors(2 * market - size + noise / 10, np.column_stack([market, size]), ["market", "size"])
    >>> found.slopes.round(1).tolist(), found.share_significant()
    ([[2.0, -1.0]], 1.0)
    """
    if lags is not None:
        check_count("lags", lags, least=0)
    series = labelled("observed", observed)
    average = average_of(average, factors, observed)
    y, x, shared = _shared_rows(labelled("factors", factors), series)
    labels = series.names(names, "observed series")
    _check_periods(len(y), x.shape[1] + 2)
    y, x = _centred(y), _centred(x)
    [inverse], [independent] = invert_each((x.T @ x)[None])
    influence = x @ inverse
    n_coefficients = 1 + int(independent.sum())
    slopes = y.T @ influence
    residuals = y - x @ slopes.T
    freedom = np.full(slopes.shape, float(len(y) - n_coefficients))
    if lags is None:
        # Residuals are less persistent than errors, so the factor's own persistence counts where it is greater.
        of_series = persistence(influence, shared, average)[:, None, :]
        of_errors = (persistence(each, shared, average)[:, :, None] for each in (residuals, y))
        effective = len(y) / np.maximum(*(variance_inflation(each, of_series) for each in of_errors))
        check_overlap(len(y), average, effective.min(), n_coefficients + 1)
        freedom = effective - n_coefficients
        variances = np.outer((residuals**2).sum(axis=0), np.diag(inverse)) / freedom
    else:
        variances = bartlett_sum(residuals[:, :, None] * influence[:, None, :], lags) * len(y) / freedom
    slopes, errors = (np.where(independent, each, np.nan) for each in (slopes, np.sqrt(np.maximum(variances, 0))))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(freedom, -np.abs(slopes / errors))
        r_squared = 1 - (residuals**2).sum(axis=0) / (y**2).sum(axis=0)
    return FactorRegressions(labels, slopes, errors, p_values, r_squared, lags, len(y), average)


def _shared_rows(factors: Labelled, others: Labelled) -> tuple[Floats, Floats, Mask]:
    """Both sets of series over the periods in which all of them are known, and which periods those are."""
    first, second = (each.matrix for each in join(factors, others))
    if first.ndim != 2 or second.ndim != 2 or len(first) != len(second):
        raise InputError(
            f"factors and {others.name} must be matrices with a row for each of the same periods, and their shapes are "
            f"{first.shape} and {second.shape}."
        )
    if not first.shape[1] or not second.shape[1]:
        raise FitError("One of the two sets has no factor to compare. Set n_factors to 1 or more.")
    shared = ~np.isnan(first).any(axis=1) & ~np.isnan(second).any(axis=1)
    _check_periods(int(shared.sum()), 3)
    return first[shared], second[shared], np.asarray(shared)


def _check_periods(n_periods: int, least: int) -> None:
    if n_periods < least:
        raise FitError(
            f"The comparison needs {least} periods in which every series is known, and there are {n_periods}. "
            "Lengthen the window, or compare fewer series."
        )


def _centred(matrix: Floats) -> Floats:
    """Subtract each column's mean. A constant column becomes exactly 0, with no rounding error."""
    varies = np.ptp(matrix, axis=0) > _ROUNDING * np.abs(matrix).max(axis=0)
    return np.asarray((matrix - matrix.mean(axis=0)) * varies)


def _basis(matrix: Floats) -> Floats:
    """An orthonormal basis of the centred columns."""
    centred = _centred(matrix)
    sizes = np.linalg.norm(centred, axis=0)
    left, singular, _ = np.linalg.svd(centred / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return np.asarray(left[:, singular > _ROUNDING])
