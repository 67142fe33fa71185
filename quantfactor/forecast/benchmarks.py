"""The three simple forecasts of a return that a model is scored against."""

import numpy as np
from scipy.special import ndtri

from quantfactor.columns import Floats, Mask
from quantfactor.forecast.history import History
from quantfactor.forecast.risk import Risk

BENCHMARKS = ("historical", "ewma_normal", "filtered_historical")
FEWEST_RETURNS = 12


def has_benchmarks(own: History, everyone: History) -> Mask:
    """Who has a volatility above zero, and enough returns: all of the window's, if that is short."""
    n_returns = np.count_nonzero(~np.isnan(own.returns), axis=0)
    enough = n_returns >= min(FEWEST_RETURNS, len(own.returns))
    return np.asarray(enough & (own.volatilities[-1] > 0) & (len(everyone.pool) > 0))


def benchmark_risks(own: History, everyone: History, levels: Floats) -> dict[str, Risk]:
    """The entity's own returns; a normal with its volatility; and all standardised returns at that volatility."""
    volatility = own.volatilities[-1]
    historical = empirical(np.sort(own.returns.T, axis=1), levels)
    filtered = empirical(everyone.pool[None], levels)
    risks = historical, _standard_normal(levels).times(volatility), filtered.times(volatility)
    return dict(zip(BENCHMARKS, risks, strict=True))


def empirical(samples: Floats, levels: Floats) -> Risk:
    """Each row ascends, with any NaN last. A tail includes what equals its quantile."""
    samples = np.ascontiguousarray(samples)
    quantiles = sorted_quantiles(samples, levels)
    shortfalls = np.empty_like(quantiles)
    for column, level in enumerate(levels):
        in_tail = (np.less_equal if level <= 0.5 else np.greater_equal)(samples, quantiles[:, [column]])
        shortfalls[:, column] = np.where(in_tail, samples, 0.0).sum(axis=1) / np.count_nonzero(in_tail, axis=1)
    return Risk(quantiles, shortfalls, np.nanmean(samples, axis=1))


def sorted_quantiles(samples: Floats, levels: Floats) -> Floats:
    """Of each ascending row, interpolated as in R's type 7."""
    place = (np.count_nonzero(~np.isnan(samples), axis=1)[:, None] - 1) * levels
    low, high = (np.take_along_axis(samples, each(place).astype(np.intp), axis=1) for each in (np.floor, np.ceil))
    return np.asarray(np.minimum(low + (place - np.floor(place)) * (high - low), high))


def _standard_normal(levels: Floats) -> Risk:
    quantiles = ndtri(levels)
    density = np.exp(-(quantiles**2) / 2) / np.sqrt(2 * np.pi)
    return Risk(quantiles[None], (density / np.where(levels <= 0.5, -levels, 1 - levels))[None], np.zeros(1))
