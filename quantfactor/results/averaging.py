"""Moving averages of series, and what their overlap costs in precision.

If two series are independent, their sample covariance has the variance that independent periods would give it, times
1 + 2 Σ_l a(l) b(l), where a and b are their autocorrelations. That is Bartlett's formula.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quantfactor.arrays import Floats


def moving_average(series: Floats, span: int) -> Floats:
    """The mean of each period and the `span` - 1 before it, along the first axis. NaN if any of them is missing."""
    padded = np.concatenate([np.full((span - 1, *series.shape[1:]), np.nan), series])
    return np.asarray(sliding_window_view(padded, span, axis=0).mean(axis=-1))


def autocorrelations(series: Floats, n_lags: int) -> Floats:
    """Lags 1 to `n_lags` by columns. The series are not centred here, and a missing period must hold 0."""
    products = [(series[lag:] * series[:-lag]).sum(axis=0) for lag in range(1, n_lags + 1)]
    squares = (series**2).sum(axis=0)
    return np.asarray(np.reshape(products, (n_lags, *squares.shape)) / np.where(squares > 0, squares, np.inf))


def variance_inflation(first: Floats, second: Floats) -> Floats:
    """Bartlett's multiplier, from autocorrelations with lags on the first axis. Overlap never lowers a variance."""
    return np.asarray(np.maximum(1 + 2 * (first * second).sum(axis=0), 1.0))
