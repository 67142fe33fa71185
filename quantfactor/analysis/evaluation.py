"""How well any model's factors explain other factors and test portfolios.

These are the measures of section 7 of Chen, "Robust Estimation of Conditional Factor Models".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_count
from quantfactor.panel.frames.joining import join
from quantfactor.panel.frames.labelled import Labelled, labelled
from quantfactor.results.display import html_table

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

# The paper trains on 240 of its 549 months.
_LONGEST_TRAINING = 240
_AVERAGES = ("total", "time_series", "cross_section")
_SCHEMA = {"name": pl.String, "term": pl.String, "estimate": pl.Float64, "method": pl.String}

_Row = tuple[str, str, float, str]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """`statistics` has name, term, estimate and method. `message` says what could not be measured."""

    statistics: pl.DataFrame
    message: str | None

    def summary(self) -> str:
        lines = [f"{name:30}{term:>8}{estimate:9.1%}" for name, term, estimate, _ in self.statistics.iter_rows()]
        return "\n".join([f"{'measure':30}{'factors':>8}{'R²':>9}", *lines, *filter(None, [self.message])])

    __repr__ = summary

    def plot(self) -> "Chart":
        """A matplotlib figure of every R²."""
        from quantfactor.charts.estimates import r_squared

        return r_squared(self.statistics)

    def _repr_html_(self) -> str:
        return html_table("Evaluation of factors", self.statistics, self.message)


def evaluate(
    factors: ArrayLike,
    *,
    mean_factors: ArrayLike | None = None,
    observed_factors: ArrayLike | None = None,
    portfolios: ArrayLike | None = None,
    training_periods: int | None = None,
) -> Evaluation:
    """Fits, panels and dated frames are joined on their periods; arrays have a row per period, in one order.

    NaN is missing, and `portfolios` are excess returns.
    Each factor is regressed on the mean factors and on the observed ones. The portfolios are explained by the first
    factor, the first two, and so on. Predictions begin after `training_periods`: by default half, and at most 240.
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
    rows, faults = list[_Row](), []
    for name, other in others.items():
        try:
            measures = _explain(own, other, training_periods) if name == "portfolios" else _regress(name, own, other)
            for row in measures:
                rows.append(row)
        except FitError as error:
            faults.append(f"{name}: {error}")
    if not rows:
        raise FitError(" ".join(faults))
    statistics = pl.DataFrame(rows, schema=_SCHEMA, orient="row").filter(pl.col("estimate").is_finite())
    return Evaluation(statistics, " ".join(faults) or None)


def _regress(name: str, factors: Floats, regressors: Floats) -> Iterator[_Row]:
    """Tables VI and VII: the centred R² of each factor on all the regressors, and the mean of those."""
    shared = ~np.isnan(factors).any(axis=1) & ~np.isnan(regressors).any(axis=1)
    _check_periods(int(shared.sum()), regressors.shape[1])
    y, x = (each[shared] - each[shared].mean(axis=0) for each in (factors, regressors))
    x = x / _sizes(x)
    with np.errstate(invalid="ignore"):
        shares = 1 - ((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum(axis=0) / (y**2).sum(axis=0)
    for term, share in [*enumerate(shares, 1), ("average", shares.mean())]:
        yield f"r2_on_{name}", str(term), float(share), "least_squares"


def _explain(factors: Floats, returns: Floats, training: int | None) -> Iterator[_Row]:
    """Equations 22 to 30. A portfolio's missing returns are left out of its regression and of every sum."""
    shared = ~np.isnan(factors).any(axis=1) & ~np.isnan(returns).all(axis=1)
    factors, returns = factors[shared], returns[shared]
    _check_periods(len(returns), factors.shape[1])
    factors = factors / _sizes(factors - factors.mean(axis=0))
    training = training or min(len(returns) // 2, _LONGEST_TRAINING)
    # Betas do not depend on the factors' origin, and sums of squares about a distant one would lose digits.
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
        yield from _shares(
            "r2_predictive", count, 28, returns[training:], _predict(shifted[:, :count], returns, training)
        )


def _predict(factors: Floats, returns: Floats, training: int) -> Floats:
    """Betas times the premia that best fit the mean returns so far, for each period after the first `training`."""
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
    """For each portfolio, sums over its own periods: of x x' and of x r, where x is a constant and the factors."""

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


def _shares(prefix: str, count: int, equation: int, returns: Floats, fitted: Floats) -> Iterator[_Row]:
    """One less the squared errors over the squared returns: pooled, averaged over portfolios, and over periods."""
    errors = (returns - fitted) ** 2
    squares, errors = np.where(np.isnan(errors), 0.0, returns**2), np.nan_to_num(errors)
    for offset, (name, axis) in enumerate(zip(_AVERAGES, (None, 0, 1), strict=True)):
        wrong, whole = (np.atleast_1d(each.sum(axis=axis)) for each in (errors, squares))
        if whole.any():
            share = 1 - float((wrong[whole > 0] / whole[whole > 0]).mean())
            yield f"{prefix}_{name}", str(count), share, f"equation_{equation + offset}"


def _check_periods(n_periods: int, n_regressors: int) -> None:
    if n_periods < n_regressors + 2:
        raise FitError(
            f"{n_periods} periods shared with the factors are too few for {n_regressors} regressors and a constant. "
            "Use data that cover the window, or a longer window."
        )


def _sizes(columns: Floats) -> Floats:
    sizes = np.sqrt((columns**2).mean(axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _matrix(table: Labelled, n_periods: int | None = None) -> Floats:
    name, matrix = table.name, table.matrix
    if matrix.ndim != 2 or not matrix.size or n_periods not in (None, len(matrix)):
        rows = "periods" if n_periods is None else f"the factors' {n_periods} periods"
        raise InputError(f"{name} must be a matrix of {rows} by series, and its shape is {matrix.shape}.")
    return matrix
