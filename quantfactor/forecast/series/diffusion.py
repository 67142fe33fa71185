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
    """`lags` counts the target's own values among the regressors, and `factor_lags` the factors' periods.

    Horizon 0 is the last period itself, for a target that has not been published for it.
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
        """method, horizon, measure, quantile and value. NaN is missing.

        Fits and dated frames or series are joined on their periods, and the origin is the last period of any of them.
        Arrays have a row per period, oldest first.
        With the target's `levels` and its transformation `code`, the level is forecast too.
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
        """`factors` has those for the mean, under None, and those for each quantile to forecast."""
        delay = _delay(y)
        if delay > longest_delay:
            raise FitError("its last value is too old")
        own = _lagged(y[:, None], delay, self.lags)
        designs = {
            key: np.hstack([own, _lagged(f, _delay(f.sum(axis=1)), self.factor_lags)]) for key, f in factors.items()
        }
        return [
            (method, *row)
            for method, regressors in (("model", designs), (BENCHMARK, dict.fromkeys(designs, own)))
            for row in self._project(y, regressors, delay, levels, code)
        ]

    def _project(
        self, y: Floats, designs: Mapping[float | None, Floats], delay: int, levels: Floats | None, code: int
    ) -> Iterator[tuple[int, str, float | None, float]]:
        """A level needs every step from the last published value on, whether or not it is a horizon."""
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


def _delay(series: Floats) -> int:
    """How many of the last periods have no value."""
    known = np.flatnonzero(~np.isnan(series))
    if not known.size:
        raise FitError("it has no value")
    return len(series) - 1 - int(known[-1])


def _lagged(series: Floats, delay: int, n_lags: int) -> Floats:
    """Each period's last `n_lags` values that would be out after `delay` periods. Those unknown today cannot serve."""
    n_periods, width = series.shape
    lagged = np.full((n_periods, n_lags, width), np.nan)
    for lag in range(min(n_lags, n_periods - delay)):
        lagged[delay + lag :, lag] = series[: n_periods - delay - lag]
    if n_lags > n_periods - delay:
        raise FitError("it has too few periods for these lags")
    columns = lagged.reshape(n_periods, n_lags * width)
    return np.asarray(columns[:, ~np.isnan(columns[-1])])


def _regression(y: Floats, design: Floats, step: int) -> tuple[Floats, Floats, Floats]:
    """The complete rows that pair each period with the value `step` later, and today's regressors, all standardised."""
    periods = np.arange(max(-step, 0), len(y) - max(step, 0))
    periods = periods[~np.isnan(y[periods + step] + design[periods].sum(axis=1))]
    if len(periods) < design.shape[1] + 3:
        raise FitError("it has too few periods for these lags")
    mean, scale = design[periods].mean(axis=0), design[periods].std(axis=0)
    scaled = np.ones((len(y), design.shape[1] + 1))
    # A regressor that does not vary says nothing that the constant does not.
    scaled[:, 1:] = (design - mean) / np.where(scale > 1e-12 * np.abs(mean), scale, np.inf)
    return scaled[periods], y[periods + step], scaled[-1]


def _least_squares(x: Floats, y: Floats, today: Floats) -> float:
    return float(today @ np.linalg.lstsq(x, y, rcond=1e-10)[0])


def _quantile(x: Floats, y: Floats, today: Floats, quantile: float) -> float:
    return float(today @ np.nan_to_num(quantile_regression(x, y, [quantile]).coef[0]))
