"""The additive models as rolling studies. A period keeps its starting regressions; a window alternates on its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.forecast.returns.forecaster import (
    ForecastSettings,
    check_horizons,
    forecast_kernels,
    regression_quantiles,
    return_forecaster,
)
from quantfactor.forecast.returns.inversion import GRID
from quantfactor.models.additive.alternation import begin, iterate_to
from quantfactor.models.additive.estimator import AdditiveMean, AdditiveQuantile
from quantfactor.models.additive.result import loading_matrix
from quantfactor.models.additive.settings import AdditiveSettings
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.additive.start import PeriodRegressions, initial_curves
from quantfactor.models.additive.window import estimate, first_iterations, on_all_dates
from quantfactor.models.sieve.study import SieveStudy
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.settings import Quantiles, read_by
from quantfactor.solver import compile_kernels
from quantfactor.study.contract import DatasetFacts, Forecaster, Measure, Produces, Reads, Runs
from quantfactor.study.stages import Result, Window

_PRODUCES = Produces(
    "Additive mean model",
    loadings="curves",
    statistics={
        "factor_presence": Measure("The factor is present: its mean effect", unit="percent"),
        "share_significant": Measure("Periods in which the factor is significant", unit="share"),
        "median_p_value": Measure("The factor's median p-value", unit="p_value"),
        "critical_value": Measure("Critical value of the 5% t test"),
        "cross_sectional_r2": Measure("R² within periods", is_test=False, unit="share"),
        "pseudo_r2": Measure("R² by entity", is_test=False, unit="share"),
        "factor_volatility": Measure("A factor's volatility, a period", is_test=False, unit="percent"),
        "knots": Measure("Interior knots", is_test=False, unit="whole"),
        "bic": Measure("BIC", is_test=False, unit="ratio", term="knots: {}"),
        "iterations": Measure("Iterations", is_test=False, unit="whole"),
    },
)


@dataclass(frozen=True, kw_only=True)
class _AdditiveStudy(SieveStudy):
    estimator: AdditiveSettings

    @property
    def reads(self) -> Reads:
        return Reads(characteristics=self.estimator.choose, sections=True)

    @property
    def runs(self) -> Runs:
        return Runs(marks_newest=self._draws_in == "newest", kernels=[compile_kernels])

    def fit_period(self, section: CrossSection) -> Result:
        return PeriodRegressions(self._candidates(section.names), self._regressed_at).fit(section)

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        estimator = self.estimator
        if self._draws_in == "newest" and not window.is_newest:
            estimator = replace(estimator, bootstrap=0)
        fit = estimate(window, self._candidates(window.names), estimator, quantile, self._row(quantile))
        return Result(fit.stored_rows(), message=fit.message)

    def _candidates(self, names: Sequence[str]) -> list[CurveSplines]:
        n_curves = len(self.estimator.modelled(names))
        return [CurveSplines.on_ranks(n_curves, count) for count in self.estimator.knot_counts]


@dataclass(frozen=True, kw_only=True)
class AdditiveMeanStudy(_AdditiveStudy):
    produces = _PRODUCES
    estimator: AdditiveMean


@dataclass(frozen=True, kw_only=True)
class AdditiveQuantileStudy(_AdditiveStudy):
    """A fit at each of `quantiles`. Forecasts come from further fits, at each quantile of the mixture's grid."""

    produces = replace(_PRODUCES, title="Additive quantile model", forecasts="returns")
    estimator: AdditiveQuantile
    quantiles: Quantiles = (0.05, 0.5, 0.95)
    forecast: bool | ForecastSettings = read_by("forecast", period=bool, default=True)

    @property
    def runs(self) -> Runs:
        kernels = [compile_kernels, *forecast_kernels(self.forecast)]
        return replace(super().runs, quantiles=self.quantiles, kernels=kernels)

    @property
    def forecaster(self) -> Forecaster | None:
        return return_forecaster(self.forecast, self.quantiles, self._scenarios, reads_sections=True)

    def check(self, n_periods: int | None, dataset: DatasetFacts | None = None) -> Self:
        check_horizons(self.forecast, dataset)
        return self

    @property
    def _regressed_at(self) -> tuple[float, ...]:
        return regression_quantiles(self.quantiles, self.forecast)

    def _scenarios(self, window: Window) -> tuple[Callable[[Floats], Floats], Floats]:
        """Each fit has the median's knots and stops after two iterations, so none can fail to converge."""
        candidates = self._candidates(window.names)
        median, _ = first_iterations(window, candidates, self.estimator, 0.5, self._row(0.5), strict=False)
        problem, on_grid = median.problem, []
        for level in GRID:
            fit = median
            if level != median.quantile:
                curves = initial_curves(window, self._row(level), problem, self.estimator.initial, strict=False)
                fit = iterate_to(begin(problem, median.y, level, curves), median.count)
            on_grid.append(np.nan_to_num(fit.factors) @ loading_matrix(fit.curves).T)
        return problem.splines.matrix, on_all_dates(window, np.stack(on_grid, axis=1))
