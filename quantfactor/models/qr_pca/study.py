"""QR-PCA and its mean version as rolling studies. Each period is regressed once, for all the windows that hold it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from quantfactor.arrays import Floats
from quantfactor.forecast.returns.forecaster import (
    ForecastSettings,
    check_horizons,
    forecast_kernels,
    regression_quantiles,
    return_forecaster,
)
from quantfactor.forecast.returns.inversion import GRID
from quantfactor.models.qr_pca.bootstrap import Bootstrap
from quantfactor.models.qr_pca.estimator import FEWEST_FOR_RULE, QRPCA, CoefficientPCA, RegressedPCA
from quantfactor.models.sieve.estimator import rank_grid
from quantfactor.models.sieve.regressions import regress
from quantfactor.models.sieve.study import BasisStudy
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.settings import Quantiles, read_by
from quantfactor.solver import compile_kernels, compile_reweighting
from quantfactor.study.contract import DatasetFacts, Forecaster, Measure, Produces, Reads, Runs
from quantfactor.study.counts import COUNT_MEASURES
from quantfactor.study.stages import Result, Window

_PRODUCES = Produces(
    "Regressed PCA",
    loadings="terms",
    eigenvalues_of="the period regressions' coefficients",
    statistics={
        "alpha_time": Measure("The intercept function is zero on average over time"),
        "alpha": Measure("The intercept function is zero in this window's periods"),
        "loadings": Measure("A characteristic is in no loading"),
        "alpha_linear": Measure("The intercept function is linear"),
        "loadings_linear": Measure("The loadings are linear"),
        "alpha_joint": Measure("Chosen terms are not in the intercept function"),
        "loadings_joint": Measure("Chosen terms are in no loading"),
        "alpha_coefficient": Measure("An intercept coefficient is zero"),
        **COUNT_MEASURES,
    },
)


@dataclass(frozen=True, kw_only=True)
class _CoefficientStudy(BasisStudy):
    estimator: CoefficientPCA

    @property
    def reads(self) -> Reads:
        return Reads(characteristics=self._choose, sections=self._draws_in == "all")

    @property
    def runs(self) -> Runs:
        count = self.estimator.n_factors
        fewest = FEWEST_FOR_RULE if isinstance(count, str) else count + 1
        return Runs(fewest_periods=fewest, marks_newest=self._draws_in == "newest", kernels=[compile_kernels])

    def fit_period(self, section: CrossSection) -> Result:
        return regress(section, self.estimator.design(), self._regressed_at)

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        estimator, design = self.estimator, self.estimator.design()
        draw = None
        if window.is_newest or self._draws_in == "all":
            draw = Bootstrap(estimator.bootstrap, estimator.seed, shared=self.bootstrap_windows == "all")
        fit = estimator.factorise(window, design, self._row(quantile), quantile, rank_grid(len(window.names)), draw)
        return Result(self.rows_of(fit), message=fit.message)


@dataclass(frozen=True, kw_only=True)
class RegressedPCAStudy(_CoefficientStudy):
    produces = _PRODUCES
    estimator: RegressedPCA


@dataclass(frozen=True, kw_only=True)
class QRPCAStudy(_CoefficientStudy):
    """A fit at each of `quantiles`. Forecasts use the periods' full coefficients, and so not the factors."""

    produces = replace(_PRODUCES, title="QR-PCA", forecasts="returns")
    estimator: QRPCA
    quantiles: Quantiles = (0.05, 0.5, 0.95)
    forecast: bool | ForecastSettings = read_by("forecast", period=bool, default=True)

    @property
    def runs(self) -> Runs:
        kernels = [compile_kernels, *forecast_kernels(self.forecast)]
        if self.estimator.bootstrap:
            kernels.append(compile_reweighting)
        return replace(super().runs, quantiles=self.quantiles, kernels=kernels)

    @property
    def forecaster(self) -> Forecaster | None:
        return return_forecaster(self.forecast, self.quantiles, self._scenarios)

    def check(self, n_periods: int | None, dataset: DatasetFacts | None = None) -> Self:
        check_horizons(self.forecast, dataset)
        return self

    @property
    def _regressed_at(self) -> tuple[float, ...]:
        return regression_quantiles(self.quantiles, self.forecast)

    def _scenarios(self, window: Window) -> tuple[Callable[[Floats], Floats], Floats]:
        rows = [self._row(level) for level in GRID]
        return self.estimator.design().matrix, window.stack("coefficients")[:, rows]
