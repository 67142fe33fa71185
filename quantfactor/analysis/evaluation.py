"""How well any model's factors explain other factors and test portfolios.

These are the measures of section 7 of Chen, "Robust Estimation of Conditional Factor Models".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_count
from quantfactor.panel.frames.joining import join
from quantfactor.panel.frames.labelled import Labelled, labelled
from quantfactor.results.display import SummaryPart
from quantfactor.results.fit import Analysis, Charts
from quantfactor.results.statistic import Statistic

# The paper trains on 240 of its 549 months.
_LONGEST_TRAINING = 240
_AVERAGES = ("total", "time_series", "cross_section")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Analysis):
    """The R² of factors against other factors and test portfolios. `qf.evaluate` has an example.

    Attributes
    ----------
    message : str or None
        What could not be measured, and why.

    Methods
    -------
    statistics_frame(), tables()
        A row for each measure, with the R² in `estimate`. docs/evaluation.md lists the names and terms.
    summary(), plot(kind="r_squared")
        The same as text and as a chart.
    """

    _measures: list[Statistic]
    message: str | None

    @property
    def statistics(self) -> pl.DataFrame:
        """The older spelling of `statistics_frame()`, with only name, term, estimate and method."""
        return self.statistics_frame().select("name", "term", "estimate", "method")

    def _statistics(self) -> list[Statistic]:
        return self._measures

    def _title(self) -> str:
        return "Evaluation of factors"

    def _summary(self) -> list[SummaryPart]:
        rows = [[row.name, str(row.term), f"{row.estimate:.1%}"] for row in self._measures]
        return [[["measure", "factors", "R²"], *rows]]

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {"r_squared": lambda: fits.r_squared(self.statistics_frame())}


def evaluate(
    factors: ArrayLike,
    *,
    mean_factors: ArrayLike | None = None,
    observed_factors: ArrayLike | None = None,
    portfolios: ArrayLike | None = None,
    training_periods: int | None = None,
) -> Evaluation:
    """Measure how far factors overlap with other factors, and how well they explain test portfolios.

    These are the measures of section 7 of Chen, "Robust Estimation of Conditional Factor Models". Each factor is
    regressed on the mean factors, and on the observed ones, for a centred R². The portfolios are regressed on the first
    factor, on the first two, and so on, for R² = 1 - Σ error² / Σ return², in and out of sample (equations 22 to 30).

    Each set of series is a fit, a Panel, a frame, or an array with a row for each period. Those that have dates are
    joined on them, and arrays are matched by position. NaN is missing. Give at least one set to compare with.

    Parameters
    ----------
    factors : series of shape (T, K)
        The factors to evaluate.
    mean_factors : series of shape (T, L), default None
        The factors of a model of the mean, such as a fit of `RegressedPCA`.
    observed_factors : series of shape (T, M), default None
        Factors such as Fama and French's.
    portfolios : series of shape (T, N), default None
        The excess returns of test portfolios.
    training_periods : int, default None
        The periods before the first prediction. By default half of them, and at most 240.

    Returns
    -------
    Evaluation
        `statistics_frame()` has each R² in `estimate`, and `message` says what could not be measured.

    Examples
    --------
    >>> import numpy as np
    >>> import quantfactor as qf
    >>> factors = np.random.default_rng(0).standard_normal((60, 2))
    >>> print(qf.evaluate(factors, observed_factors=factors @ [[1, 1], [1, -1]]).summary())
    Evaluation of factors
    <BLANKLINE>
    measure                 factors      R²
    r2_on_observed_factors        1  100.0%
    r2_on_observed_factors        2  100.0%
    r2_on_observed_factors  average  100.0%
    """
    if training_periods is not None:
        check_count("training_periods", training_periods, 3)
    given = {"mean_factors": mean_factors, "observed_factors": observed_factors, "portfolios": portfolios}
    tables = [labelled(name, data) for name, data in given.items() if data is not None]
    first, *rest = join(labelled("factors", factors), *tables)
    own = _matrix(first)
    others = {table.name: _matrix(table, len(own)) for table in rest}
    if not others:
        raise InputError("There is nothing to compare with. Give mean_factors, observed_factors or portfolios.")
    rows, faults = list[Statistic](), []
    for name, other in others.items():
        try:
            measures = _explain(own, other, training_periods) if name == "portfolios" else _regress(name, own, other)
            # One at a time, so that the measures before a FitError are kept.
            for row in measures:
                rows.append(row)
        except FitError as error:
            faults.append(f"{name}: {error}")
    if not rows:
        raise FitError(" ".join(faults))
    return Evaluation([row for row in rows if np.isfinite(row.estimate)], " ".join(faults) or None)


def _regress(name: str, factors: Floats, regressors: Floats) -> Iterator[Statistic]:
    """Tables VI and VII: the centred R² of each factor on all the regressors, and the mean of those."""
    shared = ~np.isnan(factors).any(axis=1) & ~np.isnan(regressors).any(axis=1)
    _check_periods(int(shared.sum()), regressors.shape[1])
    y, x = (each[shared] - each[shared].mean(axis=0) for each in (factors, regressors))
    x = x / _sizes(x)
    with np.errstate(invalid="ignore"):
        shares = 1 - ((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum(axis=0) / (y**2).sum(axis=0)
    for term, share in [*enumerate(shares, 1), ("average", shares.mean())]:
        yield Statistic(f"r2_on_{name}", str(term), float(share), method="least_squares")


def _explain(factors: Floats, returns: Floats, training: int | None) -> Iterator[Statistic]:
    """Equations 22 to 30. A portfolio's missing returns are left out of its regression and of every sum."""
    shared = ~np.isnan(factors).any(axis=1) & ~np.isnan(returns).all(axis=1)
    factors, returns = factors[shared], returns[shared]
    _check_periods(len(returns), factors.shape[1])
    factors = factors / _sizes(factors - factors.mean(axis=0))
    training = training or min(len(returns) // 2, _LONGEST_TRAINING)
    # Shifting the factors changes no beta, and keeps the sums of squares from losing digits if their mean is large.
    shifted = factors - factors[0]
    counts = range(1, factors.shape[1] + 1)
    for count in counts:
        mean, centre, betas = _Moments.of(shifted[:, :count], returns).regression()
        fitted = mean - (centre * betas).sum(axis=1) + shifted[:, :count] @ betas.T
        yield from _shares("r2", count, 22, returns, fitted)
        yield from _shares("r2_factor", count, 25, returns, factors[:, :count] @ betas.T)
    if not factors.shape[1] + 2 <= training < len(returns) or returns.shape[1] <= factors.shape[1]:
        raise FitError(
            f"predicting with {factors.shape[1]} factors needs more portfolios than that, and training_periods from "
            f"{factors.shape[1] + 2} to {len(returns) - 1}; there are {returns.shape[1]}, and it is {training}."
        )
    for count in counts:
        predicted = _predict(shifted[:, :count], returns, training)
        yield from _shares("r2_predictive", count, 28, returns[training:], predicted)


def _predict(factors: Floats, returns: Floats, training: int) -> Floats:
    """Predict each period after the first `training`: betas times the premia that best fit the earlier mean returns."""
    moments = _Moments.of(factors[:training], returns[:training])
    predictions = np.full(returns[training:].shape, np.nan)
    for period in range(training, len(returns)):
        mean, _, betas = moments.regression()
        known = ~np.isnan(betas[:, 0])
        if known.sum() > factors.shape[1]:
            predictions[period - training] = betas @ np.linalg.lstsq(betas[known], mean[known])[0]
        moments = moments.plus(_Moments.of(factors[period : period + 1], returns[period : period + 1]))
    return predictions


@dataclass(frozen=True)
class _Moments:
    """Each portfolio's sums of x x' (`gram`) and x r (`cross`), for its returns r and x = (1, factors)."""

    gram: Floats
    cross: Floats

    @classmethod
    def of(cls, factors: Floats, returns: Floats) -> "_Moments":
        x = np.column_stack([np.ones(len(factors)), factors])
        gram = np.einsum("tn,tj,tk->njk", ~np.isnan(returns), x, x)
        return cls(gram, np.einsum("tn,tj->nj", np.nan_to_num(returns), x))

    def plus(self, other: "_Moments") -> "_Moments":
        return _Moments(self.gram + other.gram, self.cross + other.cross)

    def regression(self) -> tuple[Floats, Floats, Floats]:
        """Each portfolio's mean return, mean factors and betas. Too few periods leave its betas NaN."""
        n = np.maximum(self.gram[:, 0, 0], 1)
        mean, centre = self.cross[:, 0] / n, self.gram[:, 0, 1:] / n[:, None]
        covariance = self.gram[:, 1:, 1:] / n[:, None, None] - centre[:, :, None] * centre[:, None, :]
        comovement = self.cross[:, 1:] / n[:, None] - centre * mean[:, None]
        betas = np.einsum("njk,nk->nj", np.linalg.pinv(covariance, 1e-12, hermitian=True), comovement)
        return mean, centre, np.where((n > self.gram.shape[1])[:, None], betas, np.nan)


def _shares(prefix: str, count: int, equation: int, returns: Floats, fitted: Floats) -> Iterator[Statistic]:
    """R² = 1 - Σ error² / Σ return²: pooled, averaged over portfolios, and averaged over periods."""
    errors = (returns - fitted) ** 2
    squares, errors = np.where(np.isnan(errors), 0.0, returns**2), np.nan_to_num(errors)
    for offset, (name, axis) in enumerate(zip(_AVERAGES, (None, 0, 1), strict=True)):
        wrong, whole = (np.atleast_1d(each.sum(axis=axis)) for each in (errors, squares))
        if whole.any():
            share = 1 - float((wrong[whole > 0] / whole[whole > 0]).mean())
            yield Statistic(f"{prefix}_{name}", str(count), share, method=f"equation_{equation + offset}")


def _check_periods(n_periods: int, n_regressors: int) -> None:
    if n_periods < n_regressors + 2:
        raise FitError(
            f"{n_periods} periods shared with the factors are too few for {n_regressors} regressors and a constant. "
            "Use data that cover the window, or a longer window."
        )


def _sizes(columns: Floats) -> Floats:
    """Each column's root mean square, or 1 if that is zero."""
    sizes = np.sqrt((columns**2).mean(axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _matrix(table: Labelled, n_periods: int | None = None) -> Floats:
    name, matrix = table.name, table.matrix
    if matrix.ndim != 2 or not matrix.size or n_periods not in (None, len(matrix)):
        rows = "periods" if n_periods is None else f"the factors' {n_periods} periods"
        raise InputError(f"{name} must be a matrix of {rows} by series, and its shape is {matrix.shape}.")
    return matrix
