"""Diffusion-index forecasts (Huang, "Composite Quantile Factor Model", equation 16), and their benchmark.

    y[t + h] = a + b_0 y[t] + ... + b_(p-1) y[t - p + 1] + c' F[t] + e[t + h]

Each horizon has its own regression. The benchmark is the same regression without the factors.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl
from annotated_types import Interval
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError
from quantfactor.panel.alignment.transforms import LAGS, check_code, undo
from quantfactor.panel.frames.joining import join
from quantfactor.panel.frames.labelled import labelled
from quantfactor.settings import Quantile, Settings
from quantfactor.solver import quantile_regression

BENCHMARK = "autoregression"
LONGEST_DELAY = 6
_LONGEST = 120
_SCHEMA = {"method": pl.String, "horizon": pl.Int32, "measure": pl.String, "quantile": pl.Float64, "value": pl.Float64}

Periods = Annotated[int, Interval(ge=0, le=_LONGEST)]
ForecastRow = tuple[str, int, str, float | None, float]


@dataclass(frozen=True, kw_only=True)
class DiffusionIndex(Settings):
    """Forecast a series from its own past and from factors.

    This is equation 16 of Huang, "Composite Quantile Factor Model". Each horizon h has its own regression

        y[t + h] = a + b_0 y[t] + ... + b_(p-1) y[t - p + 1] + c'F[t] + e[t + h]

    The same regression without the factors F is returned too, as a benchmark.

    Parameters
    ----------
    lags : int, default 4
        p, the number of the target's own values among the regressors, from 0 to 120.
    factor_lags : int, default 1
        The number of periods of factors among the regressors, from 1 to 120. 1 is the latest alone.
    horizons : int or sequence of int, default (1,)
        The periods ahead to forecast, up to 120. 0 is the last period itself, which is forecast only if the target is
        missing there.
    quantiles : float or sequence of float, default None
        Quantiles to forecast beside the mean, by quantile regressions on the same regressors. The forecasts are sorted
        so that they never cross.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.macro import simulate_macro
    >>> values = simulate_macro(n_series=20, n_months=100).values
    >>> fit = qf.PCA(n_factors=3).fit(qf.Preparation().apply(qf.Panel.from_arrays(values)).panel)
    >>> forecasts = qf.DiffusionIndex(horizons=[1, 3]).forecast(values[:, 0], fit.factors)
    >>> forecasts.select("method", "horizon", "measure").rows()
    [('model', 1, 'mean'), ('model', 3, 'mean'), ('autoregression', 1, 'mean'), ('autoregression', 3, 'mean')]
    """

    lags: Periods = 4
    factor_lags: Annotated[int, Interval(ge=1, le=_LONGEST)] = 1
    horizons: tuple[Periods, ...] = (1,)
    quantiles: tuple[Quantile, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.horizons:
            raise InputError("The list of horizons is empty. Give at least one, such as 1.")

    def forecast(
        self, target: ArrayLike, factors: ArrayLike, *, levels: ArrayLike | None = None, code: int = 1
    ) -> pl.DataFrame:
        """Forecast `target` from the last period of the data.

        Fits, and frames or series with dates, are joined on their periods, and the origin is the last period of any of
        them. Arrays need a row for each period, oldest first. NaN is missing.

        Parameters
        ----------
        target : series or array of shape (periods,)
            The series to forecast, already transformed. Up to 6 of its last values may be missing, and its own lags
            then start from the last one known.
        factors : fit, DataFrame or array of shape (periods, factors)
            The factors.
        levels : series or array of shape (periods,), default None
            The target before its transformation. If given, the level is forecast too.
        code : int, default 1
            McCracken and Ng's code for the transformation from `levels` to `target`: 1 none, 2 difference, 3 second
            difference, 4 log, 5 difference of logs, 6 second difference of logs, 7 difference of growth rates.

        Returns
        -------
        polars.DataFrame
            The columns are `method` ("model" or "autoregression"), `horizon`, `measure` ("mean", "level" or
            "quantile"), `quantile` and `value`. A mean or a quantile is of the target in that one period, not
            cumulated.

        Raises
        ------
        FitError
            If the target's last value is too old, or there are too few periods for the lags.
        """
        given = {"target": target, "factors": factors} | ({} if levels is None else {"levels": levels})
        tables = join(*(labelled(name, data) for name, data in given.items()))
        y, f, history = tables[0].vector, tables[1].matrix, None if levels is None else tables[2].vector
        if y.ndim != 1 or f.ndim != 2 or len(f) != len(y) or (history is not None and history.shape != y.shape):
            raise InputError("target, factors and levels need one row for each period, and target only one column.")
        check_code(code)
        every = dict.fromkeys((None, *(self.quantiles or ())), f)
        return frame(self.rows(y, every, history, code, LONGEST_DELAY))

    def rows(
        self, y: Floats, factors: Mapping[float | None, Floats], levels: Floats | None, code: int, longest_delay: int
    ) -> list[ForecastRow]:
        """Both methods' forecasts. `factors` maps each quantile, and None for the mean, to the factors to use."""
        delay = delay_of(y)
        if delay > longest_delay:
            raise FitError("its last value is too old")
        own = _lagged(y[:, None], delay, self.lags)
        designs = {
            key: np.hstack([own, _lagged(f, delay_of(f.sum(axis=1)), self.factor_lags)]) for key, f in factors.items()
        }
        return [
            (method, *row)
            for method, regressors in (("model", designs), (BENCHMARK, dict.fromkeys(designs, own)))
            for row in self._project(y, regressors, delay, levels, code)
        ]

    def _project(
        self, y: Floats, designs: Mapping[float | None, Floats], delay: int, levels: Floats | None, code: int
    ) -> Iterator[tuple[int, str, float | None, float]]:
        """Forecast with one set of regressors. Levels need the mean of every period since the last published value."""
        horizons = sorted({horizon for horizon in self.horizons if horizon or delay})
        steps: Sequence[int] = horizons if levels is None else range(1 - delay, max(self.horizons) + 1)
        means = {step: _least_squares(*_regression(y, designs[None], step)) for step in steps}
        if levels is not None:
            last = np.concatenate([np.full(LAGS, np.nan), levels[: len(y) - delay]])[-LAGS:]
            path = dict(zip(steps, undo(code, last, np.array(list(means.values()))), strict=True))
        quantiles = sorted(key for key in designs if key is not None)
        for horizon in horizons:
            yield horizon, "mean", None, means[horizon]
            if levels is not None and np.isfinite(path[horizon]):
                yield horizon, "level", None, float(path[horizon])
            # Separate regressions may cross, and sorting them can only bring them nearer the truth.
            fitted = sorted(_quantile(*_regression(y, designs[each], horizon), each) for each in quantiles)
            yield from ((horizon, "quantile", *pair) for pair in zip(quantiles, fitted, strict=True))


