"""Tests that the means of time series are zero. Series are columns, and NaN is a missing period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtr

from quantfactor.arrays import Floats
from quantfactor.results.statistic import Statistic


@dataclass(frozen=True, eq=False)
class Means:
    """Each series' mean `estimate` and its `std_error`, NaN if unknown, by the variance that `method` names.

    The tests are two-sided. They use Student's t with these degrees of `freedom`, or the normal if that is None.
    """

    estimate: Floats
    std_error: Floats
    freedom: Floats | None
    method: str

    def row(self, column: int, name: str, term: str | None) -> Statistic:
        """The test of one series, under this `name` and `term`."""
        estimate, error, ratio, p_value = self._tests[column]
        return Statistic(name, term, estimate, error, ratio, p_value, self.method)

    @cached_property
    def _tests(self) -> list[list[float]]:
        ratio = self.estimate / np.where(self.std_error > 0, self.std_error, np.nan)
        tail = ndtr(-abs(ratio)) if self.freedom is None else stdtr(self.freedom, -abs(ratio))
        tests: list[list[float]] = np.array([self.estimate, self.std_error, ratio, 2 * tail]).T.tolist()
        return tests


def centre(series: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's number of known periods (NaN for none), its mean, and its deviations from that mean.

    A deviation is zero where the value is missing, and throughout a constant column.
    """
    known = ~np.isnan(series)
    n = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    mean = np.where(known, series, 0.0).sum(axis=0) / n
    varies = np.fmax.reduce(series, axis=0) > np.fmin.reduce(series, axis=0)
    return n, mean, np.where(known & varies, series - mean, 0.0)


def series_means(series: Floats, method: str, lags: int | None = None) -> Means:
    """Each column's mean and its standard error, which allows for autocorrelation if `method` is "newey_west"."""
    n, mean, deviations = centre(series)
    lags = choose_lags(len(series), lags) if method == "newey_west" else None
    freedom = np.where(n > 1, n - 1, np.nan)
    error = np.sqrt(np.maximum(bartlett_sum(deviations, lags or 0), 0) / (n * freedom))
    return Means(mean, error, freedom, method if lags is None else f"newey_west_{lags}")


def choose_lags(n_periods: int, lags: int | None) -> int:
    """`lags`, or by default ⌊4 (T/100)^(2/9)⌋, Newey and West's rule for Bartlett weights."""
    return int(4 * (n_periods / 100) ** (2 / 9)) if lags is None else lags


def bartlett_sum(scores: Floats, lags: int) -> Floats:
    """The sum of squares over the first axis, with the products up to `lags` apart under Bartlett's weights."""
    total = (scores**2).sum(axis=0)
    for lag in range(1, min(lags + 1, len(scores))):
        total += 2 * (1 - lag / (lags + 1)) * (scores[lag:] * scores[:-lag]).sum(axis=0)
    return np.asarray(total)


def adjust(p_values: Floats) -> dict[str, Floats]:
    """The p-values adjusted for multiple testing, by each of four methods."""
    m, order = len(p_values), np.argsort(p_values, kind="stable")
    ascending, place = p_values[order], np.arange(1, m + 1)
    discovery = np.minimum.accumulate((ascending * m / place)[::-1])[::-1]
    adjusted = {
        "bonferroni": ascending * m,
        "holm": np.maximum.accumulate(ascending * (m + 1 - place)),
        "benjamini_hochberg": discovery,
        "benjamini_yekutieli": discovery * (1 / place).sum(),
    }
    return {method: np.minimum(values, 1.0)[np.argsort(order)] for method, values in adjusted.items()}
