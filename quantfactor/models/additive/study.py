"""The additive models as rolling studies. A period keeps its starting regressions; a window alternates on its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.errors import check_choice
from quantfactor.forecast.returns.inversion import GRID, compile_inversion
from quantfactor.forecast.returns.mixture import forecast_quantiles
from quantfactor.models.additive.alternation import begin, iterate_to
from quantfactor.models.additive.estimator import estimate, first_iterations, on_all_dates
from quantfactor.models.additive.result import curves_of, loading_matrix
from quantfactor.models.additive.settings import Settings
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.additive.start import PeriodRegressions, initial_curves
from quantfactor.models.sieve.study import QuantileKeys
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.rows import Rows
from quantfactor.solver import compile_kernels
from quantfactor.study.base import Study
from quantfactor.study.stages import Result, Window


@dataclass(frozen=True, kw_only=True)
class _Study(Settings, Study):
    bootstrap_windows: Literal["newest", "all"] = "newest"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("bootstrap_windows", self.bootstrap_windows, ("newest", "all"))

    @property
    def fewest_periods(self) -> int:
        return 2

    @property
    def favours_newest(self) -> bool:
        return self.bootstrap > 0 and self.bootstrap_windows == "newest"

    def reads_sections(self, stage: Literal["window", "forecast"], is_newest: bool) -> bool:
        return True

    @property
    def aligns_by(self) -> Literal["curves"]:
        return "curves"

    @property
    def regression_quantiles(self) -> tuple[float, ...] | None:
        return None

    @property
    def forms(self) -> tuple[Literal["ranks"]]:
        return ("ranks",)

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        return (compile_kernels, compile_inversion) if self.forecasts else (compile_kernels,)

    @property
    def period_settings(self) -> object:
        return self.characteristics, self.knot_counts, self.regression_quantiles

    def fit_period(self, section: CrossSection) -> Result:
        return PeriodRegressions(self._candidates(section.names), self.regression_quantiles).fit(section)

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        row = 0 if self.regression_quantiles is None else self.regression_quantiles.index(quantile)
        settings = replace(self, bootstrap=0) if self.favours_newest and not window.is_newest else self
        fit = estimate(window, self._candidates(window.names), settings, quantile, row)
        tables: dict[str, Rows | pl.DataFrame] = {
            "fits": pl.DataFrame({"n_factors": [fit.n_factors], "loss": [fit.loss], "converged": [fit.converged]}),
            "factors": fit.factors_frame(),
            "loadings": fit.loadings_frame(),
            "curves": curves_of(fit),
            "statistics": fit.statistics_frame(),
        }
        return Result(tables, message=fit.message)

    def _candidates(self, names: Sequence[str]) -> list[CurveSplines]:
        return [CurveSplines.on_ranks(len(self.modelled(names)), count) for count in self.knot_counts]


@dataclass(frozen=True, kw_only=True)
class AdditiveMeanStudy(_Study):
    """`model = "additive_mean"`."""


@dataclass(frozen=True, kw_only=True)
class AdditiveQuantileStudy(QuantileKeys, _Study):
    """`model = "additive_quantile"`: a fit per quantile, and forecasts from the model at the mixture's nine."""

    @property
    def window_settings(self) -> object:
        return replace(self, forecast=False)

    @property
    def forecast_settings(self) -> object:
        stopping = self.iterations, self.max_iterations
        return self.period_settings, self.initial, stopping, self.quantiles, self.forecast

    def fit_forecast(self, window: Window, today: CrossSection) -> Result:
        """Each of the nine fits has the median's knots and stops after two iterations, so none can fail to converge."""
        row_of = self.regression_quantiles.index
        median, _ = first_iterations(window, self._candidates(window.names), self, 0.5, row_of(0.5), strict=False)
        problem, on_grid = median.problem, []
        for level in GRID:
            fit = median
            if level != median.quantile:
                curves = initial_curves(window, row_of(level), problem, self.initial, strict=False)
                fit = iterate_to(begin(problem, median.y, level, curves), median.count)
            on_grid.append(np.nan_to_num(fit.factors) @ loading_matrix(fit.curves).T)
        coefficients = on_all_dates(window, np.stack(on_grid, axis=1))
        return forecast_quantiles(
            window, today, problem.splines.matrix, coefficients, self.forecast_levels, self.corrects
        )