def frame(rows: Sequence[ForecastRow]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def delay_of(series: Floats) -> int:
    """How many of the last periods have no value."""
    known = np.flatnonzero(~np.isnan(series))
    if not known.size:
        raise FitError("it has no value")
    return len(series) - 1 - int(known[-1])


def _lagged(series: Floats, delay: int, n_lags: int) -> Floats:
    """Each period's latest `n_lags` values, as known with a publication `delay`.

    A column that is missing in the last period is dropped, since the forecast could not use it.
    """
    n_periods, width = series.shape
    lagged = np.full((n_periods, n_lags, width), np.nan)
    for lag in range(min(n_lags, n_periods - delay)):
        lagged[delay + lag :, lag] = series[: n_periods - delay - lag]
    if n_lags > n_periods - delay:
        raise FitError("it has too few periods for these lags")
    columns = lagged.reshape(n_periods, n_lags * width)
    return np.asarray(columns[:, ~np.isnan(columns[-1])])


def _regression(y: Floats, design: Floats, step: int) -> tuple[Floats, Floats, Floats]:
    """The standardised regressors of the complete periods, their targets `step` later, and today's regressors."""
    periods = np.arange(max(-step, 0), len(y) - max(step, 0))
    periods = periods[~np.isnan(y[periods + step] + design[periods].sum(axis=1))]
    if len(periods) < design.shape[1] + 3:
        raise FitError("it has too few periods for these lags")
    mean, scale = design[periods].mean(axis=0), design[periods].std(axis=0)
    scaled = np.ones((len(y), design.shape[1] + 1))
    # A constant regressor duplicates the intercept, so it is set to zero.
    scaled[:, 1:] = (design - mean) / np.where(scale > 1e-12 * np.abs(mean), scale, np.inf)
    return scaled[periods], y[periods + step], scaled[-1]


def _least_squares(x: Floats, y: Floats, today: Floats) -> float:
    return float(today @ np.linalg.lstsq(x, y, rcond=1e-10)[0])


def _quantile(x: Floats, y: Floats, today: Floats, quantile: float) -> float:
    return float(today @ np.nan_to_num(quantile_regression(x, y, [quantile]).coef[0]))
