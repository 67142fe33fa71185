"""Two corrections to the scale of a model's forecast. docs/forecasts.md says how their constants were chosen."""

import numpy as np

from quantfactor.columns import Floats
from quantfactor.forecast.benchmarks import sorted_quantiles
from quantfactor.forecast.history import History

_OWN_POWER = 0.2
# A stale price makes an entity look calmer than it is, and a linear model can give one no spread at all.
_LEAST_SHARE = 0.25
_WATCHED, _GAIN, _DECAY = 0.05, 0.5, 0.8


def own_volatility(own: History, ratios: Floats, spreads: Floats) -> Floats:
    """Move each entity's scale towards its recent and its long-run volatility, which ranks tell only roughly.

    `spreads` are the widths that the model gives. `ratios` put each period's returns at today's market volatility.
    The median entity is left as it is, and so is one with no past.
    """
    present = ~np.isnan(own.returns)
    sizes = np.abs(np.where(present, own.returns, 0.0) * ratios[:, None]).sum(axis=0)
    long_run = sizes / np.where(present.any(axis=0), present.sum(axis=0), np.nan)
    gaps = _logarithm(own.volatilities[-1]) + _logarithm(long_run) - 2 * _logarithm(spreads)
    return np.asarray(np.exp(_OWN_POWER * np.nan_to_num(gaps - _median(gaps))))


def recent_hits(everyone: History) -> float:
    """Widen after periods in which over 5% of the standardised returns fell below the window's 5% point.

    Those stand in for the hits of earlier forecasts, so that a forecast depends on its own window alone.
    """
    if not len(everyone.pool):
        return 1.0
    counts = np.count_nonzero(~np.isnan(everyone.standardised), axis=1)
    hits = np.count_nonzero(everyone.standardised < sorted_quantiles(everyone.pool[None], np.array([_WATCHED])), axis=1)
    excess = (hits - _WATCHED * counts) / np.maximum(counts, 1)
    return float(np.exp(_GAIN * (excess * _DECAY ** np.arange(len(excess))[::-1]).sum()))


def _logarithm(scales: Floats) -> Floats:
    typical = _median(scales)
    return np.log(np.maximum(scales, _LEAST_SHARE * typical if typical > 0 else np.nan))


def _median(values: Floats) -> float:
    present = values[~np.isnan(values)]
    return float(np.median(present)) if len(present) else np.nan
