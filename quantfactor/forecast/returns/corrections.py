"""Two corrections to the scale of a model's forecast. docs/forecasts.md has their formulas."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.forecast.returns.benchmarks import sorted_quantiles
from quantfactor.panel.rows.columns import of_known
from quantfactor.study.past_returns import PastReturns

_OWN_POWER = 0.2
# A stale price makes an entity look calmer than it is, and a linear model can give one no spread at all.
_LEAST_SHARE = 0.25
_WATCHED, _GAIN, _DECAY = 0.05, 0.5, 0.8


def own_volatility(own: PastReturns, ratios: Floats, spreads: Floats) -> Floats:
    """Move each entity's scale towards its recent and its long-run volatility, which ranks capture only roughly.

    `spreads` are the widths that the model gives. `ratios` put each period's returns at today's market volatility.
    Returns a multiplier for each entity: 1 for the median entity, and for one with no past returns.
    """
    sizes = np.abs(own.returns)
    sizes *= ratios[:, None]
    long_run = np.fmax(sizes, 0.0, out=sizes).sum(axis=0) / np.where(own.n_returns > 0, own.n_returns, np.nan)
    gaps = _logarithm(own.volatilities[-1]) + _logarithm(long_run) - 2 * _logarithm(spreads)
    return np.asarray(np.exp(_OWN_POWER * np.nan_to_num(gaps - of_known(np.median, gaps))))


def recent_hits(everyone: PastReturns) -> float:
    """A multiplier that widens forecasts if lately over 5% of standardised returns fell below the window's 5% point.

    Such returns stand in for the hits of earlier forecasts, so that a forecast depends on its own window alone.
    """
    if not len(everyone.pool):
        return 1.0
    bound = sorted_quantiles(everyone.pool[None], len(everyone.pool), np.array([_WATCHED]))
    counts = np.array([np.count_nonzero(period) for period in ~np.isnan(everyone.standardised)])
    hits = np.array([np.count_nonzero(period) for period in everyone.standardised < bound])
    excess = (hits - _WATCHED * counts) / np.maximum(counts, 1)
    return float(np.exp(_GAIN * (excess * _DECAY ** np.arange(len(excess))[::-1]).sum()))


def _logarithm(scales: Floats) -> Floats:
    """The log of each scale, after raising it to a floor that is a share of the median."""
    typical = of_known(np.median, scales)
    return np.log(np.maximum(scales, _LEAST_SHARE * typical if typical > 0 else np.nan))
