"""Volatility, Sharpe ratio and drawdown of return series."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.panel.rows.columns import zero_missing
from quantfactor.results.means import centre
from quantfactor.results.statistic import Statistic

# Each key is the most days that the median gap between periods may have.
_PERIODS_PER_YEAR = {4: 252, 10: 52, 45: 12, 100: 4}


def performance(returns: Floats, columns: Mapping[str, int], dates: Sequence[date | int]) -> Iterator[Statistic]:
    """Measure each column over the periods that it has. The drawdown is the largest fall in value from a peak."""
    n, mean, deviations = centre(returns)
    volatility = np.sqrt((deviations**2).sum(axis=0) / np.where(n > 1, n - 1, np.nan))
    sharpe = mean / np.where(volatility > 0, volatility, np.nan)
    with np.errstate(divide="ignore"):
        wealth = np.cumsum(np.log1p(np.maximum(zero_missing(returns), -1)), axis=0)
    fall = (wealth - np.maximum(np.maximum.accumulate(wealth, axis=0), 0)).min(axis=0)
    measures = [
        ("volatility", "per_period", volatility),
        ("sharpe_ratio", "per_period", sharpe),
        ("max_drawdown", "compounded", np.where(n > 0, 0.0 - np.expm1(fall), np.nan)),
    ]
    if per_year := _periods_per_year(dates):
        measures.append(("annual_sharpe_ratio", f"times_root_{per_year}", sharpe * np.sqrt(per_year)))
    for name, method, figures in measures:
        values = figures.tolist()
        yield from (Statistic(name, label, values[at], method=method) for label, at in columns.items())


def _periods_per_year(dates: Sequence[date | int]) -> int | None:
    gaps = [(later - earlier).days for earlier, later in pairwise(day for day in dates if isinstance(day, date))]
    usual = np.median(gaps) if gaps else np.inf
    return next((count for longest, count in _PERIODS_PER_YEAR.items() if usual <= longest), None)
