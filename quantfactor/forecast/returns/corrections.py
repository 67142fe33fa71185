"""Two corrections to the scale of a model's forecast. docs/forecasts.md says how their constants were chosen."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.forecast.returns.benchmarks import sorted_quantiles
from quantfactor.study.past_returns import PastReturns

_OWN_POWER = 0.2
# A stale price makes an entity look calmer than it is, and a linear model can give one no spread at all.
_LEAST_SHARE = 0.25
_WATCHED, _GAIN, _DECAY = 0.05, 0.5, 0.8


def own_volatility(own: PastReturns, ratios: Floats, spreads: Floats) -> Floats:
    """Move each entity's scale towards its recent and its long-run volatility, which ranks tell only roughly.

    `spreads` are the widths that the model gives. `ratios` put each period's returns at today's market volatility.
    The median entity is left as it is, and so is one with no past.
    """
    sizes = np.abs(own.returns)
    sizes *= ratios[:, None]
    long_run = np.fmax(sizes, 0.0, out=sizes).sum(axis=0) / np.where(own.n_returns > 0, own.n_returns, np.nan)
    gaps = _logarithm(own.volatilities[-1]) + _logarithm(long_run) - 2 * _logarithm(spreads)
    return np.asarray(np.exp(_OWN_POWER * np.nan_to_num(gaps - _median(gaps))))


def recent_hits(everyone: PastReturns) -> float:
    """Widen after periods in which over 5% of the standardised returns fell below the window's 5% point.

    Those stand in for the hits of earlier forecasts, so that a forecast depends on its own window alone.
    """
    if not len(everyone.pool):
        return 1.0
    bound = sorted_quantiles(everyone.pool[None], len(everyone.pool), np.array([_WATCHED]))
    counts, hits = (
        np.array([np.count_nonzero(period) for period in cells])
        for cells in (~np.isnan(everyone.standardised), everyone.standardised < bound)
    )
    excess = (hits - _WATCHED * counts) / np.maximum(counts, 1)
    return float(np.exp(_GAIN * (excess * _DECAY ** np.arange(len(excess))[::-1]).sum()))


def _logarithm(scales: Floats) -> Floats:
    typical = _median(scales)
    return np.log(np.maximum(scales, _LEAST_SHARE * typical if typical > 0 else np.nan))


def _median(values: Floats) -> float:
    present = values[~np.isnan(values)]
    return float(np.median(present)) if len(present) else np.nan
