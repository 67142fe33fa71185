"""Next-period quantiles of each entity's return, from a mixture over the window's periods.

A factor model gives quantiles given the period's factors. Tomorrow's factors are unknown, so each past period
serves as one scenario for them, with all its coefficients: the leading factors alone often miss the market's level.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.columns import Floats
from quantfactor.errors import FitError, check_quantiles
from quantfactor.forecast.inversion import mixture_quantiles
from quantfactor.sections import NO_CHARACTERISTIC, CrossSection
from quantfactor.study import Result, Window

GRID = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


@dataclass(frozen=True)
class ForecastSettings:
    """The `forecast` key of a study. With no `quantiles`, the study's own are forecast."""

    quantiles: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.quantiles is not None:
            check_quantiles(self.quantiles)


def forecast_quantiles(
    window: Window,
    today: CrossSection,
    expand: Callable[[Floats], Floats],
    coefficients: Floats,
    quantiles: Sequence[float],
) -> Result:
    """Rows of `forecasts` for today's members. `coefficients` is periods by `GRID` by the terms of `expand`.

    1. Each period's coefficients and today's characteristics give the entity a quantile curve, which is sorted.
    2. The curve is multiplied by today's market volatility over that before the period.
    3. The curves, as distributions, are averaged, and the average is inverted.
    """
    unknown = np.isnan(today.characteristics[today.members]).all(axis=0)
    if unknown.any():
        raise FitError(f"no entity has {today.names[unknown.argmax()]} at that date.")
    used, set_aside = today.screen({f"no forecast: {NO_CHARACTERISTIC}": today.complete})
    if not used.any():
        raise FitError('no entity has every characteristic at that date. Set missing = "median", or use fewer.')
    # A term that a period left out of its regression adds nothing to that period's curve.
    scenarios = np.nan_to_num(coefficients) * volatility_ratios(window.volatility)[:, None, None]
    levels = np.array(sorted(set(quantiles)))
    values = mixture_quantiles(expand(today.regressors[used]), scenarios[window.fitted], np.array(GRID), levels)
    entities = today.entities.gather(np.repeat(np.flatnonzero(used), len(levels)))
    forecasts = pl.DataFrame({"entity": entities, "quantile": np.tile(levels, len(values)), "value": values.ravel()})
    tables = {"forecasts": forecasts.with_columns(date=pl.lit(today.date), measure=pl.lit("quantile"), horizon=1)}
    return Result(tables, set_aside=set_aside, n_entities=len(values))


def volatility_ratios(volatility: Floats) -> Floats:
    """The last volatility over each of the others.

    Where one is unknown or zero, as in a dataset's first periods, the next known one stands in for it. If the last is
    unknown, nothing is scaled.
    """
    known = np.flatnonzero(volatility > 0)
    if not volatility[-1] > 0:
        return np.ones(len(volatility) - 1)
    return np.asarray(volatility[-1] / volatility[known[np.searchsorted(known, np.arange(len(volatility) - 1))]])
