"""A simulated monthly stock market, for the demo and the tests."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from quantfactor.arrays import Floats

_EXIT_RATE = 0.006
_PERSISTENCE = 0.97
_DEGREES_OF_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class Market:
    """`rows` is a long panel. `factors` has the truth: date, market, value and tail."""

    rows: pl.DataFrame
    factors: pl.DataFrame


def simulate_market(n_stocks: int = 500, n_months: int = 180, seed: int = 0, first_year: int = 2010) -> Market:
    """Simulate a monthly stock market with fat tails, clustered volatility, and stocks that enter and leave.

    Each return is ``market * beta + value * book_to_market + scale * error``, with Student errors and with the previous
    month's book-to-market as a standardised log. The scale rises with leverage by an amount that changes each month:
    that is the tail factor. The errors are symmetric, so the tail factor moves every quantile but the median.

    Parameters
    ----------
    n_stocks : int, default 500
        The number of stocks in each month. A stock that leaves is replaced at once.
    n_months : int, default 180
        The number of months.
    seed : int, default 0
        The seed of the random numbers.
    first_year : int, default 2010
        The data begin in January of this year.

    Returns
    -------
    market
        It has two polars frames. `rows` has a row per stock and month, with the columns entity, date, ret, market_cap,
        book_to_market and leverage. `factors` has the true factors, with the columns date, market, value and tail.

    Examples
    --------
    >>> from quantfactor.simulate import simulate_market
    >>> market = simulate_market(n_stocks=20, n_months=12)
    >>> market.rows.shape
    (240, 6)
    >>> market.factors.columns
    ['date', 'market', 'value', 'tail']
    """
    random = np.random.default_rng(seed)
    volatility = np.exp(autoregression(random, n_months, 0.9, 0.3))
    market = 0.007 + 0.04 * volatility * student(random, n_months)
    value = 0.003 + 0.012 * random.standard_normal(n_months)
    tail = 0.07 * np.exp(autoregression(random, n_months, 0.7, 0.6))
    dates = pl.date_range(date(first_year, 1, 1), date(first_year + n_months // 12 + 1, 1, 1), "1mo", eager=True)
    dates = dates.dt.month_end().head(n_months)

    number, issued = np.arange(n_stocks), n_stocks
    traits = random.standard_normal((3, n_stocks))
    capital = np.exp(random.normal(6.5, 1.5, n_stocks))
    months = []
    for month in range(n_months):
        leaving = np.flatnonzero(random.random(n_stocks) < _EXIT_RATE)
        number[leaving] = issued + np.arange(len(leaving))
        issued += len(leaving)
        traits[:, leaving] = random.standard_normal((3, len(leaving)))
        capital[leaving] = np.exp(random.normal(6.0, 1.2, len(leaving)))

        cheapness, debt, sensitivity = traits
        scale = 0.05 * volatility[month] + tail[month] * _share(debt)
        common = market[month] * (1 + 0.25 * sensitivity) + value[month] * cheapness
        returns = np.maximum(common + scale * student(random, n_stocks), -0.95)
        capital = capital * (1 + returns)
        traits = _PERSISTENCE * traits + np.sqrt(1 - _PERSISTENCE**2) * random.standard_normal(traits.shape)
        columns = {
            "entity": [f"SIM{stock + 1:05d}" for stock in number],
            "date": dates[month],
            "ret": returns.round(6),
            "market_cap": capital.round(4),
            "book_to_market": np.exp(0.5 * traits[0] - 0.5).round(5),
            "leverage": _share(traits[1]).round(5),
        }
        months.append(pl.DataFrame(columns).sort("entity"))
    return Market(pl.concat(months), pl.DataFrame({"date": dates, "market": market, "value": value, "tail": tail}))


def _share(trait: Floats) -> Floats:
    """A normal trait as a nearly uniform share between 0 and 1."""
    return np.asarray(1 / (1 + np.exp(-1.7 * trait)))


def student(random: np.random.Generator, size: int) -> Floats:
    """Student draws with unit variance."""
    return random.standard_t(_DEGREES_OF_FREEDOM, size) * float(np.sqrt(1 - 2 / _DEGREES_OF_FREEDOM))


def autoregression(
    random: np.random.Generator, size: int | tuple[int, int], persistence: float, deviation: float = 1.0
) -> Floats:
    """A stationary AR(1) series with mean zero and the given standard deviation, or an independent one per column."""
    series = deviation * random.standard_normal(size)
    for t in range(1, len(series)):
        series[t] = persistence * series[t - 1] + np.sqrt(1 - persistence**2) * series[t]
    return series
